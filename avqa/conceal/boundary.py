"""Boundary matching: each square takes the neighbour's vector that leaves the faintest seam."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from avqa.conceal.holes import BLOCK, CELL, SIDES, by_cell, finer, pooled, rings
from avqa.conceal.picture import Damage, Vectors, as_shifts, samplers
from avqa.conceal.sampler import AREA, Phases, fetch
from avqa.conceal.search import NONE, Shifts
from avqa.support.compiled import exact_kernel, helper


def matching(damage: Damage, size: int, offered: Vectors | None = None) -> None:
    """For squares of that size. Each also tries the vectors `offered` for its cells."""
    _fill(damage, _match(damage, size, offered)[0])


def adaptive(damage: Damage) -> None:
    """A square is quartered wherever that makes the seam along the hole's rim fainter."""
    shifts, seams = _match(damage, 2)
    for size in (4, 8, BLOCK):
        larger, its_seams = _match(damage, size)
        seams = pooled(seams, 2)
        stays_whole = finer(its_seams <= seams, size // 2)[..., None]
        shifts = np.where(stays_whole, finer(larger, size // 2), shifts)
        seams = np.minimum(seams, its_seams)
    _fill(damage, shifts)


def _fill(damage: Damage, shifts: Shifts) -> None:
    damage.compensate(shifts / (4 * (damage.frame - damage.before[0].frame)))


def _match(
    damage: Damage, size: int, offered: Vectors | None = None
) -> tuple[Shifts, NDArray[np.int64]]:
    """For each square, its shift and its mismatch with the pixels that arrived."""
    reference, steps = damage.before[0], rings(finer(damage.lost, BLOCK // size))
    squares = np.argwhere(steps)[np.argsort(steps[steps > 0], kind="stable")]
    known = as_shifts(damage.vectors, damage.frame - reference.frame)
    if offered is not None:  # A lost cell has none of its own.
        extra = as_shifts(offered, damage.frame - reference.frame)
        known = np.where(by_cell(damage.lost)[..., None], extra, known)
    luma = damage.planes[0].astype(np.int32)
    return _match_squares(
        luma, samplers(reference)[0].halves, known, steps, squares, offered is not None
    )


@exact_kernel
def _match_squares(
    luma: NDArray[Any],
    reference: Phases,
    known: Shifts,
    steps: NDArray[np.int64],
    squares: NDArray[np.int64],
    has_offers: bool,
) -> tuple[Shifts, NDArray[np.int64]]:
    """From the rim inwards. Only neighbours that are nearer to the rim count."""
    rows, columns = steps.shape
    size, patch = len(luma) // rows, np.empty(AREA, np.uint16)
    shifts, seams = np.zeros((rows, columns, 2), np.int32), np.zeros((rows, columns), np.int64)
    trials, sides = np.empty((14, 2), np.int64), np.empty(4, np.int64)
    for row, column in squares:
        top, left, count, usable = row * size, column * size, 0, 0
        for side in range(4):
            r, c = row + SIDES[side, 0], column + SIDES[side, 1]
            if not (0 <= r < rows and 0 <= c < columns and steps[r, c] < steps[row, column]):
                continue
            sides[usable] = side
            usable += 1
            for k in range(0, size, CELL):
                y, x = _inside(side, k, size)
                y, x = (top + y + SIDES[side, 0]) // CELL, (left + x + SIDES[side, 1]) // CELL
                for axis in range(2):
                    trials[count, axis] = shifts[r, c, axis] if steps[r, c] else known[y, x, axis]
                count += trials[count, 0] != NONE
        for axis in range(2):
            trials[count, axis] = round(trials[:count, axis].sum() / max(count, 1))
            trials[count + 1, axis] = 0
        count += 2
        for y in range(top, top + size * has_offers, CELL):
            for x in range(left, left + size, CELL):
                trials[count] = known[y // CELL, x // CELL]
                count += trials[count, 0] != NONE
        best, least = 0, 1 << 60
        for index in range(count):
            fetch(reference, 4 * top + trials[index, 0], 4 * left + trials[index, 1], patch)
            error = 0
            for side in sides[:usable]:
                for k in range(size):
                    y, x = _inside(side, k, size)
                    outside = luma[top + y + SIDES[side, 0], left + x + SIDES[side, 1]]
                    error += abs(outside - patch[BLOCK * y + x])
            if error < least:
                best, least = index, error
        shifts[row, column, 0], shifts[row, column, 1] = trials[best, 0], trials[best, 1]
        seams[row, column] = least if steps[row, column] == 1 else 0
        fetch(reference, 4 * top + trials[best, 0], 4 * left + trials[best, 1], patch)
        for y in range(size):
            for x in range(size):
                luma[top + y, left + x] = patch[BLOCK * y + x]
    return shifts, seams


@helper
def _inside(side: int, k: int, size: int) -> tuple[int, int]:
    """A square's `k`th pixel along one of the `SIDES`."""
    edge = (size - 1) * (side & 1)
    return (edge, k) if side < 2 else (k, edge)
