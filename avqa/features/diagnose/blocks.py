"""What each 16x16 block of a picture looks like, by itself and against the picture before."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types
from numpy.typing import NDArray

from avqa.support.compiled import exact_kernel, helper
from avqa.support.simd import Vector, arguments, generated
from avqa.video.frame import Plane

BLOCK = 16
_REACH = 40
_PAD = _REACH + 8
_MOST_STEPS = 12

Samples = NDArray[np.uint8]
Features = NDArray[np.float32]

_EDGES = (
    "at 0",
    "at 16",
    "at 8",
    "at 4 and 12",
    "between",
    "largest",
    "slope",
    "wide",
    "wide at 8",
)
NAMES = (
    *(f"{way} edge {which}" for way in ("horizontal", "vertical") for which in _EDGES),
    "level pixels",
    "change",
    "residual",
    "residual at the top",
    "residual at the bottom",
    "residual of the rows above",
    "residual of the rows below",
    "changed pixels",
    "change of the mean",
    "speed",
    "acceleration",
    "shear above",
    "shear below",
    "shear beside",
)
"""An edge is a step less the slopes on both sides of it, so many pixels into the block."""
EDGES = len(_EDGES)
_TIME = 2 * EDGES + 1
_VECTORS = len(NAMES) - 5


class BlockMeter:
    """Takes the 8-bit luma of each picture in turn."""

    def __init__(self, rows: int, columns: int) -> None:
        self._shape = rows // BLOCK, columns // BLOCK
        self._now, self._before = np.zeros((2, rows + 2 * _PAD, columns + 2 * _PAD), np.uint8)
        self._vectors: NDArray[np.int32] | None = None

    def measure(self, luma: Plane) -> Features:
        """By feature, row and column: the logarithm of 1 plus a mean over the block's pixels."""
        now, before = self._now, self._before = self._before, self._now
        now[_PAD:-_PAD, _PAD:-_PAD] = luma
        now[:_PAD], now[-_PAD:] = now[_PAD], now[-_PAD - 1]
        now[:, :_PAD], now[:, -_PAD:] = now[:, _PAD, None], now[:, -_PAD - 1, None]
        earlier = self._vectors
        if earlier is None:
            before, earlier = now, np.zeros((2, *self._shape), np.int32)
        features, stride = np.zeros((len(NAMES), *self._shape), np.float32), now.shape[1]
        vectors = self._vectors = np.zeros_like(earlier)
        _edges(now.ravel(), stride, features)
        _search(now.ravel(), before.ravel(), stride, earlier, vectors)
        _changes(now.ravel(), before.ravel(), stride, vectors, features[_TIME:])
        speed, acceleration, above, below, beside = features[_VECTORS:]
        speed[:], acceleration[:] = (np.abs(v).sum(axis=0) for v in (vectors, vectors - earlier))
        above[1:] = below[:-1] = np.abs(np.diff(vectors, axis=1)).sum(axis=0)
        beside[:, 1:] = np.abs(np.diff(vectors, axis=2)).sum(axis=0)
        features += 1
        return np.log(features, out=features)


