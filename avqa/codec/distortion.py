"""The expected distortion under random loss with `copy` concealment, from one loss-free decode.

This is the recursion of section 5.1.1 of Chang (2014): source, propagated and concealment terms
for each block, carried along the vectors. Chang adds errors as if they were unrelated, but the
errors of losses in a row point the same way. So the propagated term has two parts here: the mean
error of each pixel, and the variance around it of each cell.
"""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from avqa.bitstream.index import Stream
from avqa.codec.analysis import Analysed
from avqa.conceal.holes import BLOCK, CELL, finer
from avqa.conceal.picture import Picture, as_shifts
from avqa.conceal.sampler import AREA, Phases, Sampler, fetch
from avqa.conceal.search import Shifts
from avqa.support.compiled import exact_kernel, helper
from avqa.video.frame import Plane

Map = NDArray[np.float64]
_ZERO, _STEPS = 8192, 16  # Mean errors are kept as samples of 14 bits, to be moved like pictures.


class Errors(NamedTuple):
    """Against the loss-free decode, at the scale of 8 bits."""

    mean: NDArray[np.float32]
    """By pixel."""
    variance: Map
    """By cell."""


class _Expected(NamedTuple):
    error: NDArray[np.float32]
    sampler: Sampler
    variance: Map
    energy: Map
    """Of the mean error, by cell."""


class Distortion:
    """Takes pictures in decoding order. `slices` has a number for each cell's slice."""

    def __init__(self, *, constrains_intra: bool) -> None:
        self._constrains_intra = constrains_intra
        self._known: dict[int, _Expected] = {}

    def inherited(self, each: Analysed, slices: NDArray[np.int64]) -> Errors:
        """What the next picture would show if all of it arrived."""
        error = np.zeros(each.picture.planes[0].shape, np.float32)
        variance = np.zeros(slices.shape)
        if each.exported is None or not each.before:
            return Errors(error, variance)
        pictures = [*each.before, *[each.before[0]] * 2][:3]
        pictures.append((each.after or each.before)[0])
        references = [self._known[picture.frame] for picture in pictures]
        earlier, later, _ = each.prediction
        phases = tuple(reference.sampler.halves for reference in references)
        maps = np.array([(reference.variance, reference.energy) for reference in references])
        shifts, is_inter = as_shifts(each.vectors, 1), (earlier >= 0) | later
        if self._constrains_intra:  # As if each cell were a slice.
            slices = np.arange(slices.size).reshape(slices.shape)
        if carried := _carry(phases, maps, shifts, earlier, later, slices, error, variance):
            # Interpolation smooths errors away. The variance loses the share that the mean does.
            variance *= min(1, energy(error)[is_inter].sum() / carried)
        return Errors(error, variance)

    def add(
        self, each: Analysed, slices: NDArray[np.int64], lost: Map, *, is_reference: bool = True
    ) -> Errors:
        """What the next picture shows, where each cell has that chance to be `lost`."""
        error, variance = self.inherited(each, slices)
        if each.before:
            earlier = self._known[each.before[0].frame]
            step = luma_of(each.before[0]) + earlier.error - (luma_of(each.picture) + error)
            variance += lost * (earlier.variance - variance + (1 - lost) * energy(step))
            step.reshape(len(lost), CELL, -1)[:] *= lost.repeat(CELL, axis=1)[:, None]
            error += step
        if is_reference:
            samples = Sampler((error * _STEPS + (_ZERO + 0.5)).astype(np.uint16), 14)
            self._known[each.picture.frame] = _Expected(error, samples, variance, energy(error))
            if len(self._known) > 8:
                del self._known[next(iter(self._known))]
        return Errors(error, variance)


def luma_of(picture: Picture) -> NDArray[np.float32]:
    """At the scale of 8 bits."""
    return np.multiply(picture.planes[0], 2.0 ** (8 - picture.bits), dtype=np.float32)


