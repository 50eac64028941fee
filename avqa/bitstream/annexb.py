"""Splitting an Annex B byte stream into NAL units, in bounded memory."""

from collections.abc import Iterator
from typing import BinaryIO

import numpy as np

START_CODE = b"\0\0\1"
HEAD_BYTES = 4096
"""How much of each NAL unit the splitter shows: enough for any header."""

_CHUNK_BYTES = 1 << 20


def _start_codes(data: bytes) -> list[int]:
    """The offset just past each start code."""
    values = np.frombuffer(data, np.uint8)
    ones = np.flatnonzero(values[2:] == 1)
    starts: list[int] = (ones[(values[ones] | values[ones + 1]) == 0] + 3).tolist()
    return starts


def split(file: BinaryIO) -> Iterator[tuple[int, int, int, bytes]]:
    """For each NAL unit: its start code's offset, its own offset, its end, and its first bytes.

    A start code of four bytes counts whole. Further zeros belong to the unit before, so the
    units tile the file from the first start code on.
    """
    base, data = 0, b""
    start, payload, head = -1, -1, b""
    while chunk := file.read(_CHUNK_BYTES):
        # Three old bytes show a start code that straddles two chunks.
        carried = data[-3:]
        base += len(data) - len(carried)
        data = carried + chunk
        if payload >= 0:
            head += chunk[: HEAD_BYTES - len(head)]
        positions = [at for at in _start_codes(data) if at > len(carried)]
        for at, limit in zip(positions, [*positions[1:], len(data)], strict=False):
            is_long = at > 3 and data[at - 4] == 0 and base + at - 4 >= payload
            next_start = base + at - 3 - is_long
            if payload >= 0:
                yield start, payload, next_start, head[: next_start - payload]
            start, payload, head = next_start, base + at, data[at : min(limit, at + HEAD_BYTES)]
    if payload >= 0:
        yield start, payload, base + len(data), head
