"""For `best`: the guesses at each lost cell, and the evidence for each."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from avqa.conceal.holes import SIDES, Flags, by_cell, finer, grown, reaches
from avqa.conceal.picture import Damage, Vectors, as_shifts, samplers, true_motion
from avqa.conceal.sampler import (
    AREA,
    Phases,
    Sampler,
    accumulate,
    facing_hole,
    fetch,
    mismatch,
    window,
)
from avqa.conceal.search import NONE
from avqa.conceal.whole import arriving, at, passing_motion
from avqa.support.compiled import helper, lean_exact_kernel

EARLIER, LATER, SPATIAL = range(3)
"""The sources of guesses."""
_KINDS, _ERRORS, _OWN, _SHARED = 12, 6, 7, 8
FEATURES = _KINDS + 2 * _ERRORS + _OWN + _SHARED
_BATCH = 1024
_NO_SIDE = 256  # The distance in cells that stands for it.
_RIMS = facing_hole(slice(10, 12), slice(2, 14))  # A cell's two lines that touch the hole.
_FLAT = np.ones(AREA, np.uint16)
_RIM_PIXELS = int(_RIMS[0].sum())


class Guesses(NamedTuple):
    cells: NDArray[np.int64]
    guesses: NDArray[np.int32]
    """As in a `Mixture`."""
    counts: NDArray[np.int64]
    """How many guesses each cell has."""
    features: NDArray[np.float32]
    """By cell and guess."""


def sources(damage: Damage, plane: int) -> tuple[Phases, Phases, Phases]:
    """What guesses are taken from. The hole must hold the spatial guess."""
    earlier, later = damage.before[0], (damage.after or damage.before)[0]
    spatial = Sampler(damage.planes[plane], damage.bits).whole
    return samplers(earlier)[plane].halves, samplers(later)[plane].halves, spatial


def guess(damage: Damage, luma: tuple[Phases, Phases, Phases]) -> Iterator[Guesses]:
    """For all the lost cells, some at a time. `luma` are its `sources`."""
    lost, is_between = by_cell(damage.lost), bool(damage.after)
    rim = grown(lost, 2) & ~lost
    now = true_motion(damage, rim) if rim.any() else np.full((*lost.shape, 2), np.nan)
    passing, frames = passing_motion(damage, is_between=is_between)
    # A guess is checked against a second picture: the later one, or else one further back.
    second = (*damage.after, *damage.before[1:], damage.before[0])[0]
    spans = np.array([damage.frame - picture.frame for picture in (damage.before[0], second)])
    checks = samplers(second)[0].halves
    concealed = np.stack([(damage.before[0]).lost, (damage.after or damage.before)[0].lost])
    known, steps = finer(~damage.lost, 4), reaches(lost)[lost]
    steps[steps == 0] = _NO_SIDE
    everywhere = np.ascontiguousarray(np.argwhere(lost))
    for start in range(0, len(everywhere), _BATCH):
        cells, distances = everywhere[start : start + _BATCH], steps[start : start + _BATCH]
        sides = np.argsort(distances, axis=1, kind="stable")[:, :2]
        distances = np.take_along_axis(distances, sides, axis=1)
        anchors = cells[:, None] + SIDES[sides] * distances[..., None]
        kinds, vectors, surprises = _candidates(
            cells, sides, distances, anchors, now, passing, frames
        )
        shared = np.column_stack(
            (distances, surprises, np.tile([spans[0], abs(spans[1]), is_between], (len(cells), 1)))
        )
        yield Guesses(
            cells,
            *_examine(
                luma,
                checks,
                known,
                concealed,
                cells,
                np.dstack((anchors, np.where(distances < _NO_SIDE, sides, -1))),
                kinds,
                np.stack([as_shifts(vectors, span) for span in spans], axis=2),
                np.ascontiguousarray(shared),
                spans,
                1 << damage.bits - 8,
            ),
        )


def _candidates(
    cells: NDArray[np.int64],
    sides: NDArray[np.int64],
    distances: NDArray[np.int64],
    anchors: NDArray[np.int64],
    now: Vectors,
    passing: Vectors,
    frames: int,
) -> tuple[NDArray[np.int64], Vectors, Vectors]:
    """The kind of each candidate vector, those of each cell, and how unsteady the motion is.

    `anchors` are the nearest cells that arrived on each cell's two nearest `sides`.
    """
    absent = np.where(distances < _NO_SIDE, 0, np.nan)[..., None]
    along = 2 * SIDES[sides][..., ::-1]
    beside = at(now, anchors) + absent
    change = beside - arriving(passing, anchors, frames)
    closeness = np.where(np.isnan(beside), 0, 1 / distances[..., None])

    def between(pair: Vectors) -> Vectors:
        with np.errstate(invalid="ignore"):
            mean: Vectors = (np.nan_to_num(pair) * closeness).sum(axis=1) / closeness.sum(axis=1)
        return mean

    went = arriving(passing, cells, frames)
    near = [arriving(passing, cells + 2 * step, frames) for step in SIDES]
    smooth = sum(near, went) / 5
    by_kind = [
        [beside[:, 0]],
        [beside[:, 1]],
        [(at(now, anchors + sign * along) + absent)[:, k] for k in (0, 1) for sign in (1, -1)],
        [between(beside)],
        [went + change[:, 0]],
        [went + change[:, 1]],
        [went + between(change)],
        [went],
        near,
        [smooth],
        [0.6 * smooth],
        [np.zeros_like(went)],
    ]
    kinds = np.repeat(np.arange(_KINDS), [len(each) for each in by_kind])
    vectors = np.stack([each for kind in by_kind for each in kind], axis=1)
    spread = sum(np.abs(each - smooth).sum(axis=1) for each in near)
    return kinds, vectors, np.column_stack((4 * np.abs(np.nan_to_num(change)).sum(axis=2), spread))


@helper
def _log(value: float) -> float:
    return math.log(0.5 + value)


def _examine(
    luma: tuple[Phases, Phases, Phases],
    checks: Phases,
    known: Flags,
    concealed: Flags,
    cells: NDArray[np.int64],
    anchors: NDArray[np.int64],
    kinds: NDArray[np.int64],
    shifts: NDArray[np.int32],
    shared: NDArray[np.float64],
    spans: NDArray[np.int64],
    unit: int,
) -> tuple[NDArray[np.int32], NDArray[np.int64], NDArray[np.float32]]:
    """`shifts` are by cell, candidate and picture: the earlier one, and that of the `checks`."""
    copies = 2 if spans[1] < 0 else 1
    most = copies * len(kinds) + 1
    guesses, counts = np.zeros((len(cells), most, 3), np.int32), np.zeros(len(cells), np.int64)
    features = np.zeros((len(cells), most, FEATURES), np.float32)
    patches, origins = np.empty((most, AREA), np.uint16), np.empty(most, np.int64)
    scratch, sums = np.zeros((3, AREA), np.uint16), np.empty(AREA, np.int32)
    errors = np.empty((most, _ERRORS))
    pictures, candidates = (luma, checks, known, concealed), (cells, anchors, kinds, shifts, shared)
    room = patches, origins, scratch, sums, errors
    _examine_cells(pictures, candidates, copies, unit, room, guesses, counts, features)
    return guesses, counts, features


@lean_exact_kernel
def _examine_cells(
    pictures: tuple[tuple[Phases, Phases, Phases], Phases, Flags, Flags],
    candidates: tuple[NDArray[Any], ...],
    copies: int,
    unit: int,
    room: tuple[NDArray[Any], ...],
    guesses: NDArray[np.int32],
    counts: NDArray[np.int64],
    features: NDArray[np.float32],
) -> None:
    (luma, checks, known, concealed), (cells, anchors, kinds, shifts, shared) = pictures, candidates
    patches, origins, scratch, sums, errors = room
    for cell in range(len(cells)):
        found, facts = guesses[cell], features[cell]
        y, x = 32 * cells[cell, 0] - 16, 32 * cells[cell, 1] - 16
        moving = _list_distinct(kinds, shifts[cell], copies, found, origins, facts)
        count = counts[cell] = moving + (anchors[cell, 0, 2] >= 0)
        found[moving, 0] = SPATIAL
        errors.fill(0)
        sums.fill(0)
        for index in range(count):
            fetch(luma[found[index, 0]], y + found[index, 1], x + found[index, 2], patches[index])
        for index in range(0, moving, copies):
            shift = shifts[cell, origins[index], 1]
            fetch(checks, y + shift[0], x + shift[1], scratch[0])
            error = mismatch(patches[index], scratch[0], _FLAT) / AREA
            errors[index, 4] = errors[index + copies - 1, 4] = error
        for index in range(moving):
            accumulate(sums, patches[index], np.int32(65536 // moving))
        for pixel in range(AREA):
            scratch[0, pixel] = sums[pixel] + 32768 >> 16
        for index in range(count):
            errors[index, 5] = mismatch(patches[index], scratch[0], _FLAT) / AREA
        for k in range(2):
            _try_on_anchor(
                luma, known, anchors[cell, k], found[:count], scratch, errors[:, 2 * k :]
            )
        _note_errors(errors[:count], moving, unit, facts)
        _note_places(found[:count], y, x, concealed, facts)
        for which in range(-1, _SHARED):
            fact = _log(shared[cell, which]) if which >= 0 else moving / len(kinds) / copies
            for index in range(count):
                facts[index, which - _SHARED] = fact


@helper
def _list_distinct(
    kinds: NDArray[np.int64],
    shifts: NDArray[np.int32],
    copies: int,
    found: NDArray[np.int32],
    origins: NDArray[np.int64],
    facts: NDArray[np.float32],
) -> int:
    """One guess for each distinct candidate and source. Its first features are votes by kind."""
    count = 0
    for candidate in range(len(kinds)):
        down, across, index = shifts[candidate, 0, 0], shifts[candidate, 0, 1], 0
        if down == NONE:
            continue
        while index < count and (found[index, 1] != down or found[index, 2] != across):
            index += copies
        count, origins[index] = max(count, index + copies), candidate
        for source in range(copies):
            found[index + source, 0] = source
            for axis in range(2):
                found[index + source, 1 + axis] = shifts[candidate, source, axis]
            facts[index + source, kinds[candidate]] += 1
    return count


@helper
def _try_on_anchor(
    luma: tuple[Phases, Phases, Phases],
    known: Flags,
    anchor: NDArray[np.int64],
    found: NDArray[np.int32],
    scratch: NDArray[np.uint16],
    errors: NDArray[np.float64],
) -> None:
    """Each guess's error around a cell that arrived, and along that cell's rim."""
    own, moved, weights, side = scratch[0], scratch[1], scratch[2], anchor[2]
    if side < 0:
        return
    total = window(known, anchor[0], anchor[1], weights)
    y, x = 32 * anchor[0] - 16, 32 * anchor[1] - 16
    fetch(luma[SPATIAL], y, x, own)
    for index in range(len(found)):
        down, across = np.int64(found[index, 1]), np.int64(found[index, 2])
        if found[index, 0] == SPATIAL:  # How well does the picture foretell itself?
            down, across = 16 * SIDES[side, 0], 16 * SIDES[side, 1]
        fetch(luma[found[index, 0]], y + down, x + across, moved)
        errors[index, 0] = mismatch(own, moved, weights) / total
        errors[index, 1] = mismatch(own, moved, _RIMS[side]) / _RIM_PIXELS


@helper
def _note_errors(
    errors: NDArray[np.float64], moving: int, unit: int, facts: NDArray[np.float32]
) -> None:
    """Each error's logarithm, as it is and above the least among the `moving` guesses."""
    for which in range(_ERRORS):
        least = np.inf
        for index in range(len(errors)):
            facts[index, _KINDS + which] = _log(errors[index, which] / unit)
            if index < moving:
                least = min(least, facts[index, _KINDS + which])
        for index in range(len(errors)):
            facts[index, _KINDS + _ERRORS + which] = facts[index, _KINDS + which] - least


