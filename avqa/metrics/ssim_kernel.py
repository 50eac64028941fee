"""Gaussian SSIM, a tile of 16x16 windows at a time.

With s = x + y and d = x - y, the luminance factor is 1 - 2 mean(d)^2 / (mean(s)^2 + mean(d)^2
+ 2 C1), and the contrast-structure factor has variances in their place. That takes four filtered
maps, and is exactly 1 where the pictures are equal.

A tile's result depends on its own pixels alone, to the last bit. So where a picture equals another
that was scored before, that one's tiles can be kept.
"""

from collections import deque
from collections.abc import Iterable, Iterator
from functools import reduce
from itertools import chain, tee
from operator import add
from typing import Any

import numpy as np
from numba import types
from numpy.typing import NDArray

from avqa.metrics.definitions import K1, K2, WINDOW, Plane, gaussian
from avqa.support.compiled import flat, helper, lean_kernel
from avqa.support.simd import FLOAT, LANES, Vector, arguments, generated, spread, transposed

TILE = LANES
_REACH = TILE + WINDOW - 1
_BLOCK = (4 * TILE + 2) * LANES  # The columns of four filtered maps, then the offsets of s and d.
_WEIGHTS = [float(weight) for weight in gaussian(WINDOW).astype(np.float32)]

Tiles = NDArray[np.float32]
"""By band and column: the sums of 1 - SSIM and of 1 - its contrast-structure factor."""


