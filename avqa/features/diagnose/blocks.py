"""What each 16x16 block of a picture looks like, by itself and against the picture before."""

from typing import Any

import numpy as np
from numba import types
from numpy.typing import NDArray

from avqa.features.diagnose import edges, residuals
from avqa.support.compiled import exact_kernel, helper, lean_exact_kernel
from avqa.support.simd import arguments, generated
from avqa.video.frame import Plane

BLOCK = 16
_REACH = 40
_PAD = _REACH + 8
_MOST_STEPS = 12

Samples = NDArray[np.uint8]
Features = NDArray[np.float32]

NAMES = (
    *edges.NAMES,
    "change",
    "residual",
    "residual at the top",
    "residual at the bottom",
    "residual of the rows above",
    "residual of the rows below",
    *residuals.AMOUNTS,
    "speed",
    "acceleration",
    "shear above",
    "shear below",
    "shear beside",
    *residuals.BALANCES,
)
_TIME = len(edges.NAMES)
_AMOUNTS, _VECTORS, _BALANCES = map(
    NAMES.index, (residuals.AMOUNTS[0], "speed", residuals.BALANCES[0])
)


class BlockMeter:
    """Takes the 8-bit luma of each picture in turn."""

    def __init__(self, rows: int, columns: int) -> None:
        self._shape = rows // BLOCK, columns // BLOCK
        self._now, self._before = np.zeros((2, rows + 2 * _PAD, columns + 2 * _PAD), np.uint8)
        self._profiles = np.empty((2, self._shape[1] + 1, edges.PROFILES, BLOCK), np.uint16)
        self._sums = np.empty((self._shape[1], residuals.SUMS), np.float32)
        self._vectors = np.zeros((2, *self._shape), np.int32)
        self._motion, self._is_first = np.zeros((2, *self._shape), np.float32), True

    def measure(self, luma: Plane) -> Features:
        """By feature, row and column. All but the balances are logarithms of 1 plus an amount."""
        now, before = self._now, self._before = self._before, self._now
        now[_PAD:-_PAD, _PAD:-_PAD] = luma
        now[:_PAD], now[-_PAD:] = now[_PAD], now[-_PAD - 1]
        now[:, :_PAD], now[:, -_PAD:] = now[:, _PAD, None], now[:, -_PAD - 1, None]
        pair = now.ravel(), (now if self._is_first else before).ravel(), now.shape[1]
        features = np.empty((len(NAMES), *self._shape), np.float32)
        vectors, motion = np.zeros_like(self._vectors), np.empty_like(self._motion)
        _edges(now.ravel(), now.shape[1], self._profiles, features)
        _search(*pair, self._vectors, vectors)
        _changes(*pair, vectors, features[_TIME:])
        _residuals(*pair, vectors, self._sums, motion, features)
        _motions(motion, self._motion, features[_VECTORS:])
        if features[NAMES.index("change")].any():  # Motion goes on after a repeated frame.
            self._vectors, self._motion = vectors, motion
        self._is_first, amounts = False, features[:_BALANCES]
        amounts += 1
        np.log(amounts, out=amounts)
        return features


@generated
def _row_sad(typer: Any, first: Any, at: Any, second: Any, to: Any) -> Any:
    """Of the next 16 samples, from a place in each array."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first, at, second, to = arguments(context, builder, signature, values)
        return (first + at).load().apart((second + to).load()).widened().total()

    return types.int32(first, at, second, to), generate


@lean_exact_kernel
def _edges(samples: Samples, stride: int, profiles: edges.Profiles, out: Features) -> None:
    """`profiles` has room for two rows of blocks."""
    _, rows, columns = out.shape
    for row in range(rows + 1):
        lower, upper = profiles[row % 2], profiles[1 - row % 2]
        for column in range(columns + 1):
            at = (_PAD + BLOCK * row) * stride + _PAD + BLOCK * column
            edges.profile(samples, at, stride, lower[column])
        for column in range(columns if row else 0):
            edges.summarise(
                upper[column], lower[column], upper[column + 1], out[:, row - 1, column]
            )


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


@lean_exact_kernel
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


@lean_exact_kernel
def _residuals(
    now: Samples,
    before: Samples,
    stride: int,
    vectors: NDArray[np.int32],
    sums: Features,
    motion: Features,
    out: Features,
) -> None:
    """`motion` gets the vectors with their fractions."""
    _, rows, columns = vectors.shape
    for row in range(rows):
        for column in range(columns):
            at = (_PAD + BLOCK * row) * stride + _PAD + BLOCK * column
            y, x = vectors[0, row, column], vectors[1, row, column]
            residuals.sum_up(now, at, before, at + y * stride + x, stride, sums[column])
        for column in range(columns):
            y, x = vectors[0, row, column], vectors[1, row, column]
            parts = out[_AMOUNTS:, row, column], out[_BALANCES:, row, column]
            v, u = residuals.compare(sums[column], *parts)
            motion[0, row, column], motion[1, row, column] = y + v, x + u


@lean_exact_kernel
def _motions(motion: Features, earlier: Features, out: Features) -> None:
    """Speed, acceleration and shears, in half pixels."""
    _, rows, columns = motion.shape
    for row in range(rows):
        above, below = max(row - 1, 0), min(row + 1, rows - 1)
        for column in range(columns):
            y, x = motion[0, row, column], motion[1, row, column]
            out[0, row, column] = 2 * (abs(y) + abs(x))
            places = (row, column), (above, column), (below, column), (row, max(column - 1, 0))
            for k, (r, c) in enumerate(places):
                other = motion if k else earlier
                out[1 + k, row, column] = 2 * (abs(y - other[0, r, c]) + abs(x - other[1, r, c]))
