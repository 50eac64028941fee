"""What a block has gained or lost against the place that it came from.

A residual that is added to the picture it was made for takes as much detail away as it brings.
Added to a wrong one it only brings detail, the ghost, which the next key frame takes away.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numba import types
from numpy.typing import NDArray

from avqa.features.diagnose import edges
from avqa.support.compiled import helper
from avqa.support.simd import LANES, Place, Vector, arguments, generated

_SCALES = ("contrast", "slope", "curvature", "grain")
AMOUNTS = (
    "changed pixels",
    "change of the mean",
    *_SCALES,
    *(f"residual {scale}" for scale in _SCALES),
    *(f"residual seam {at}" for at in ("above", "below", "across", "beside", "down")),
    "unexplained",
)
"""All but two are mean squares. `unexplained` is what a shift by part of a pixel leaves."""
BALANCES = (
    *(f"{scale} growth" for scale in _SCALES),
    *(f"{what} gain" for what in (*_SCALES, "horizontal seam", "vertical seam")),
)
"""From -1 to 1: the change in energy, as growth against the residual's and as gain against all."""
SUMS = 34


def _filtered(start: Place, stride: Any) -> Iterator[tuple[tuple[Vector, ...], Vector, Vector]]:
    """For rows 0 to 16 in turn: five kinds of detail, and the gradient across and down."""

    def line(y: int, x: int = 0) -> Vector:
        place: Place = start + start.builder.mul(stride, stride.type(y)) + x
        return place.load().widened().as_floats()

    above, here = line(-1), line(0)
    across_above = above - line(-1, -1)
    for y in range(LANES + 1):
        left, right, below = line(y, -1), line(y, 1), line(y + 1)
        across, down = here - left, here - above
        curvature = across + down + (here - right) + (here - below)
        kinds = here - 128, across, down, curvature, across - across_above
        yield kinds, right - left, below - above
        above, here, across_above = here, below, across


def _is_nonzero(values: Vector) -> Vector:
    builder, kind = values.builder, values.value.type
    flags = builder.fcmp_ordered("!=", values.value, kind(None))
    return Vector(builder, builder.uitofp(flags, kind))


@generated
def sum_up(typer: Any, now: Any, at: Any, before: Any, to: Any, stride: Any, sums: Any) -> Any:
    """Fill `sums` for a block and the place that it came from.

    | 0 to 14 | the new, the old and the residual energy of each of `_filtered`'s five kinds |
    | 15 to 24 | the terms of the means and of the fractional shift; the changed pixels |
    | 25 to 27 | the residual's steps at rows 0, 16 and 8 |
    | 28 to 31 | the new and the old steps at rows 0 and 16, then at column 0 |
    | 32 and 33 | the residual's steps at columns 0 and 8 |
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        now, at, before, to, stride, sums = arguments(context, builder, signature, values)
        rows = zip(_filtered(now + at, stride), _filtered(before + to, stride), strict=True)
        totals, seams = list[Vector](), list[Vector]()
        for y, ((new, x_new, y_new), (old, x_old, y_old)) in enumerate(rows):
            terms = [v * v for a, b in zip(new, old, strict=True) for v in (a, b, a - b)]
            if y % 8 == 0:
                seams += terms[6:9]
            if y < LANES:
                dx, dy, change = x_new + x_old, y_new + y_old, new[0] - old[0]
                terms += [new[0], old[0], dx, dy, dx * dx, dy * dy, dx * dy]
                terms += [dx * change, dy * change, _is_nonzero(change)]
                totals = [a + b for a, b in zip(totals, terms, strict=True)] if y else terms
                totals[-1].settled()
        borders = [seams[k] + seams[6 + k] for k in (0, 1)]
        totals += [seams[2], seams[8], seams[5], *borders]
        sums.store(edges.totals(totals[:LANES]))
        (sums + LANES).store(edges.totals(totals[LANES:] + totals[:2]))
        (sums + len(totals)).store(totals[3].pick([0, LANES], totals[4]))
        (sums + len(totals) + 2).store(totals[5].pick([0, 8]))
        return context.get_dummy_value()

    return types.none(now, at, before, to, stride, sums), generate


@helper
def compare(
    sums: NDArray[np.float32],
    amounts: NDArray[np.float32],
    balances: NDArray[np.float32],
) -> tuple[float, float]:
    """Fill `amounts` and `balances` for one block. Gives the fraction that its vector lacks."""
    mean_new, mean_old, mean_x, mean_y = sums[15] / 16, sums[16] / 16, sums[17] / 16, sums[18] / 16
    brighter = mean_new - mean_old
    amounts[0], amounts[1] = sums[24] / 16, abs(brighter) / 4
    for k, mean in enumerate((mean_new, mean_old, brighter)):
        sums[k] = max(sums[k] - mean * mean, 0)
    for scale, k in enumerate((0, 3, 9, 12)):
        new, old, change = sums[k], sums[k + 1], sums[k + 2]
        if scale == 1:
            new, old, change = new + sums[6], old + sums[7], change + sums[8]
        amounts[2 + scale], amounts[6 + scale] = new / 128, change / 128
        balances[scale] = (new - old) / (abs(new - old) + change + 256)
        balances[4 + scale] = (new - old) / (new + old + 256)
    for seam, k in enumerate((25, 26, 27, 32, 33)):
        amounts[10 + seam] = sums[k] / 4
    for seam, k in enumerate((28, 30)):
        balances[8 + seam] = (sums[k] - sums[k + 1]) / (sums[k] + sums[k + 1] + 32)
    # One step of Lucas and Kanade's method, held back where the block is flat.
    xx, yy = sums[19] - mean_x * mean_x + 2048, sums[20] - mean_y * mean_y + 2048
    xy = sums[21] - mean_x * mean_y
    xd, yd = sums[22] - mean_x * brighter, sums[23] - mean_y * brighter
    determinant = xx * yy - xy * xy
    x, y = (yy * xd - xy * yd) / determinant, (xx * yd - xy * xd) / determinant
    amounts[15] = max(sums[2] - x * xd - y * yd, 0) / 128
    return min(max(4 * y, -1), 1), min(max(4 * x, -1), 1)