def expected_mse(
    stream: Stream,
    pictures: Iterable[Analysed],
    source: Iterator[Plane],
    chances: NDArray[np.float64],
    *,
    constrains_intra: bool,
) -> NDArray[np.float64]:
    """For each frame, the luma MSE at the scale of 8 bits: without loss, and then with it.

    `chances` are those of losing each NAL unit.
    """
    found = np.zeros((2, stream.frame_count))
    edges = np.append(stream.pictures["first_unit"], len(chances))
    distortion = Distortion(constrains_intra=constrains_intra)
    originals: dict[int, Plane] = {}
    numbered = enumerate(source)
    for each in pictures:
        frame, unit = each.picture.frame, np.float32(2.0 ** (8 - each.picture.bits))
        units = np.arange(*edges[each.index : each.index + 2])
        owners = np.repeat(units, stream.units["blocks"][units]).reshape(each.qp.shape)
        slices = finer(owners, BLOCK // CELL)
        is_reference = stream.pictures["is_reference"][each.index]
        error, variance = distortion.add(each, slices, chances[slices], is_reference=is_reference)
        while frame not in originals:
            number, luma = next(numbered)
            originals[number] = luma * unit
        rows, columns = (original := originals.pop(frame)).shape
        spread = variance[: -(-rows // CELL), : -(-columns // CELL)].mean()
        coding = luma_of(each.picture)[:rows, :columns] - original
        found[0, frame] = np.square(coding).mean()
        found[1, frame] = np.square(coding + error[:rows, :columns]).mean() + spread
    return found


def energy(values: NDArray[np.float32]) -> Map:
    """The mean square by cell."""
    rows = np.square(values).reshape(-1, CELL, values.shape[1]).sum(axis=1)
    return np.asarray(sum(rows[:, x::CELL] for x in range(CELL)) / CELL**2, np.float64)


@helper
def _sampled(variance: Map, y: float, x: float) -> float:
    """Weighted by how much of each cell a cell at that place covers."""
    rows, columns = variance.shape
    y, x = min(max(y, 0.0), rows - 1.0), min(max(x, 0.0), columns - 1.0)
    top, left = int(y), int(x)
    below, right = min(top + 1, rows - 1), min(left + 1, columns - 1)
    upper = variance[top, left] + (x - left) * (variance[top, right] - variance[top, left])
    lower = variance[below, left] + (x - left) * (variance[below, right] - variance[below, left])
    return float(upper + (y - top) * (lower - upper))


@exact_kernel
def _carry(
    phases: tuple[Phases, ...],
    maps: Map,
    shifts: Shifts,
    earlier: NDArray[np.int8],
    later: NDArray[np.bool_],
    slices: NDArray[np.int64],
    error: NDArray[np.float32],
    variance: Map,
) -> float:
    """Gives the energy of the mean error in the places that the vectors point at."""
    patch, carried = np.empty(AREA, np.uint16), 0.0
    for row in range(variance.shape[0]):
        for column in range(variance.shape[1]):
            top, left = CELL * row, CELL * column
            used = int(earlier[row, column] >= 0) + int(later[row, column])
            for way, index in enumerate(
                (np.int64(earlier[row, column]), 4 * later[row, column] - 1)
            ):
                if index < 0:
                    continue
                y, x = 4 * top + shifts[way, row, column, 0], 4 * left + shifts[way, row, column, 1]
                variance[row, column] += _sampled(maps[index, 0], y / 32, x / 32) / used
                carried += _sampled(maps[index, 1], y / 32, x / 32) / used
                fetch(phases[index], y, x, patch)
                for j in range(CELL):
                    for i in range(CELL):
                        moved = np.float32(patch[BLOCK * j + i]) - _ZERO
                        error[top + j, left + i] += moved / (_STEPS * used)
            if used:
                continue
            # An intra block is predicted from its neighbours in the slice, errors and all.
            for r, c in ((row - 1, column), (row, column - 1)):
                if min(r, c) >= 0 and slices[r, c] == slices[row, column]:
                    level = error[CELL * r : CELL * (r + 1), CELL * c : CELL * (c + 1)].mean()
                    error[top : top + CELL, left : left + CELL] += level / 2
                    variance[row, column] += variance[r, c] / 2
    return carried
