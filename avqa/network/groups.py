"""Simulated flexible macroblock ordering: H.264's slice-group maps (8.2.2), a packet a group."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from avqa.bitstream.index import AccessUnit, Stream
from avqa.network.packets import Mask, Packets, as_frames


def group_map(kind: str, rows: int, columns: int, groups: int) -> NDArray[np.int64]:
    """The group of each macroblock. The last three kinds have two groups of equal size."""
    y, x = np.indices((rows, columns))
    if kind == "interleaved":
        return y % groups
    if kind == "dispersed":
        return (x + y * groups // 2) % groups
    if kind == "foreground":  # Nested rectangles around the centre, each ring of about one area.
        outwards = np.maximum(
            np.abs(2 * y + 1 - rows) / rows, np.abs(2 * x + 1 - columns) / columns
        )
        return (np.square(outwards) * groups).astype(np.int64)
    turns = {"raster": y * columns + x, "wipe": x * rows + y}
    order = turns[kind] if kind in turns else _spiral(rows, columns)
    return (order >= rows * columns // 2).astype(np.int64)


def _spiral(rows: int, columns: int) -> NDArray[np.int64]:
    """When a clockwise walk from the centre, which starts to the left, reaches each macroblock."""
    order = np.full((rows, columns), -1)
    y, x, down, across, count, leg = rows // 2, columns // 2, 0, -1, 0, 0
    while count < order.size:
        for _ in range(leg // 2 + 1):
            if 0 <= y < rows and 0 <= x < columns:
                order[y, x], count = count, count + 1
            y, x = y + down, x + across
        down, across, leg = across, -down, leg + 1
    return order


@dataclass(frozen=True)
class GroupPackets(Packets):
    """The stream arrives whole, and the macroblocks of lost groups are erased after decoding."""

    groups: NDArray[np.int64]
    """Of each macroblock, numbered without gaps."""

    def whole_units(self, lost: Mask, first: int = 0) -> Iterator[AccessUnit]:
        return self.stream.access_units(None, first)

    def lost_slices(self, lost: Mask) -> NDArray[np.bool_]:
        """Each group stands for one slice."""
        return lost

    def lost_groups(self, lost: Mask) -> NDArray[np.bool_]:
        """By frame and group."""
        flags = np.zeros((self.stream.frame_count, self.groups.max() + 1), bool)
        flags[self.stream.pictures["frame"]] = lost.reshape(len(self.stream.pictures), -1)
        return flags


def as_groups(stream: Stream, groups: NDArray[np.int64]) -> GroupPackets:
    """A picture's bytes are shared out by the number of macroblocks."""
    frames = as_frames(stream).table
    ends = frames["bytes"][:, None] * np.bincount(groups.ravel()).cumsum() // groups.size
    table = frames[:, None].repeat(ends.shape[1], axis=1)
    table["bytes"] = np.diff(ends, prepend=0)
    return GroupPackets(stream, table.ravel(), groups)
