"""The cheapest way to number pictures, given what each choice would cost.

A state is the highest frame number so far. Each picture either takes a higher number, or is extra
and leaves the state alone. Steps and states are spooled, so memory does not grow with the clip.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from avqa.align.repair import UNPLACED, Numbers
from avqa.support.spool import Spool

CANDIDATES = 96
_STATES = 48
_NEVER = 1e30
_GAP_GROWTH = 0.15  # With the logarithm of its length.
_LOOSE_END = 0.3

STEP = np.dtype(
    [
        ("count", "<i4"),  # of candidates
        ("numbers", "<i4", CANDIDATES),  # rising
        ("next", "<f4", CANDIDATES),  # the cost of each if it follows the state directly
        ("after_gap", "<f4", CANDIDATES),  # and if frames are missing before it
        ("extra", "<f4"),
        ("in_order", "<f4"),  # the gain if picture n is frame n, in a video of the source's length
    ]
)
Step = NDArray[Any]
"""What each choice for one picture costs: a scalar of type `STEP`."""

_BEAM = np.dtype([("count", "<i4"), ("tops", "<i4", _STATES + 2), ("costs", "<f8", _STATES + 2)])

Costs = NDArray[np.float64]


class Lattice:
    """Takes a step for each picture in turn, and then gives the best path."""

    def __init__(self, beams: Spool, *, favours_order: bool) -> None:
        self._beams, self._favours_order = beams, favours_order
        self._tops, self._costs = np.array([UNPLACED]), np.zeros(1)

    def likeliest(self, count: int) -> Numbers:
        """The cheapest states so far, cheapest first."""
        return self._tops[np.argsort(self._costs, kind="stable")[:count]]

    def add(self, step: Step) -> None:
        index, beam = len(self._beams), np.zeros((), _BEAM)
        beam["count"] = size = len(self._tops)
        beam["tops"][:size], beam["costs"][:size] = self._tops, self._costs
        self._beams.append(beam)
        numbers, moves = self._moves(step, index, self._tops)
        tops = np.concatenate((self._tops, numbers))
        placed = (self._costs[:, None] + moves).min(axis=0)
        costs = np.concatenate((self._costs + float(step["extra"]), placed))
        ranked = np.argsort(costs, kind="stable")
        tops, firsts = np.unique(tops[ranked], return_index=True)
        costs = costs[ranked][firsts]
        # However badly they have done, "not begun" and "in order" can still turn out right.
        keep = (tops == UNPLACED) | (tops == index)
        keep[np.argsort(firsts)[:_STATES]] = True
        keep &= costs < _NEVER / 2
        self._tops, self._costs = tops[keep], costs[keep] - costs.min()

    def best_path(self, steps: Spool, count: int) -> tuple[Numbers, Costs]:
        """Each picture's number, and by how much the best path with another one costs more."""
        path, margins = np.empty(len(steps), np.int64), np.empty(len(steps))
        later_tops = self._tops
        to_go = np.where(later_tops == count - 1, 0.0, _LOOSE_END)
        state = int(later_tops[np.argmin(self._costs + to_go)])
        for index in reversed(range(len(steps))):
            step, beam = steps[index], self._beams[index]
            tops, costs = beam["tops"][: beam["count"]], beam["costs"][: beam["count"]]
            numbers, moves = self._moves(step, index, tops)
            placing = moves + _look_up(numbers, later_tops, to_go)
            staying = float(step["extra"]) + _look_up(tops, later_tops, to_go)
            choices = np.append((costs[:, None] + placing).min(axis=0), (costs + staying).min())
            margins[index] = np.diff(np.partition(choices, 1)[:2])[0]
            stayed = _look_up(np.array([state]), tops, costs)[0] + float(step["extra"])
            arrivals = costs + moves[:, numbers == state].min(axis=1, initial=_NEVER)
            if arrivals.min() <= stayed:
                path[index], state = state, int(tops[arrivals.argmin()])
            else:
                path[index] = UNPLACED
            later_tops, to_go = tops, np.minimum(placing.min(axis=1), staying)
            to_go -= to_go.min()
        return path, margins

    def _moves(self, step: Step, index: int, tops: Numbers) -> tuple[Numbers, Costs]:
        """The candidates, and the cost from each of `tops` to each of them."""
        size = int(step["count"])
        numbers = step["numbers"][:size].astype(np.int64)
        skipped = numbers - tops[:, None] - 1
        across = step["after_gap"][:size] + _GAP_GROWTH * np.log(np.maximum(skipped, 1))
        moves = np.where(skipped > 0, across, np.where(skipped == 0, step["next"][:size], _NEVER))
        if self._favours_order:
            moves -= float(step["in_order"]) * (numbers == index)
        return numbers, moves


def _look_up(wanted: Numbers, tops: Numbers, costs: Costs) -> Costs:
    places = np.minimum(np.searchsorted(tops, wanted), len(tops) - 1)
    return np.where(tops[places] == wanted, costs[places], _NEVER)
