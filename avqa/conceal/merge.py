"""Block merging by residual energy (Chang, Reznik, Chen and Cosman, 2013).

FFmpeg exports neither partitions nor residuals, so both are estimated from the pictures.
"""

import numpy as np
from numpy.typing import NDArray

from avqa.conceal import compensation
from avqa.conceal.holes import Flags, by_cell, grown, pooled
from avqa.conceal.picture import Damage, Vectors, as_shifts, samplers

_THRESHOLD = 256  # For the absolute residual of 4x4 luma pixels at 8 bits.
_LARGEST, _LARGEST_TO_MERGE = 8, 2  # In cells a side.
_SAME = 0.25  # Vectors that differ by no more pixels belong to one unit.

Labels = NDArray[np.int64]
"""For each cell, a number that it shares with the others of its unit."""


def merge(damage: Damage) -> None:
    """Co-located vectors where they predicted well. Other units merge and take a neighbour's."""
    lost, vectors = by_cell(damage.lost), damage.before[0].vectors
    units, sizes = partition(vectors, lost)
    is_doubtful = np.bincount(units.ravel(), _is_unreliable(damage).ravel())[units] > 0
    is_doubtful = np.where(lost, is_doubtful, True)
    if lost.all():
        known = vectors
    else:
        known = np.where(lost[..., None], vectors, damage.vectors)
        is_doubtful &= lost | np.isnan(known[..., 0])
    groups = merged(units, sizes, is_doubtful & lost)
    means = _neighbours_mean(groups, known, ~is_doubtful)
    damage.compensate(np.where(is_doubtful[..., None] & ~np.isnan(means), means, vectors))


def partition(vectors: Vectors, lost: Flags) -> tuple[Labels, NDArray[np.int64]]:
    """The largest squares of a quadtree that move as one: each cell's unit and that unit's side."""
    rows, columns = np.indices(lost.shape)
    sizes, size = np.ones(lost.shape, np.int64), 2
    while size <= _LARGEST:
        first = rows // size * size, columns // size * size
        is_alike = (np.abs(vectors - vectors[first]) <= _SAME).all(axis=2) & (lost == lost[first])
        sizes[
            (pooled(is_alike.astype(np.int64), size) == size * size)[rows // size, columns // size]
        ] = size
        size *= 2
    return rows // sizes * sizes * lost.shape[1] + columns // sizes * sizes, sizes


def merged(units: Labels, sizes: NDArray[np.int64], is_doubtful: Flags) -> Labels:
    """Each small doubtful unit joins those like it to its right and below, once."""
    rows, columns = units.shape
    is_first = units == np.arange(units.size).reshape(units.shape)
    waiting = is_first & is_doubtful & (sizes <= _LARGEST_TO_MERGE)
    free = dict(zip(np.flatnonzero(waiting).tolist(), sizes[waiting].tolist(), strict=True))
    group = np.arange(rows * columns)
    for unit in list(free):
        if size := free.pop(unit, 0):
            has_right = unit % columns + size < columns
            for step in (size * columns, size, size * columns + size)[: 3 if has_right else 1]:
                if free.get(unit + step) == size:
                    del free[unit + step]
                    group[unit + step] = unit
    return group[units]


def _is_unreliable(damage: Damage) -> Flags:
    """The cells of the last reference that its vectors did not predict well, or that have none."""
    picture = damage.before[0]
    is_intra: Flags = np.isnan(picture.vectors[..., 0])
    if len(damage.before) < 2:
        return is_intra
    reference, luma = damage.before[1], picture.planes[0]
    shifts = as_shifts(np.nan_to_num(picture.vectors), picture.frame - reference.frame)
    predicted = luma.copy()
    compensation.move([predicted], samplers(reference)[:1], grown(damage.lost, 1), shifts)
    energy = pooled(np.abs(luma.astype(np.int32) - predicted), 4)
    return is_intra | (pooled((energy >= _THRESHOLD << damage.bits - 8).astype(np.int32), 2) > 0)


def _neighbours_mean(groups: Labels, vectors: Vectors, is_reliable: Flags) -> Vectors:
    """For each cell, the mean of the reliable vectors that touch its group; NaN without any."""
    terms = np.where(is_reliable[..., None], np.dstack((vectors, is_reliable)), 0)
    sums = np.zeros((groups.size, 3))
    for own, other in ((np.s_[1:], np.s_[:-1]), (np.s_[:-1], np.s_[1:])):
        np.add.at(sums, groups[own], terms[other])
        np.add.at(sums, groups[:, own], terms[:, other])
    with np.errstate(invalid="ignore"):
        return (sums[:, :2] / sums[:, 2:])[groups]