def tile_shape(rows: int, columns: int) -> tuple[int, int]:
    return -(-(rows - WINDOW + 1) // TILE), -(-(columns - WINDOW + 1) // TILE)


def score_tiles(
    reference: Plane, test: Plane, bits: int, tiles: Tiles, wanted: NDArray[np.bool_]
) -> None:
    """Fill in the `wanted` ones of `tiles`."""
    rows, columns = reference.shape
    planes, peak = (*flat(reference), *flat(test), rows, columns), (1 << bits) - 1
    work = np.zeros(2 * _BLOCK + 3 * LANES, np.float32)
    edges = np.empty(_REACH * TILE, reference.dtype), np.empty(_REACH * TILE, test.dtype)
    _score_tiles(*planes, peak, tiles, wanted, work, *edges)


def _blur(values: Iterable[Vector]) -> Iterator[Vector]:
    """The weighted mean of each 11 values in a row. Taking them lazily keeps few in registers."""
    window: deque[Vector] = deque(maxlen=WINDOW)
    for value in values:
        window.append(value)
        if len(window) == WINDOW:
            pairs = ((window[k] + window[-1 - k]) * _WEIGHTS[k] for k in range(5))
            yield reduce(add, pairs, window[5] * _WEIGHTS[5]).settled()


@generated
def _filter_down(
    typer: Any, a: Any, a_at: Any, a_step: Any, b: Any, b_at: Any, b_step: Any, work: Any, at: Any
) -> Any:
    """Filter 26 rows of 16 columns into the block at `at`, which has a vector for each column."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        a, a_at, a_step, b, b_at, b_step, work, at = arguments(context, builder, signature, values)
        places = [(a + a_at, b + b_at)]
        for _ in range(_REACH - 1):
            places.append((places[-1][0] + a_step, places[-1][1] + b_step))
        for which, combine in enumerate((Vector.__add__, Vector.__sub__)):
            # Variances lose digits in single precision unless the values are near 0.
            offset = combine(*(place.load(1).widened() for place in places[TILE // 2])).pick(
                [0] * LANES
            )
            (work + at + (4 * TILE + which) * LANES).store(offset.as_floats())
            rows = (
                (combine(x.load().widened(), y.load().widened()) - offset).as_floats()
                for x, y in places
            )
            plain, again = tee(rows)
            for power, terms in enumerate((plain, (row * row for row in again))):
                for column, vector in enumerate(transposed(list(_blur(terms)))):
                    (work + at + ((2 * which + power) * TILE + column) * LANES).store(vector)

    return types.void(a, a_at, a_step, b, b_at, b_step, work, at), generate


@generated
def _tile_losses(
    typer: Any, work: Any, left: Any, right: Any, rows: Any, columns: Any, c1: Any, c2: Any
) -> Any:
    """Filter across two blocks. `rows` and `columns` point to 16 weights each, of 1 or 0."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        work, left, right, rows, columns, c1, c2 = arguments(context, builder, signature, values)

        def vectors(at: Any, map: int, count: int) -> Iterator[Vector]:
            return ((work + at + (map * TILE + k) * LANES).load() for k in range(count))

        def moments(which: int) -> Iterator[tuple[Vector, Vector]]:
            """For each column of s or of d: its squared mean and its variance."""
            offset, theirs = (
                (work + at + (4 * TILE + which) * LANES).load() for at in (left, right)
            )
            shift = theirs - offset  # Brings the right block to the left one's offset.
            more = zip(*(vectors(right, 2 * which + k, WINDOW - 1) for k in range(2)), strict=True)
            for_means, for_squares = tee(
                (m + shift, q + shift * (m + (m + shift))) for m, q in more
            )
            means = _blur(chain(vectors(left, 2 * which, TILE), (m for m, _ in for_means)))
            squares = _blur(chain(vectors(left, 2 * which + 1, TILE), (q for _, q in for_squares)))
            for mean, square in zip(means, squares, strict=True):
                yield (mean + offset) * (mean + offset), square - mean * mean

        ssim_loss = structure_loss = spread(builder, FLOAT(0))
        for k, (s, d) in enumerate(zip(list(moments(0)), moments(1), strict=True)):
            below = s[0] + d[0] + spread(builder, c1), s[1] + d[1] + spread(builder, c2)
            # One division serves both factors, as division is slow.
            scale = (work + columns + k).load(1).pick([0] * LANES) / (below[0] * below[1])
            structure = d[1] * below[0] * scale
            ssim_loss += structure + d[0] * (below[1] - d[1] * 2) * scale
            structure_loss += structure
        sums = (loss * (work + rows).load() * 2 for loss in (ssim_loss, structure_loss))
        return context.make_tuple(builder, signature.return_type, [each.total() for each in sums])

    pair = types.UniTuple(types.float32, 2)  # type: ignore[no-untyped-call]
    return pair(work, left, right, rows, columns, c1, c2), generate


@lean_kernel
def _score_tiles(
    a: Plane,
    a_step: int,
    b: Plane,
    b_step: int,
    rows: int,
    columns: int,
    peak: int,
    tiles: Tiles,
    wanted: NDArray[np.bool_],
    work: NDArray[np.float32],
    edge_a: Plane,
    edge_b: Plane,
) -> None:
    c1, c2 = np.float32(2 * (K1 * peak) ** 2), np.float32(2 * (K2 * peak) ** 2)
    # `work` holds two blocks, 16 ones and 16 zeros, starting on a cache line.
    base = (64 - np.int64(work.ctypes.data) % 64) // 4
    ones = base + 2 * _BLOCK
    for lane in range(LANES):
        work[ones + lane] = 1
    for band in range(wanted.shape[0]):
        top, filtered = band * TILE, -1
        for tile in range(wanted.shape[1]):
            if not wanted[band, tile]:
                continue
            for block in range(max(tile, filtered + 1), tile + 2):
                left, at = block * TILE, base + block % 2 * _BLOCK
                if left >= columns:
                    continue
                x, x_at, x_step = a, top * a_step + left, a_step
                y, y_at, y_step = b, top * b_step + left, b_step
                if top + _REACH > rows or left + TILE > columns:
                    _copy_edge(a, a_step, top, left, rows, columns, edge_a)
                    _copy_edge(b, b_step, top, left, rows, columns, edge_b)
                    x, x_at, x_step, y, y_at, y_step = edge_a, 0, TILE, edge_b, 0, TILE
                _filter_down(x, x_at, x_step, y, y_at, y_step, work, at)
            filtered = tile + 1
            tiles[band, tile, 0], tiles[band, tile, 1] = _tile_losses(
                work,
                base + tile % 2 * _BLOCK,
                base + filtered % 2 * _BLOCK,
                ones + max(0, top + _REACH - rows),
                ones + max(0, tile * TILE + _REACH - columns),
                c1,
                c2,
            )


@helper
def _copy_edge(
    plane: Plane, step: int, top: int, left: int, rows: int, columns: int, out: Plane
) -> None:
    """Past the picture's edge, anything will do: the windows that reach there have no weight."""
    for y in range(_REACH):
        start = min(top + y, rows - 1) * step
        for x in range(TILE):
            out[np.uint64(y * TILE + x)] = plane[np.uint64(start + min(left + x, columns - 1))]
