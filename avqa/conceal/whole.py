"""Concealment that needs nothing of the damaged picture, so that all of it may be lost."""

import numpy as np
from numpy.typing import NDArray

from avqa.conceal.compensation import WHOLE, Mixture, overlap
from avqa.conceal.holes import CELL, by_cell, grown
from avqa.conceal.picture import Damage, Vectors, as_shifts, samplers, true_motion

_MARGIN = 3  # In cells: how far from the hole motion is looked for.


def extrapolate(damage: Damage) -> None:
    """All that moved into the last reference picture goes on as it went."""
    _along_motion(damage, is_between=False)


def interpolate(damage: Damage) -> None:
    """The references on both sides, each moved part of the way to the other."""
    _along_motion(damage, is_between=True)


def passing_motion(damage: Damage, *, is_between: bool) -> tuple[Vectors, int]:
    """Motion near the hole, and how many frames before the damage lies the picture that has it."""
    wanted = grown(by_cell(damage.lost), _MARGIN)
    picture = damage.after[0] if is_between else damage.before[0]
    field = true_motion(picture, wanted, damage.before[0] if is_between else None)
    return field, damage.frame - picture.frame


def at(field: Vectors, cells: NDArray[np.int64]) -> Vectors:
    """The vectors of these cells. One outside the picture has that of the nearest."""
    rows, columns, _ = field.shape
    places = np.ravel_multi_index((cells[..., 0], cells[..., 1]), (rows, columns), mode="clip")
    return field.reshape(-1, 2).take(places, axis=0)


def arriving(field: Vectors, cells: NDArray[np.int64], frames: int) -> Vectors:
    """The vectors of the things that reach these cells after so many frames."""
    vectors = np.nan_to_num(at(field, cells))
    for _ in range(2):
        found = at(field, cells + np.rint(vectors * (frames / CELL)).astype(np.int64))
        vectors = np.where(np.isnan(found), vectors, found)
    return vectors


def _along_motion(damage: Damage, *, is_between: bool) -> None:
    cells = np.ascontiguousarray(np.argwhere(by_cell(damage.lost)))
    field, frames = passing_motion(damage, is_between=is_between)
    vectors = arriving(field, cells, frames)
    pictures = damage.before[0], (damage.after if is_between else damage.before)[0]
    spans = [damage.frame - picture.frame for picture in pictures]
    guesses = np.empty((len(cells), 2, 3), np.int32)
    for source, span in enumerate(spans):
        guesses[:, source, 0], guesses[:, source, 1:] = source, as_shifts(vectors, span)
    later = round(WHOLE * spans[0] / (spans[0] - spans[1])) if is_between else 0
    mixture = Mixture(
        cells, guesses, np.tile(np.array([WHOLE - later, later], np.int32), (len(cells), 1))
    )
    for plane, first, second in zip(damage.planes, *map(samplers, pictures), strict=True):
        overlap(
            plane, damage.bits, (first.halves, second.halves, second.halves), damage.lost, mixture
        )
