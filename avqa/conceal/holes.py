"""The geometry of lost areas, on a grid of any block size."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Flags = NDArray[np.bool_]

BLOCK = 16
"""The side of the blocks that are lost or not, in luma pixels."""
CELL = 8
"""The side of the cells that have a vector each."""
SIDES = np.array([(-1, 0), (1, 0), (0, -1), (0, 1)])
"""Up, down, left and right, as steps down and across."""


def finer(grid: NDArray[Any], times: int) -> NDArray[Any]:
    """Each entry as a square of so many entries a side."""
    return grid.repeat(times, axis=0).repeat(times, axis=1)


def by_cell(blocks: Flags) -> Flags:
    """The flag of each cell's block."""
    return finer(blocks, BLOCK // CELL)


def pooled(grid: NDArray[Any], times: int) -> NDArray[Any]:
    """The sum of each square of so many entries a side. Those at the edges may be smaller."""
    for axis in (0, 1):
        grid = np.add.reduceat(grid, np.arange(0, grid.shape[axis], times), axis)
    return grid


def rings(lost: Flags) -> NDArray[np.int64]:
    """For each block, the steps to the nearest that is not lost. Huge if all are."""
    steps = np.where(lost, 1 << 30, 0)
    for _ in range(2):
        places = np.arange(steps.shape[1])
        from_left = np.minimum.accumulate(steps - places, axis=1) + places
        from_right = np.minimum.accumulate((steps + places)[:, ::-1], axis=1)[:, ::-1] - places
        steps = np.minimum(from_left, from_right).T
    return np.ascontiguousarray(steps)


def grown(flags: Flags, steps: int) -> Flags:
    """The flagged blocks, and those within so many steps of one."""
    return rings(~flags) <= steps


def reaches(lost: Flags) -> NDArray[np.int64]:
    """For each block and each of the `SIDES`, the steps straight to one that is not lost, or 0."""

    def upwards(flags: Flags) -> NDArray[np.int64]:
        places = np.arange(len(flags))[:, None]
        last = np.maximum.accumulate(np.where(flags, -1, places))
        return np.where(last < 0, 0, places - last)

    across = lost.T
    return np.ascontiguousarray(
        np.stack(
            (
                upwards(lost),
                upwards(lost[::-1])[::-1],
                upwards(across).T,
                upwards(across[::-1])[::-1].T,
            ),
            axis=-1,
        )
    )
