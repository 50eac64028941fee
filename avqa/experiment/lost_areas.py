"""Which parts of which frames were lost."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from avqa.bitstream.index import Table
from avqa.bitstream.syntax import Grid
from avqa.conceal.holes import BLOCK, Flags
from avqa.experiment.send import Transmission
from avqa.network.groups import GroupPackets
from avqa.network.packets import Mask
from avqa.video.geometry import even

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


def lost_areas(sent: Transmission, lost: Mask) -> LostAreas:
    """A slice that lost any byte counts as lost."""
    packets, stream = sent.packets, sent.stream
    shown, coded = sent.source.format, sent.coded_format
    margin = coded.width - even(shown.width) if sent.stamp == "margin" else 0
    is_upright = not stream.display_matrix and (
        (even(coded.width) - margin, even(coded.height)) == (even(shown.width), even(shown.height))
    )
    grid = stream.geometry.grid if stream.geometry and is_upright else None

    def of_masks(masks: Iterator[tuple[int, NDArray[np.bool_]]], columns: int) -> Layer:
        runs = np.concatenate([np.empty(0, RUN), *(_runs(*each) for each in masks)])
        return Layer(runs[runs["frame"] < sent.count], grid and Grid(BLOCK, columns, (0, 0)))

    if isinstance(packets, GroupPackets):
        groups = packets.lost_groups(lost)[sent.first_frame :]
        hit = ((n, groups[n][packets.groups]) for n in np.flatnonzero(groups.any(axis=1)).tolist())
        layers = [of_masks(hit, packets.groups.shape[1])]
    else:
        is_progressive = (stream.pictures["structure"] == b"frame").all()
        layers = [Layer(_lost_slices(sent, lost), grid if is_progressive else None)]
    if pattern := sent.pattern:
        erased = ((n, pattern.of_frame(n)) for n in sorted(pattern.damaged_frames))
        layers.append(of_masks(erased, pattern.of_frame(0).shape[1]))
    return LostAreas(layers, sent.count)


def _lost_slices(sent: Transmission, lost: Mask) -> Table:
    stream = sent.stream
    slices = stream.units[stream.is_slice][sent.packets.lost_slices(lost)]
    pictures = stream.pictures[slices["picture"]]
    runs = np.empty(len(slices), RUN)
    runs["frame"], runs["of"] = pictures["frame"] - sent.first_frame, pictures["blocks"]
    runs["first"], runs["blocks"] = slices["first_block"], slices["blocks"]
    runs = runs[(runs["frame"] >= 0) & (runs["frame"] < sent.count)]
    return runs[np.argsort(runs["frame"], kind="stable")]


def _runs(frame: int, mask: NDArray[np.bool_]) -> Table:
    edges = np.flatnonzero(np.diff(mask.ravel(), prepend=False, append=False))
    runs = np.empty(len(edges) // 2, RUN)
    runs["frame"], runs["of"] = frame, mask.size
    runs["first"], runs["blocks"] = edges[::2], edges[1::2] - edges[::2]
    return runs
