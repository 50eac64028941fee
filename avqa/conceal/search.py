"""Finding where each cell of a picture came from."""

import numpy as np
from numpy.typing import NDArray

from avqa.conceal.holes import SIDES, Flags, finer, pooled
from avqa.conceal.sampler import AREA, Phases, Sampler, fetch, mismatch, window
from avqa.support.compiled import exact_kernel, helper, lean_exact_kernel

Shifts = NDArray[np.int32]
"""For each cell, quarters of a pixel down and across; `NONE` in both where there is none."""
Trials = NDArray[np.int64]
"""The vectors to try for one cell."""

NONE = -(1 << 30)
_COARSE_REACH = 4  # In steps of 3 pixels of the small picture, so 48 pixels of the whole one.
_SMOOTHNESS, _ROUGHEST = 0.012, 32  # Grey levels for a quarter pixel of difference, up to so many.
_GOOD_ENOUGH = 0.75  # In grey levels.
_LATER_SEED = 0.125
_MOST_STEPS = 8


def search(
    current: Sampler, reference: Sampler, lost: Flags, wanted: Flags, seeds: list[Shifts]
) -> Shifts:
    """The true motion of the `wanted` cells, as far as it shows outside the `lost` blocks."""
    unit, unseeded = 1 << current.bits - 8, wanted
    for seed in seeds:
        unseeded = unseeded & (seed[..., 0] == NONE)
    if (small := pooled(unseeded, 4) > 0).any():
        still = np.zeros((1, *small.shape, 2), np.int32)
        pair = current.small.whole, reference.small.halves
        coarse = _search(*pair, ~lost, small, still, _COARSE_REACH, unit)
        coarse = finer(np.where(coarse == NONE, 0, coarse) * 4, 4)
        seeds = [*seeds, coarse[: len(wanted), : wanted.shape[1]]]
    starts = np.stack([*seeds, np.zeros((*wanted.shape, 2), np.int32)])
    return _search(current.whole, reference.halves, finer(~lost, 4), wanted, starts, 0, unit)


def choose(current: Sampler, reference: Sampler, lost: Flags, seeds: list[Shifts]) -> Shifts:
    """For each cell the seed that fits best. The earlier ones are preferred."""
    return _choose(current.whole, reference.halves, finer(~lost, 4), np.stack(seeds))


@exact_kernel
def _choose(current: Phases, reference: Phases, known: Flags, seeds: Shifts) -> Shifts:
    own, weights, moved = np.zeros((3, AREA), np.uint16)
    field = np.full((seeds.shape[1], seeds.shape[2], 2), NONE, np.int32)
    for row in range(field.shape[0]):
        for column in range(field.shape[1]):
            y, x, least = 32 * row - 16, 32 * column - 16, np.inf
            window(known, row, column, weights)
            fetch(current, y, x, own)
            for index in range(len(seeds)):
                down, across = seeds[index, row, column, 0], seeds[index, row, column, 1]
                if down != NONE:
                    fetch(reference, y + down, x + across, moved)
                    cost = mismatch(own, moved, weights) * (1 + _LATER_SEED * index)
                    if cost < least:
                        least, field[row, column, 0], field[row, column, 1] = cost, down, across
    return field


def _search(
    current: Phases,
    reference: Phases,
    known: Flags,
    wanted: Flags,
    seeds: Shifts,
    reach: int,
    unit: int,
) -> Shifts:
    """Try the seeds, the neighbours and a grid within `reach`, then walk downhill."""
    field = np.full((*wanted.shape, 2), NONE, np.int32)
    trials = np.empty((len(seeds) + 9 + (2 * reach + 1) ** 2, 2), np.int64)
    patches = tuple(np.zeros((3, AREA), np.uint16))
    _two_passes(current, reference, known, wanted, seeds, reach, unit, patches, trials, field)
    return field


