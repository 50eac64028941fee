"""Which repair packets follow which media packets. No parity is computed: counting is enough."""

import math
from collections import deque
from collections.abc import Iterator
from typing import Protocol

from avqa.network.timed.schemes import MOST_IN_BLOCK, Blocks, Matrix, PerFrame, Scheme


class Block:
    """Media packets, of which each repair packet that arrives makes good one."""

    __slots__ = ("arrivals", "awaited", "members")

    def __init__(self, members: range) -> None:
        self.members = members
        self.arrivals: list[int] = []
        """Of its repair packets."""
        self.awaited = 0
        """When the last of them should arrive."""


Repairs = Iterator[tuple[int, Block]]
"""For each repair packet, how many media packets go before it, and its block."""


class Protector(Protocol):
    extra_bytes: int
    """By how much a repair packet is longer than the longest that it protects."""

    def among(self, frame: range) -> Repairs:
        """Those that go with the packets of the next frame."""

    def close(self, count: int) -> Repairs:
        """Those for what is unfinished when the stream ends after so many packets."""


def protector_for(scheme: Scheme) -> Protector:
    if isinstance(scheme, Matrix):
        return _OfMatrix(scheme)
    return _OfBlocks(scheme) if isinstance(scheme, Blocks) else _OfFrames(scheme)


def _after(members: range, repairs: int) -> Repairs:
    return iter([(members.stop, Block(members))] * repairs)


class _OfBlocks:
    extra_bytes = 14  # As ULPFEC.

    def __init__(self, scheme: Blocks) -> None:
        self._media, self._repair = scheme

    def among(self, frame: range) -> Repairs:
        media = self._media
        for stop in range(frame.start - frame.start % media + media, frame.stop + 1, media):
            yield from _after(range(stop - media, stop), self._repair)

    def close(self, count: int) -> Repairs:
        rest = range(count - count % self._media, count)
        return _after(rest, self._repair * bool(rest))


class _OfFrames:
    extra_bytes = _OfBlocks.extra_bytes

    def __init__(self, scheme: PerFrame) -> None:
        self._more, self._per = scheme.share.as_integer_ratio()
        self._most = int(MOST_IN_BLOCK / (1 + scheme.share))

    def among(self, frame: range) -> Repairs:
        parts = math.ceil(len(frame) / self._most)
        for part in range(parts):
            members = frame[part * len(frame) // parts : (part + 1) * len(frame) // parts]
            yield from _after(members, -(-len(members) * self._more // self._per))

    def close(self, count: int) -> Repairs:
        return iter(())


class _OfMatrix:
    """As GStreamer does, it spreads a matrix's columns over the next, one for each D packets."""

    extra_bytes = 16

    def __init__(self, matrix: Matrix) -> None:
        self._matrix, self._size = matrix, matrix.columns * matrix.rows
        self._waiting = deque[Block]()

    def _columns(self, start: int, stop: int) -> Iterator[Block]:
        step = self._matrix.columns
        return (Block(range(first, stop, step)) for first in range(start, stop)[:step])

    def among(self, frame: range) -> Repairs:
        columns, rows, has_rows = self._matrix
        for count in range(frame.start + 1, frame.stop + 1):
            if has_rows and count % columns == 0:
                yield count, Block(range(count - columns, count))
            if count % rows == 0:
                if count % self._size == 0:
                    self._waiting += self._columns(count - self._size, count)
                if self._waiting:
                    yield count, self._waiting.popleft()

    def close(self, count: int) -> Repairs:
        row = range(count - count % self._matrix.columns, count)
        yield from _after(row, bool(row and self._matrix.has_rows))
        for block in (*self._waiting, *self._columns(count - count % self._size, count)):
            yield count, block
