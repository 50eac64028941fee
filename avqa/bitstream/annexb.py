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


def split(file: BinaryIO) -> Iterator[tuple[int, int, int, int, bytes]]:
    """For each NAL unit: its start code's offset, its own, the next start code's, how many zeros
    stuff the stream before that, and its first bytes.

    A start code of four bytes counts whole.
    """
    base, data = 0, b""
    start, payload, head = -1, -1, b""
    filled = 0  # The offset past the last byte before `data` that is not zero.
    while chunk := file.read(_CHUNK_BYTES):
        # Three old bytes show a start code that straddles two chunks.
        carried = data[-3:]
        if content := len(data.rstrip(b"\0")):
            filled = base + content
        base += len(data) - len(carried)
        data = carried + chunk
        if payload >= 0:
            head += chunk[: HEAD_BYTES - len(head)]
        positions = [at for at in _start_codes(data) if at > len(carried)]
        for at, limit in zip(positions, [*positions[1:], len(data)], strict=False):
            is_long = at > 3 and data[at - 4] == 0 and base + at - 4 >= payload
            next_start = base + at - 3 - is_long
            if payload >= 0:
                end = next_start
                if end <= base or not data[end - base - 1]:
                    since = max(payload - base, 0)
                    content = len(data[since : at - 1].rstrip(b"\0"))
                    end = base + since + content if content else max(filled, payload)
                yield start, payload, next_start, next_start - end, head[: next_start - payload]
            start, payload, head = next_start, base + at, data[at : min(limit, at + HEAD_BYTES)]
    if payload >= 0:
        content, end = len(data.rstrip(b"\0")), base + len(data)
        yield start, payload, end, end - (base + content if content else filled), head


def nal_units(data: bytes) -> list[bytes]:
    """Those of Annex B bytes, without start codes."""
    return [nal for part in data.split(START_CODE)[1:] if len(nal := part.rstrip(b"\0")) > 0]