@helper
def _note_places(
    found: NDArray[np.int32], y: int, x: int, concealed: Flags, facts: NDArray[np.float32]
) -> None:
    """How far each guess has moved, how unusual that is, and what kind of place it comes from."""
    first, votes, mean_y, mean_x = _KINDS + 2 * _ERRORS, 0.0, 0.0, 0.0
    for index in range(len(found)):
        for kind in range(_KINDS if found[index, 0] == EARLIER else 0):
            vote = facts[index, kind]
            votes += vote
            mean_y, mean_x = mean_y + vote * found[index, 1], mean_x + vote * found[index, 2]
    for index in range(len(found)):
        source = found[index, 0]
        if source != SPATIAL:
            down, across = found[index - source, 1], found[index - source, 2]
            row, column = (y + 32 + found[index, 1]) >> 6, (x + 32 + found[index, 2]) >> 6
            is_inside = 0 <= row < concealed.shape[1] and 0 <= column < concealed.shape[2]
            facts[index, first] = _log(float(abs(down) + abs(across)))
            facts[index, first + 1] = _log(
                abs(down - mean_y / votes) + abs(across - mean_x / votes)
            )
            facts[index, first + 2] = not is_inside
            facts[index, first + 3] = is_inside and concealed[source, row, column]
        facts[index, first + 4], facts[index, first + 5] = source == LATER, source == SPATIAL
