"""Filling lost blocks with moved pieces of other pictures."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from avqa.conceal.holes import BLOCK, CELL, SIDES, Flags
from avqa.conceal.sampler import AREA, Phases, Sampler, accumulate, fetch
from avqa.conceal.search import Shifts
from avqa.support.compiled import exact_kernel, helper

WHOLE = 256
"""The sum of a cell's weights."""
_SEAM_DECAY = 0.8


class Mixture(NamedTuple):
    """For some cells, a few guesses each at where they came from."""

    cells: NDArray[np.int64]
    """The row and the column of each."""
    guesses: NDArray[np.int32]
    """By cell and guess: the source, and quarters of a luma pixel down and across."""
    weights: NDArray[np.int32]


def move(
    planes: Sequence[NDArray[Any]], reference: Sequence[Sampler], lost: Flags, shifts: Shifts
) -> None:
    """Copy squares that do not overlap, one for each of the `shifts`."""
    for plane, sampler in zip(planes, reference, strict=True):
        phases = sampler.halves if shifts.any() else sampler.whole
        _move(plane, phases, lost, shifts)


def overlap(
    plane: NDArray[Any],
    bits: int,
    sources: tuple[Phases, Phases, Phases],
    lost: Flags,
    mixture: Mixture,
    seam_gain: float = 0.0,
) -> None:
    """Blend patches of twice the cells' size. The mixture must cover the `lost` blocks.

    Where they miss the pixels around the hole, `seam_gain` of that error is carried into it.
    """
    height, width = plane.shape[0] // lost.shape[0], plane.shape[1] // lost.shape[1]
    sums = np.zeros((2, plane.shape[0] + height, plane.shape[1] + width), np.int32)
    _overlap(sums, sources, *mixture, height, width)
    _settle(plane, sums, lost, np.argwhere(lost).copy(), seam_gain, (1 << bits) - 1)


@helper
def _scaled(quarters: Any, side: int) -> Any:
    """A luma shift in a plane whose blocks have this side. Halves round to even."""
    return quarters if side == BLOCK else quarters + (quarters >> 1 & 1) >> 1


@exact_kernel
def _move(plane: NDArray[Any], phases: Phases, lost: Flags, shifts: Shifts) -> None:
    rows, columns, _ = shifts.shape
    times, height, width = rows // len(lost), len(plane) // rows, plane.shape[1] // columns
    patch = np.empty(AREA, np.uint16)
    for row in range(rows):
        for column in range(columns):
            if lost[row // times, column // times]:
                y, x = row * height, column * width
                down = _scaled(np.int64(shifts[row, column, 0]), height * times)
                across = _scaled(np.int64(shifts[row, column, 1]), width * times)
                fetch(phases, 4 * y + down, 4 * x + across, patch)
                for line in range(height):
                    for pixel in range(width):
                        plane[y + line, x + pixel] = patch[BLOCK * line + pixel]


@exact_kernel
def _overlap(
    sums: NDArray[np.int32],
    sources: tuple[Phases, Phases, Phases],
    cells: NDArray[np.int64],
    guesses: NDArray[np.int32],
    weights: NDArray[np.int32],
    height: int,
    width: int,
) -> None:
    """Add up weighted samples and their weights, in planes that start half a block outside."""
    patch, mixed, tent = (
        np.empty(AREA, np.uint16),
        np.empty(AREA, np.int32),
        np.empty(AREA, np.int32),
    )
    for at in range(AREA):
        line, pixel = divmod(at, BLOCK)
        tent[at] = (2 * min(line, height - 1 - line) + 1) * (2 * min(pixel, width - 1 - pixel) + 1)
    for index in range(len(cells)):
        y = (CELL * cells[index, 0] - CELL // 2) * height // BLOCK
        x = (CELL * cells[index, 1] - CELL // 2) * width // BLOCK
        mixed[:] = 0
        for guess in range(weights.shape[1]):
            if weights[index, guess]:
                down = _scaled(np.int64(guesses[index, guess, 1]), height)
                across = _scaled(np.int64(guesses[index, guess, 2]), width)
                fetch(sources[guesses[index, guess, 0]], 4 * y + down, 4 * x + across, patch)
                accumulate(mixed, patch, weights[index, guess])
        for line in range(height):
            for pixel in range(width):
                at, row, column = (
                    BLOCK * line + pixel,
                    y + height // 2 + line,
                    x + width // 2 + pixel,
                )
                sums[0, row, column] += tent[at] * mixed[at]
                sums[1, row, column] += tent[at] * WHOLE


@exact_kernel
def _settle(
    plane: NDArray[Any],
    sums: NDArray[np.int32],
    lost: Flags,
    blocks: NDArray[np.intp],
    seam_gain: float,
    peak: int,
) -> None:
    rows, columns = lost.shape
    height, width = len(plane) // rows, plane.shape[1] // columns
    block, errors = np.empty((height, width)), np.empty(BLOCK)
    values, totals = sums[0, height // 2 :, width // 2 :], sums[1, height // 2 :, width // 2 :]
    for index in range(len(blocks)):
        row, column = blocks[index, 0], blocks[index, 1]
        top, left = row * height, column * width
        for y in range(height):
            for x in range(width):
                block[y, x] = values[top + y, left + x] / totals[top + y, left + x]
        for side in range(4 if seam_gain else 0):
            down, across = SIDES[side, 0], SIDES[side, 1]
            r, c = row + down, column + across
            if not (0 <= r < rows and 0 <= c < columns) or lost[r, c]:
                continue
            length, depth = (width, height) if down else (height, width)
            edge = depth - 1 if down + across > 0 else 0
            for k in range(length):
                y, x = (top + edge + down, left + k) if down else (top + k, left + edge + across)
                errors[k] = seam_gain * (plane[y, x] - values[y, x] / totals[y, x])
            for step in range(depth):
                inside, before = abs(edge - step), errors[0]
                for k in range(length):
                    blurred = (before + 2 * errors[k] + errors[min(k + 1, length - 1)]) / 4
                    before, errors[k] = errors[k], _SEAM_DECAY * blurred
                    block[inside if down else k, k if down else inside] += blurred
        for y in range(height):
            for x in range(width):
                plane[top + y, left + x] = min(max(int(block[y, x] + 0.5), 0), peak)