def _over_a_row(term: Callable[[Vector, Vector], Vector]) -> Callable[..., Any]:
    """A function of two arrays with a place in each: the sum of `term` over the next 16 pairs."""

    @generated
    def total(typer: Any, first: Any, at: Any, second: Any, to: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            first, at, second, to = arguments(context, builder, signature, values)
            return term((first + at).load(), (second + to).load()).widened().total()

        return types.int32(first, at, second, to), generate

    return total


def _differ(first: Vector, second: Vector) -> Vector:
    return Vector(first.builder, first.builder.icmp_unsigned("!=", first.value, second.value))


_row_sad, _row_differing = _over_a_row(Vector.apart), _over_a_row(_differ)
_row_sum = _over_a_row(lambda first, _: first)


@helper
def _at(samples: Samples, place: Any) -> Any:
    """Unsigned, an index needs no test for wrapping around, and its loop can be vectorised."""
    return np.int16(samples[np.uint64(place)])


@helper
def _profiles(samples: Samples, start: int, step: int, sums: NDArray[np.int16]) -> None:
    """Along a line: add each pixel's edge, its slope, and its wide step, in direction `step`."""
    edges, slopes, wides = sums[0], sums[1], sums[2]
    for x in range(len(edges)):
        a, b = _at(samples, start + x - 2 * step), _at(samples, start + x - step)
        c, d = _at(samples, start + x), _at(samples, start + x + step)
        edges[x] += abs(np.int16(3 * (c - b) - (d - a)))
        slopes[x] += abs(np.int16(c - b))
        wides[x] += abs(np.int16(d - a))


@helper
def _summarise(lines: NDArray[np.int32], out: Features, first: int, row: int, column: int) -> None:
    """`_EDGES` from the sums along the 17 lines that bound a block's rows, or its columns."""
    edges, others, largest, slope = lines[0], 0, 0, 0
    for k in range(1, BLOCK):
        others += edges[k] * (k % 4 != 0)
        largest = max(largest, edges[k])
        slope += lines[1, k]
    on_grid = (edges[0] / 1, edges[BLOCK] / 1, edges[8] / 1, (edges[4] + edges[12]) / 2)
    wide = ((lines[2, 0] + lines[2, BLOCK]) / 1, lines[2, 8] * 2.0)
    for k, value in enumerate((*on_grid, others / 12, largest / 1, slope / 7.5, *wide)):
        out[first + k, row, column] = value / BLOCK


@exact_kernel
def _edges(samples: Samples, stride: int, out: Features) -> None:
    _, rows, columns = out.shape
    down = np.empty((BLOCK + 1, 3, BLOCK * columns), np.int16)
    across = np.empty((3, BLOCK * columns + 1), np.int16)
    lines = np.empty((3, BLOCK + 1), np.int32)
    for row in range(rows):
        start = (_PAD + BLOCK * row) * stride + _PAD
        down.fill(0)
        across.fill(0)
        for y in range(BLOCK + 1):
            _profiles(samples, start + y * stride, stride, down[y])
            if y < BLOCK:
                _profiles(samples, start + y * stride, 1, across)
        for column in range(columns):
            sloping = 0
            for y in range(BLOCK + 1):
                for kind in range(3 if y % 8 == 0 else 2):
                    place = BLOCK * ((3 * y + kind) * columns + column)
                    lines[kind, y] = _row_sum(down, place, down, place)
                at = start + y * stride + BLOCK * column
                sloping += _row_differing(samples, at, samples, at - stride)
            _summarise(lines, out, 0, row, column)
            for kind in range(3):
                for x in range(BLOCK + 1):
                    lines[kind, x] = across[kind, np.uint64(BLOCK * column + x)]
            _summarise(lines, out, EDGES, row, column)
            out[_TIME - 1, row, column] = (BLOCK * (BLOCK + 1) - sloping) / 32


@helper
def _sad(now: Samples, before: Samples, at: int, to: int, stride: int, rows: int) -> Any:
    total = 0
    for y in range(rows):
        total += _row_sad(now, at + y * stride, before, to + y * stride)
    return total


@exact_kernel
def _search(
    now: Samples,
    before: Samples,
    stride: int,
    earlier: NDArray[np.int32],
    vectors: NDArray[np.int32],
) -> None:
    """The best of the neighbours' vectors, walked downhill by whole pixels, on every other row."""
    _, rows, columns = vectors.shape
    tries = np.zeros((4, 2), np.int32)
    for row in range(rows):
        for column in range(columns):
            at = (_PAD + BLOCK * row) * stride + _PAD + BLOCK * column
            least, y, x = _sad(now, before, at, at, 2 * stride, 8), 0, 0
            below, right = min(row + 1, rows - 1), min(column + 1, columns - 1)
            for k in range(2):
                tries[0, k] = vectors[k, row, max(column - 1, 0)]
                tries[1, k] = vectors[k, max(row - 1, 0), column]
                tries[2, k], tries[3, k] = earlier[k, row, column], earlier[k, below, right]
            length = 4
            for step in range(_MOST_STEPS):
                start = least
                for k in range(4):
                    v, u = tries[k, 0], tries[k, 1]
                    if (v != y or u != x) and max(abs(v), abs(u)) <= _REACH:
                        cost = _sad(now, before, at, at + v * stride + u, 2 * stride, 8) + 8
                        if cost < least:
                            least, y, x = cost, v, u
                if step and least == start:
                    length //= 2
                if least < 512 and not step:
                    length = 1
                if length == 0 or least <= 8:
                    break
                for k in range(4):
                    tries[k, 0] = y + length * (k < 2) * (2 * (k % 2) - 1)
                    tries[k, 1] = x + length * (k >= 2) * (2 * (k % 2) - 1)
            vectors[0, row, column], vectors[1, row, column] = y, x


@exact_kernel
def _changes(
    now: Samples, before: Samples, stride: int, vectors: NDArray[np.int32], out: Features
) -> None:
    _, rows, columns = vectors.shape
    for row in range(rows):
        for column in range(columns):
            at = (_PAD + BLOCK * row) * stride + _PAD + BLOCK * column
            to = at + vectors[0, row, column] * stride + vectors[1, row, column]
            out[0, row, column] = _sad(now, before, at, at, stride, BLOCK) / 64
            out[1, row, column] = _sad(now, before, at, to, stride, BLOCK) / 64
            for k, y in enumerate((0, BLOCK - 4, -4, BLOCK)):
                skip = y * stride
                out[2 + k, row, column] = _sad(now, before, at + skip, to + skip, stride, 4) / 16
            changed = brighter = 0
            for y in range(0, BLOCK * stride, stride):
                changed += _row_differing(now, at + y, before, to + y)
                brighter += _row_sum(now, at + y, now, 0) - _row_sum(before, to + y, before, 0)
            out[6, row, column], out[7, row, column] = changed / 16, abs(brighter) / 64