@lean_exact_kernel
def _two_passes(
    current: Phases,
    reference: Phases,
    known: Flags,
    wanted: Flags,
    seeds: Shifts,
    reach: int,
    unit: int,
    patches: tuple[NDArray[np.uint16], ...],
    trials: Trials,
    field: Shifts,
) -> None:
    """The second runs backwards, so that a good vector spreads in every direction."""
    (rows, columns), (own, weights, _) = wanted.shape, patches
    for turn in range(2 * rows * columns):
        is_first = turn < rows * columns
        row, column = divmod(turn if is_first else 2 * rows * columns - 1 - turn, columns)
        total = window(known, row, column, weights) if wanted[row, column] else 0
        if total == 0:
            continue
        best = np.int64(field[row, column, 0]), np.int64(field[row, column, 1])
        beside, agreeing = _add_neighbours(trials, field, row, column)
        if is_first:
            count = _add_seeds(trials, beside, seeds, row, column, reach)
        elif agreeing == beside:
            continue
        else:
            trials[beside, 0], trials[beside, 1], count = best[0], best[1], beside + 1
        y, x = 32 * row - 16, 32 * column - 16
        fetch(current, y, x, own)
        field[row, column, 0], field[row, column, 1] = _walk(
            reference, (y, x), patches, trials, beside, count, best, unit, total
        )


@helper
def _add_neighbours(trials: Trials, field: Shifts, row: int, column: int) -> tuple[int, int]:
    """How many neighbours have a vector, and how many of those are nearly the cell's own."""
    own_y, own_x = np.int64(field[row, column, 0]), np.int64(field[row, column, 1])
    beside = agreeing = 0
    for side in range(4):
        r, c = row + SIDES[side, 0], column + SIDES[side, 1]
        if 0 <= r < field.shape[0] and 0 <= c < field.shape[1] and field[r, c, 0] != NONE:
            trials[beside, 0], trials[beside, 1] = field[r, c, 0], field[r, c, 1]
            agreeing += abs(field[r, c, 0] - own_y) + abs(field[r, c, 1] - own_x) <= 1
            beside += 1
    return beside, agreeing


@helper
def _add_seeds(trials: Trials, count: int, seeds: Shifts, row: int, column: int, reach: int) -> int:
    """Add the cell's seeds and the grid after `count` trials, and give the new count."""
    for index in range(len(seeds)):
        trials[count, 0] = seeds[index, row, column, 0]
        trials[count, 1] = seeds[index, row, column, 1]
        count += trials[count, 0] != NONE
    for index in range((2 * reach + 1) ** 2 if reach else 0):
        trials[count, 0] = 12 * (index // (2 * reach + 1) - reach)
        trials[count, 1] = 12 * (index % (2 * reach + 1) - reach)
        count += 1
    return count


@helper
def _walk(
    reference: Phases,
    corner: tuple[int, int],
    patches: tuple[NDArray[np.uint16], ...],
    trials: Trials,
    beside: int,
    count: int,
    best: tuple[np.int64, np.int64],
    unit: int,
    total: int,
) -> tuple[np.int64, np.int64]:
    """Downhill from the best of `count` trials, of which the first `beside` are the neighbours'."""
    (y, x), (own, weights, moved), (best_y, best_x), least = corner, patches, best, np.inf
    price, first, step, walked = _SMOOTHNESS * unit * total / max(beside, 1), 0, 4, 0
    while step:
        start = best_y, best_x
        for index in range(first, count):
            down, across = trials[index, 0], trials[index, 1]
            roughness, is_new = 0, (down, across) != (best_y, best_x) or least == np.inf
            for other in range(beside):
                gap = abs(down - trials[other, 0]) + abs(across - trials[other, 1])
                roughness += min(gap, _ROUGHEST)
                is_new &= gap > 0 or other >= index
            if is_new and price * roughness < least:
                fetch(reference, y + down, x + across, moved)
                cost = mismatch(own, moved, weights) + price * roughness
                if cost < least:
                    least, best_y, best_x = cost, down, across
        walked += 1
        if least < _GOOD_ENOUGH * unit * total:
            break
        if (best_y, best_x) == start and not first:
            break  # The first pass has walked from here.
        if (best_y, best_x) == start or walked > _MOST_STEPS:
            step, walked = step >> 1, 0
        first, count = beside + 1, beside + 5
        for side in range(4):
            trials[first + side, 0] = best_y + step * SIDES[side, 0]
            trials[first + side, 1] = best_x + step * SIDES[side, 1]
    return best_y, best_x
