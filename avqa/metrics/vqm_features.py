"""What NTIA's General Model takes from each frame, summed by block."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from avqa.errors import AvqaError
from avqa.support.compiled import exact_kernel
from avqa.video.frame import Frame, Plane, VideoFormat

Sums = NDArray[np.float64]

_REACH = 6
LEAST_SIDE = 16 + 2 * _REACH
_WEAKEST, _STEEPEST = 20, np.float32(math.tan(0.225))
_SLOPE = np.arange(1, _REACH + 1) / 2 * np.exp(-np.square(np.arange(1, _REACH + 1) / 2) / 2)
_TAPS = (4 / 13 * _SLOPE / _SLOPE.sum()).astype(np.float32)
"""Half of the 13x13 edge filter, which answers an edge as Sobel's does."""
# What NTIA leaves out of television's sizes: at the top, the bottom, and each side. It is
# what lies outside the valid region, and the filter's reach inside that.
_BORDERS = {
    (720, 480): (24, 24, 28),
    (720, 486): (24, 24, 28),
    (720, 576): (20, 20, 28),
    (1280, 720): (12, 12, 22),
    (1920, 1080): (12, 12, 22),
}


class Moments(NamedTuple):
    edges: Sums
    """By 8x8 block: the edges' strength, its square, and its upright and its slanted part."""
    levels: Sums
    """By 4x4 block: luma and its square."""
    changes: Sums
    """Likewise for the change since the frame before."""
    colours: Sums
    """By 8x8 block: the means of Cb and Cr."""


class Region:
    """The part of a picture that counts: whole blocks, with room around them for the filter."""

    def __init__(self, format: VideoFormat) -> None:
        top, bottom, side = _BORDERS.get((format.width, format.height), (_REACH,) * 3)
        self._format, self._unit = format, np.float32(2.0 ** (8 - format.bits))
        self.rows, self.columns = _span(format.height, top, bottom), _span(format.width, side, side)
        if min(len(self.rows), len(self.columns)) < 16:
            raise AvqaError(f"--metrics vqm needs {LEAST_SIDE} pixels a side, not {format.size}")

    def moments(self, frame: Frame, before: Plane | None) -> Moments:
        """`before` is the luma of the frame before. Levels are scaled to 8 bits."""
        rows, columns = len(self.rows) // 8, len(self.columns) // 8
        edges, colours = np.zeros((4, rows, columns)), np.zeros((2, rows, columns))
        levels, changes = np.zeros((2, 2, 2 * rows, 2 * columns))
        luma = self._around(frame.luma)
        _edges(luma, edges)
        _levels(luma, levels)
        if before is not None:
            _levels(np.abs(luma - self._around(before)), changes)
        for plane, means in zip(frame.planes[1:], colours, strict=False):
            down, across = (int(a < b) for a, b in zip(plane.shape, frame.luma.shape, strict=True))
            corner = self.rows.start, self.columns.start
            _colours(np.array(plane, order="C"), *corner, down, across, means)
        return Moments(edges, levels, changes, colours * self._unit)

    def _around(self, luma: Plane) -> NDArray[np.float32]:
        rows, columns = (
            slice(r.start - _REACH, r.stop + _REACH) for r in (self.rows, self.columns)
        )
        return np.multiply(luma[rows, columns], self._unit, dtype=np.float32, order="C")


def edge_sums(luma: Plane, bits: int) -> Sums:
    """As `Moments.edges`, for all of a picture of whole blocks."""
    sums = np.zeros((4, len(luma) // 8, luma.shape[1] // 8))
    _edges(np.pad(luma, _REACH, "edge") * np.float32(2.0 ** (8 - bits)), sums)
    return sums


def _span(length: int, before: int, after: int) -> range:
    """Shortened to whole blocks, from the end that is nearer to the picture's edge."""
    while (length - before - after) % 8:
        before, after = (before + 1, after) if before + 1 < after else (before, after + 1)
    return range(before, length - after)


@exact_kernel
def _edges(luma: NDArray[np.float32], sums: Sums) -> None:
    _, rows, columns = sums.shape
    width, span = 8 * columns, 2 * _REACH
    tall, steep = np.zeros(width + span, np.float32), np.empty(width + span, np.float32)
    parts, zero = np.zeros((4, width), np.float32), np.float32(0)
    total, squares, upright, slanted = parts[0], parts[1], parts[2], parts[3]
    for y in range(span):
        tall += luma[y]
    for y in range(8 * rows):
        steep[:] = 0
        for k in range(_REACH):
            below, above, tap = luma[y + _REACH + 1 + k], luma[y + _REACH - 1 - k], _TAPS[k]
            for x in range(len(steep)):
                steep[x] += tap * (below[x] - above[x])
        entering, leaving = luma[y + span], luma[y]
        for x in range(len(tall)):
            tall[x] += entering[x]
        for x in range(width):
            across = down = zero
            for k in range(_REACH):
                across += _TAPS[k] * (tall[x + _REACH + 1 + k] - tall[x + (_REACH - 1 - k)])
            for k in range(span + 1):
                down += steep[x + k]
            square, across, down = across * across + down * down, abs(across), abs(down)
            strength = np.sqrt(square)
            strong = strength if strength > _WEAKEST else zero
            is_upright = min(across, down) < _STEEPEST * max(across, down)
            total[x] += strength
            squares[x] += square
            upright[x] += strong if is_upright else zero
            slanted[x] += zero if is_upright else strong
        for x in range(len(tall)):
            tall[x] -= leaving[x]
        if y % 8 == 7:
            for kind in range(4):
                for column in range(columns):
                    for x in range(8):
                        sums[kind, y // 8, column] += parts[kind, 8 * column + x]
            parts[:] = 0


@exact_kernel
def _levels(values: NDArray[np.float32], sums: Sums) -> None:
    _, rows, columns = sums.shape
    total, squares = np.empty(4 * columns), np.empty(4 * columns)
    for row in range(rows):
        total[:], squares[:] = 0, 0
        for y in range(4):
            line = values[_REACH + 4 * row + y][_REACH:]
            for x in range(len(total)):
                total[x] += line[x]
                squares[x] += np.float64(line[x]) * line[x]
        for column in range(columns):
            for x in range(4):
                sums[0, row, column] += total[4 * column + x]
                sums[1, row, column] += squares[4 * column + x]


@exact_kernel
def _colours(plane: NDArray[Any], top: int, left: int, down: int, across: int, means: Sums) -> None:
    """Each chroma sample counts for all the pixels that it covers."""
    rows, columns = means.shape
    total = np.empty(plane.shape[1], np.int32)
    for row in range(rows):
        total[:] = 0
        for y in range(8):
            line = plane[(top + 8 * row + y) >> down]
            for x in range(len(total)):
                total[x] += line[x]
        for column in range(columns):
            for x in range(8):
                means[row, column] += total[(left + 8 * column + x) >> across] / 64
