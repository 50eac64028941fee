"""Which repair packets follow which media packets. No parity is computed: counting is enough."""

import math
from collections import deque
from collections.abc import Sequence
from typing import Protocol

from avqa.network.timed.schemes import MOST_IN_BLOCK, Blocks, Matrix, PerFrame, Scheme

_ULPFEC_BYTES, _SMPTE_BYTES = 14, 16
"""By how much a repair packet is longer than the longest that it protects."""


class Block:
    """Media packets, of which each repair packet that arrives makes good one."""

    __slots__ = ("awaited", "missing", "repairs", "size")

    def __init__(self) -> None:
        self.missing: set[int] = set()
        self.repairs = 0
        """Those that have arrived."""
        self.size = 0
        """Of a repair packet."""
        self.awaited = 0
        """When the last of them should arrive."""


Added = tuple[tuple[Block, ...], Sequence[Block]]
"""The blocks that a media packet joins, and the block of each repair packet that follows it."""


class Protector(Protocol):
    def add(self, packet: int, size: int, left_in_frame: int) -> Added:
        """`left_in_frame` counts this packet too."""

    def close(self) -> Sequence[Block]:
        """The repair packets for what is unfinished at the stream's end."""


def protector_for(scheme: Scheme) -> Protector:
    return _OfMatrix(scheme) if isinstance(scheme, Matrix) else _OfRuns(scheme)


def _join(block: Block, packet: int, size: int) -> None:
    block.missing.add(packet)
    if size > block.size:
        block.size = size


class _OfRuns:
    def __init__(self, scheme: Blocks | PerFrame) -> None:
        self._scheme, self._block = scheme, Block()
        self._room = self._repair = 0

    def add(self, packet: int, size: int, left_in_frame: int) -> Added:
        if not self._room:
            self._block = Block()
            self._room, self._repair = self._next_block(left_in_frame)
        _join(block := self._block, packet, size + _ULPFEC_BYTES)
        self._room -= 1
        return (block,), () if self._room else [block] * self._repair

    def _next_block(self, left_in_frame: int) -> Blocks:
        if isinstance(self._scheme, Blocks):
            return self._scheme
        share = self._scheme.share
        parts = math.ceil(left_in_frame / int(MOST_IN_BLOCK / (1 + share)))
        media = math.ceil(left_in_frame / parts)
        return Blocks(media, math.ceil(media * share))

    def close(self) -> Sequence[Block]:
        return [self._block] * self._repair if self._room else ()


class _OfMatrix:
    """As GStreamer does, it spreads a matrix's columns over the next, one for each D packets."""

    def __init__(self, matrix: Matrix) -> None:
        self._matrix, self._count = matrix, 0
        self._columns: list[Block] = []
        self._row: list[Block] = []
        self._waiting = deque[Block]()

    def add(self, packet: int, size: int, left_in_frame: int) -> Added:
        columns, rows, has_rows = self._matrix
        column, self._count = self._count % columns, self._count + 1
        if column == len(self._columns):
            self._columns.append(Block())
        if has_rows and not column:
            self._row = [Block()]
        blocks, following = (self._columns[column], *self._row), list[Block]()
        for block in blocks:
            _join(block, packet, size + _SMPTE_BYTES)
        if column == columns - 1:
            following, self._row = self._row, []
        if self._count == columns * rows:
            self._waiting += self._columns
            self._columns, self._count = [], 0
        if self._waiting and self._count % rows == 0:
            following.append(self._waiting.popleft())
        return blocks, following

    def close(self) -> Sequence[Block]:
        return [*self._row, *self._waiting, *self._columns]
