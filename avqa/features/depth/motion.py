"""Estimating the motion of an I frame, which its encoder did not, at a price for each bit."""

from typing import Any

import numpy as np

from avqa.conceal.holes import BLOCK, CELL, SIDES, by_cell
from avqa.conceal.picture import Picture, samplers
from avqa.conceal.sampler import AREA, Patch, Phases, fetch
from avqa.conceal.search import Shifts, search
from avqa.support.compiled import exact_kernel, helper

_MOST_STEPS = 6


def true_shifts(picture: Picture, reference: Picture) -> Shifts:
    """For each cell, whatever it costs to send."""
    nothing = np.zeros_like(picture.lost)
    return search(samplers(picture)[0], samplers(reference)[0], nothing, by_cell(~nothing), [])


def cheap_shifts(
    picture: Picture, reference: Picture, seeds: Shifts, price: float, *, may_split: bool
) -> Shifts:
    """One for each macroblock, or for its four cells. `price` is a bit's worth of squared error."""
    own, earlier = samplers(picture)[0].whole, samplers(reference)[0].halves
    return _choose(own, earlier, seeds, price * 4 ** (picture.bits - 8), may_split)


@helper
def _bits(difference: Any) -> int:
    """Of its signed Exp-Golomb code."""
    return int(2 * np.floor(np.log2(2 * abs(difference) + (difference <= 0))) + 1)


@helper
def _best(
    reference: Phases,
    own: Patch,
    moved: Patch,
    y: int,
    x: int,
    side: int,
    trials: Any,
    price: float,
) -> tuple[float, int, int]:
    """The best of `trials`, walked downhill. The first of them is the vector that was sent last."""
    least, best_y, best_x, start_y, start_x = np.inf, 0, 0, 0, 0
    for turn in range(len(trials) + 4 * _MOST_STEPS):
        if turn < len(trials):
            down, across = trials[turn, 0], trials[turn, 1]
        else:
            way = (turn - len(trials)) % 4
            if way == 0:
                if turn > len(trials) and best_y == start_y and best_x == start_x:
                    break
                start_y, start_x = best_y, best_x
            down, across = start_y + SIDES[way, 0], start_x + SIDES[way, 1]
        fetch(reference, y + down, x + across, moved)
        cost = price * (_bits(down - trials[0, 0]) + _bits(across - trials[0, 1]))
        cost -= 2 * price * (turn == 0 and side == BLOCK)
        error = np.int64(0)
        for line in range(side):
            for pixel in range(side):
                error += (
                    np.int64(own[BLOCK * line + pixel]) - np.int64(moved[BLOCK * line + pixel])
                ) ** 2
        if cost + error < least:
            least, best_y, best_x = cost + error, down, across
    return least, best_y, best_x


@exact_kernel
def _choose(
    current: Phases, reference: Phases, seeds: Shifts, price: float, may_split: bool
) -> Shifts:
    shifts, trials = np.zeros_like(seeds), np.zeros((6, 2), np.int64)
    own, moved = np.empty((2, AREA), np.uint16)
    for row in range(0, shifts.shape[0], 2):
        for column in range(0, shifts.shape[1], 2):
            trials[1] = shifts[max(row - 1, 0), column]
            for cell in range(4):
                trials[2 + cell] = seeds[row + cell // 2, column + cell % 2]
            y, x = 4 * CELL * row, 4 * CELL * column
            fetch(current, y, x, own)
            whole, down, across = _best(reference, own, moved, y, x, BLOCK, trials, price)
            trials[1, 0], trials[1, 1], split = down, across, 0.0 if may_split else np.inf
            for cell in range(4 * may_split):
                r, c = row + cell // 2, column + cell % 2
                y, x = 4 * CELL * r, 4 * CELL * c
                fetch(current, y, x, own)
                cost, trials[0, 0], trials[0, 1] = _best(
                    reference, own, moved, y, x, CELL, trials, price
                )
                shifts[r, c], split = trials[0], split + cost
            if whole <= split:
                shifts[row : row + 2, column : column + 2] = trials[0] = trials[1]
    return shifts
