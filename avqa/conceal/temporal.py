"""Concealment by one vector for each block or cell, from the nearest earlier reference."""

import numpy as np
from numpy.typing import NDArray

from avqa.conceal.holes import BLOCK, SIDES, rings
from avqa.conceal.picture import Damage, samplers
from avqa.conceal.sampler import AREA, Phases, facing_hole, fetch, mismatch
from avqa.support.compiled import exact_kernel

_AROUND = np.array([(-1, 0), (-1, 1), (2, 0), (2, 1), (0, -1), (1, -1), (0, 2), (1, 2)])
"""The cells that touch a block, from its first cell."""
_WITHIN = np.array([(0, 0), (0, 1), (1, 0), (1, 1)])
_REACH = 16
_BORDERS = facing_hole(slice(14, 16), slice(0, 16))


def copy(damage: Damage) -> None:
    """The same place of the last reference picture."""
    for plane, earlier in zip(damage.planes, damage.before[0].planes, strict=True):
        plane[:] = earlier


def colocated(damage: Damage) -> None:
    """Each cell moves as the same cell of the last reference picture did."""
    damage.compensate(damage.before[0].vectors)


def median(damage: Damage) -> None:
    """Each block moves by the median of the vectors that touch it, from the hole's rim inwards."""
    vectors = np.pad(damage.vectors, ((1, 1), (1, 1), (0, 0)), constant_values=np.nan)
    steps = rings(damage.lost)
    for ring in range(1, steps.max() + 1):
        rows, columns = (2 * each[:, None] + 1 for each in np.nonzero(steps == ring))
        around = vectors[rows + _AROUND[:, 0], columns + _AROUND[:, 1]]
        around[np.isnan(around).all(axis=(1, 2))] = 0
        vectors[rows + _WITHIN[:, 0], columns + _WITHIN[:, 1]] = np.nanmedian(around, axis=1)[
            :, None
        ]
    damage.compensate(vectors[1:-1, 1:-1])


def dmve(damage: Damage) -> None:
    """Decoder motion vector estimation: search for the two lines of pixels around each block."""
    steps, reference = rings(damage.lost), damage.before[0]
    blocks = np.argwhere(damage.lost)[np.argsort(steps[damage.lost], kind="stable")]
    shifts = _match_borders(
        samplers(damage)[0].whole.copy(), samplers(reference)[0].halves, steps, blocks
    )
    damage.compensate(shifts / (4 * (damage.frame - reference.frame)))


@exact_kernel
def _match_borders(
    current: Phases, reference: Phases, steps: NDArray[np.int64], blocks: NDArray[np.int64]
) -> NDArray[np.int64]:
    rows, columns = steps.shape
    pad = (current.shape[1] - BLOCK * rows) // 2
    shifts, sides = np.zeros((rows, columns, 2), np.int64), np.empty((4, 3), np.int64)
    own, moved = np.empty((4, AREA), np.uint16), np.empty(AREA, np.uint16)
    for row, column in blocks:
        count = 0
        for side in range(4):
            r, c = row + SIDES[side, 0], column + SIDES[side, 1]
            if 0 <= r < rows and 0 <= c < columns and steps[r, c] < steps[row, column]:
                sides[count, 0], sides[count, 1], sides[count, 2] = side, 64 * r, 64 * c
                fetch(current, 64 * r, 64 * c, own[count])
                count += 1
        best, least = (0, 0), (1 << 60, 0)
        for step, reach in ((4, _REACH), (2, 1), (1, 1)):
            y, x = best
            for down in range(y - step * reach, y + step * reach + 1, step):
                for across in range(x - step * reach, x + step * reach + 1, step):
                    error = 0
                    for index in range(count):
                        fetch(reference, sides[index, 1] + down, sides[index, 2] + across, moved)
                        error += mismatch(own[index], moved, _BORDERS[sides[index, 0]])
                    cost = error, abs(down) + abs(across)
                    if cost < least:
                        best, least = (down, across), cost
        shifts[row, column, 0], shifts[row, column, 1] = best
        fetch(reference, 64 * row + best[0], 64 * column + best[1], moved)
        for at in range(AREA):
            current[0, pad + BLOCK * row + at // BLOCK, pad + BLOCK * column + at % BLOCK] = moved[
                at
            ]
    return shifts
