"""Payloads wrapped in RED (RFC 2198), which may carry copies of earlier ones."""

from typing import NamedTuple

import numpy as np

from avqa.bitstream.index import Table
from avqa.network.capture.flows import Store


class Block(NamedTuple):
    payload_type: int
    ticks_earlier: int
    start: int
    size: int


def blocks(payload: bytes) -> list[Block]:
    """The copies, and last the packet's own payload. None at all if it is malformed."""
    count = next((at // 4 for at in range(0, len(payload), 4) if payload[at] < 0x80), None)
    if count is None:
        return []
    found, start = [], 4 * count + 1
    for at in range(0, 4 * count, 4):
        word = int.from_bytes(payload[at + 1 : at + 4])
        found.append(Block(payload[at] & 0x7F, word >> 10, start, word & 0x3FF))
        start += word & 0x3FF
    own = Block(payload[4 * count], 0, start, len(payload) - start)
    return [*found, own] if own.size >= 0 else []


def unwrap(rows: Table, chosen: Table, store: Store) -> set[int]:
    """Make the `chosen` rows describe what they wrap, and give its payload types."""
    places, types = np.flatnonzero(chosen), set[int]()
    starts, sizes, payload_types = rows["start"], rows["bytes"], rows["payload_type"]
    for at, payload in zip(places.data, store.payloads(rows[places]), strict=True):
        if found := blocks(payload):
            starts[at] += found[-1].start
            sizes[at], payload_types[at] = found[-1].size, found[-1].payload_type
            types.add(found[-1].payload_type)
    return types
