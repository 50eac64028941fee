"""Taking patches of 16x16 from a plane, at any quarter of a pixel, as H.264 does (8.4.2.2.1)."""

from functools import cached_property, reduce
from operator import add
from typing import Any

import numpy as np
from numba import types
from numpy.typing import NDArray

from avqa.support.compiled import exact_kernel, helper
from avqa.support.simd import LANES, Vector, arguments, generated, spread

Phases = NDArray[np.uint16]
"""A padded plane, perhaps with its copies that lie half a pixel right, down, and both."""
Patch = NDArray[np.uint16]
"""16 rows of 16 samples, in one run."""

AREA = LANES * LANES
_FOCUS = np.outer((1, 2, 2, 1), (1, 2, 2, 1)).ravel()
_PAD = 24
_OUTSIDE = 20  # A patch that starts further out holds nothing but copies of the edge.


class Sampler:
    """A plane that never changes, and what is computed from it when first needed."""

    def __init__(self, plane: NDArray[Any], bits: int) -> None:
        self.plane, self.bits = plane, bits

    @cached_property
    def whole(self) -> Phases:
        """For whole pixels only."""
        return self.halves if "halves" in vars(self) else self._padded(1)

    @cached_property
    def halves(self) -> Phases:
        phases = self._padded(4)
        _interpolate(phases, (1 << self.bits) - 1)
        return phases

    @cached_property
    def small(self) -> "Sampler":
        """At a quarter of the width and of the height."""
        rows, columns = self.plane.shape
        kind = np.uint16 if self.bits <= 12 else np.uint32
        tall = self.plane.reshape(rows // 4, 4, columns).sum(axis=1, dtype=kind)
        total = tall[:, ::4] + tall[:, 1::4] + tall[:, 2::4] + tall[:, 3::4]
        return Sampler(total + 8 >> 4, self.bits)

    def _padded(self, count: int) -> Phases:
        rows, columns = self.plane.shape
        phases = np.empty((count, rows + 2 * _PAD, columns + 2 * _PAD), np.uint16)
        inner = phases[0, _PAD:-_PAD]
        inner[:, _PAD:-_PAD] = self.plane
        inner[:, :_PAD], inner[:, -_PAD:] = self.plane[:, :1], self.plane[:, -1:]
        phases[0, :_PAD], phases[0, -_PAD:] = inner[0], inner[-1]
        return phases


@helper
def _taps(a: int, b: int, c: int, d: int, e: int, f: int) -> Any:
    return np.int32(a + f - 5 * (b + e) + 20 * (c + d))


@exact_kernel
def _interpolate(phases: Phases, peak: int) -> None:
    _, rows, columns = phases.shape
    tall, top, zero = np.empty(columns, np.int32), np.int32(peak), np.int32(0)
    for y in range(2, rows - 3):
        a, b, c = phases[0, y - 2], phases[0, y - 1], phases[0, y]
        d, e, f = phases[0, y + 1], phases[0, y + 2], phases[0, y + 3]
        right, down, both = phases[1, y, 2:], phases[2, y], phases[3, y, 2:]
        for x in range(columns):
            tall[x] = _taps(a[x], b[x], c[x], d[x], e[x], f[x])
        for x in range(columns):
            down[x] = min(max(np.int32(tall[x] + 16 >> 5), zero), top)
        for x in range(columns - 5):
            total = _taps(c[x], c[x + 1], c[x + 2], c[x + 3], c[x + 4], c[x + 5])
            right[x] = min(max(np.int32(total + 16 >> 5), zero), top)
        for x in range(columns - 5):
            total = _taps(tall[x], tall[x + 1], tall[x + 2], tall[x + 3], tall[x + 4], tall[x + 5])
            both[x] = min(max(np.int32(total + 512 >> 10), zero), top)


@generated
def _average(typer: Any, phases: Any, first: Any, second: Any, step: Any, patch: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        phases, first, second, step, patch = arguments(context, builder, signature, values)
        one, other = phases + first, phases + second
        for row in range(LANES):
            (patch + row * LANES).store((one.load() + other.load() + 1) >> 1)
            one, other = one + step, other + step

    return types.void(phases, first, second, step, patch), generate


@helper
def fetch(phases: Phases, y: int, x: int, patch: Patch) -> None:
    """The patch whose first sample lies there, in quarters of a pixel."""
    _, rows, columns = phases.shape
    y = min(max(y + 4 * _PAD, 4 * (_PAD - _OUTSIDE)), 4 * (rows - _OUTSIDE - 1))
    x = min(max(x + 4 * _PAD, 4 * (_PAD - _OUTSIDE)), 4 * (columns - _OUTSIDE - 1))
    up, down, left, right = y >> 1, y + 1 >> 1, x >> 1, x + 1 >> 1  # In halves of a pixel.
    if y & x & 1 and not (up + left) & 1:
        left, right = right, left  # Diagonally, both samples are filtered in one direction only.
    first = ((2 * (up & 1) + (left & 1)) * rows + (up >> 1)) * columns + (left >> 1)
    second = ((2 * (down & 1) + (right & 1)) * rows + (down >> 1)) * columns + (right >> 1)
    _average(phases, first, second, columns, patch)


@generated
def mismatch(typer: Any, first: Any, second: Any, weights: Any) -> Any:
    """The weighted sum of the absolute differences of two patches. Weights are 4 at most."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first, second, weights = arguments(context, builder, signature, values)
        rows = [
            (first + at).load().apart((second + at).load()) * (weights + at).load()
            for at in range(0, AREA, LANES)
        ]
        # Four rows fit into 16 bits, for samples of up to 12.
        fours = (reduce(Vector.plus_at_most, rows[at : at + 4]) for at in range(0, LANES, 4))
        return reduce(add, map(Vector.widened, fours)).total()

    return types.int32(first, second, weights), generate


@generated
def accumulate(typer: Any, sums: Any, patch: Any, weight: Any) -> Any:
    """Add a patch, times a 32-bit weight, to as many 32-bit sums."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        sums, patch, weight = arguments(context, builder, signature, values)
        weight = spread(builder, weight)
        for at in range(0, AREA, LANES):
            (sums + at).store((sums + at).load() + (patch + at).load().widened() * weight)

    return types.void(sums, patch, types.int32), generate


@helper
def window(known: NDArray[np.bool_], row: int, column: int, weights: Patch) -> int:
    """Update `weights`, which start as zeros, for the patch around a cell. Gives their sum.

    `known` flags each 4x4 of the plane.
    """
    total = 0
    for quad in range(16):
        y, x = 2 * row - 1 + (quad >> 2), 2 * column - 1 + (quad & 3)
        is_known = 0 <= y < known.shape[0] and 0 <= x < known.shape[1] and known[y, x]
        weight, start = _FOCUS[quad] * is_known, 64 * (quad >> 2) + 4 * (quad & 3)
        total += 16 * weight
        if weights[start] != weight:
            for pixel in range(16):
                weights[start + 16 * (pixel >> 2) + (pixel & 3)] = weight
    return total


def facing_hole(rows: slice, columns: slice) -> NDArray[np.uint16]:
    """Weights of 1 for that part of a patch above a hole, then turned for the other `SIDES`."""
    above = np.zeros((LANES, LANES), np.uint16)
    above[rows, columns] = 1
    return np.stack((above, above[::-1], above.T, above[::-1].T)).reshape(4, AREA)
