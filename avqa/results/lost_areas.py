"""Which parts of which frames were lost."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from avqa.bitstream.index import Table
from avqa.bitstream.syntax import Grid
from avqa.conceal.holes import BLOCK, Flags

RUN = np.dtype([("frame", "<i8"), ("first", "<i4"), ("blocks", "<i4"), ("of", "<i4")])
"""Blocks that follow each other in coding order, out of all those `of` their picture."""

Rectangle = tuple[int, int, int, int]
"""Left, top, right and bottom, in luma samples."""


@dataclass(frozen=True)
class Layer:
    runs: Table
    """Sorted by frame."""
    grid: Grid | None
    """None where blocks have no simple place: with fields, tiles, rotation or scaling."""

    def rectangles(self, frame: int) -> Iterator[Rectangle]:
        if self.grid is None:
            return
        size, columns, (top, left) = self.grid
        start, stop = np.searchsorted(self.runs["frame"], (frame, frame + 1))
        for first, blocks in self.runs[["first", "blocks"]][start:stop].tolist():
            while blocks > 0:
                row, column = divmod(first, columns)
                across = min(blocks, columns - column)
                down = blocks // columns if across == columns else 1
                x, y = column * size - left, row * size - top
                yield x, y, x + across * size, y + down * size
                first, blocks = first + across * down, blocks - across * down


@dataclass(frozen=True)
class LostAreas:
    layers: list[Layer]
    """One for the packets, and one for an error pattern."""
    count: int
    """Of the source's frames."""

    @property
    def runs(self) -> Table:
        return np.concatenate([layer.runs for layer in self.layers])

    @property
    def frames(self) -> NDArray[np.int64]:
        """Those that lost anything."""
        return np.unique(self.runs["frame"])

    def rectangles(self, frame: int) -> list[list[Rectangle]]:
        """By layer. Those of one layer do not overlap."""
        return [list(layer.rectangles(frame)) for layer in self.layers]

    def macroblocks(self, frame: int, shape: tuple[int, ...]) -> Flags:
        """Those that the packets lost, in a picture of so many rows and columns of them."""
        flags = np.zeros(shape, bool)
        for left, top, right, bottom in self.layers[0].rectangles(frame):
            flags[top // BLOCK : bottom // BLOCK, left // BLOCK : right // BLOCK] = True
        return flags
