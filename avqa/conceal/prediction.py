"""Predicting a picture that arrived, to learn what its vectors point at and what its loss costs."""

from functools import reduce
from operator import add
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numpy.typing import NDArray

from avqa.conceal.holes import BLOCK, CELL
from avqa.conceal.picture import Picture, Vectors, as_shifts, samplers
from avqa.conceal.sampler import AREA, Patch, Phases, fetch
from avqa.conceal.search import NONE, Shifts
from avqa.support.compiled import exact_kernel, helper
from avqa.support.simd import arguments, generated

Errors = NDArray[np.float64]
"""By cell, the mean squared error at the scale of 8 bits."""


class Prediction(NamedTuple):
    """By cell. FFmpeg does not say which reference a vector means, so the best fit is taken."""

    earlier: NDArray[np.int8]
    """Which of the earlier references it uses, or -1."""
    later: NDArray[np.bool_]
    """Whether it uses the later one."""
    residual: Errors
    """For an intra cell, its variance."""


def explain(
    picture: Picture, before: tuple[Picture, ...], after: tuple[Picture, ...], vectors: Vectors
) -> Prediction:
    """`vectors` are the exported ones, to earlier and to later pictures."""
    shape, own = vectors.shape[1:3], samplers(picture)[0].whole
    found = Prediction(np.full(shape, -1, np.int8), np.zeros(shape, bool), np.empty(shape))
    shifts = as_shifts(vectors, 1)
    for direction, references in enumerate((before, after)):
        shifts[direction] = shifts[direction] if references else NONE
    phases = [[samplers(each)[0].halves for each in side] for side in (before, after)]
    earlier = tuple([*phases[0], own, own, own][:3])
    _explain(own, earlier, len(before), [*phases[1], own][0], shifts, *found)
    return found._replace(residual=found.residual / 4 ** (picture.bits - 8))


def error_from(picture: Picture, reference: Picture, vectors: Vectors | None = None) -> Errors:
    """Of taking each cell from `reference`, moved by its vector if it has one."""
    rows, columns = (side // CELL for side in picture.planes[0].shape)
    shifts = np.zeros((rows, columns, 2), np.int32) if vectors is None else as_shifts(vectors, 1)
    shifts[shifts == NONE] = 0
    errors, sampler = np.empty((rows, columns)), samplers(reference)[0]
    phases = sampler.whole if vectors is None else sampler.halves
    _errors(samplers(picture)[0].whole, phases, shifts, errors)
    return errors / (1 << 2 * (picture.bits - 8))


@generated
def _squares(typer: Any, own: Any, first: Any, second: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        own, first, second = arguments(context, builder, signature, values)
        rows = [
            (own + at)
            .load(CELL)
            .apart(((first + at).load(CELL) + (second + at).load(CELL) + 1) >> 1)
            .widened()
            for at in range(0, CELL * BLOCK, BLOCK)
        ]
        return reduce(add, (row * row for row in rows)).total()

    return types.uint32(own, first, second), generate


@helper
def cell_error(own: Patch, first: Patch, second: Patch) -> Any:
    """Of predicting a patch's first cell by the mean of two others', for up to 13 bits."""
    return _squares(own, first, second) / CELL**2


@exact_kernel
def _errors(current: Phases, reference: Phases, shifts: Shifts, errors: Errors) -> None:
    own, moved = np.empty((2, AREA), np.uint16)
    for row in range(errors.shape[0]):
        for column in range(errors.shape[1]):
            y, x = 4 * CELL * row, 4 * CELL * column
            fetch(current, y, x, own)
            fetch(reference, y + shifts[row, column, 0], x + shifts[row, column, 1], moved)
            errors[row, column] = cell_error(own, moved, moved)


@exact_kernel
def _explain(
    current: Phases,
    before: tuple[Phases, ...],
    count: int,
    after: Phases,
    shifts: Shifts,
    earlier: NDArray[np.int8],
    later: NDArray[np.bool_],
    residual: Errors,
) -> None:
    own, back, ahead = np.empty((3, AREA), np.uint16)
    for row in range(residual.shape[0]):
        for column in range(residual.shape[1]):
            y, x, least = 4 * CELL * row, 4 * CELL * column, np.inf
            fetch(current, y, x, own)
            goes_ahead = shifts[1, row, column, 0] != NONE
            if goes_ahead:
                fetch(after, y + shifts[1, row, column, 0], x + shifts[1, row, column, 1], ahead)
                least, later[row, column] = cell_error(own, ahead, ahead), True
            down, across = shifts[0, row, column, 0], shifts[0, row, column, 1]
            for index in range(count if down != NONE else 0):
                fetch(before[index], y + down, x + across, back)
                for both in range(1 + goes_ahead):
                    error = cell_error(own, back, ahead) if both else cell_error(own, back, back)
                    if error < least or (both and error == least and not index):
                        least, earlier[row, column], later[row, column] = error, index, both
                if least == 0:
                    break
            if least == np.inf:
                total = 0
                for at in range(CELL**2):
                    total += own[at // CELL * BLOCK + at % CELL]
                back[:] = (total + 32) // CELL**2
                least = cell_error(own, back, back)
            residual[row, column] = least
