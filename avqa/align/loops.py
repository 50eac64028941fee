"""Noticing that a recording plays its source in a loop, or that the source is one."""

import numpy as np
from numpy.typing import NDArray

from avqa.align import likeness
from avqa.align.repair import UNPLACED, Numbers
from avqa.support.spool import Spool

_LEAST_RUN, _CHUNK = 6, 2048


def replayed(numbers: Numbers, nearest: Numbers, errors: NDArray[np.float32]) -> int:
    """Of pictures that are no repeats: how many lack a number, but follow the source as well."""
    is_placed = numbers != UNPLACED
    if not is_placed.any():
        return 0
    reached = np.maximum.accumulate(numbers)
    is_stray = ~is_placed & (np.abs(nearest - reached) > _LEAST_RUN // 2)
    is_stray &= errors < np.median(errors[is_placed]) + 0.5
    goes_on = is_stray[1:] & is_stray[:-1] & np.isin(np.diff(nearest), (1, 2))
    count = int(goes_on.sum())
    is_many = count >= max(_LEAST_RUN, (~is_placed[1:] & ~is_placed[:-1]).sum() / 4)
    return count + 1 if is_many else 0


def in_motion(numbers: Numbers, is_new: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """The pictures in those runs without a number in which many are no repeats."""
    is_left = numbers == UNPLACED
    runs = np.cumsum(~is_left)
    moves = np.bincount(runs, is_left & is_new) > np.bincount(runs, is_left) / 4
    flags: NDArray[np.bool_] = is_left & moves[runs]
    return flags


def period(prints: Spool, numbers: Numbers) -> int | None:
    """That of the source's fingerprints, if the video lacks half of it or more in one piece."""
    placed = numbers[numbers != UNPLACED]
    gap = int(np.diff(placed, prepend=-1, append=len(prints)).max()) - 1
    if gap < _LEAST_RUN or len(placed) < _LEAST_RUN:
        return None
    twins = [_twin(prints, int(placed[len(placed) * k // 4])) for k in (1, 2, 3)]
    return twins[0] if len(set(twins)) == 1 and 0 < twins[0] <= 2 * gap else None


def _twin(prints: Spool, number: int) -> int:
    """How far it is to the nearest frame that looks the same after the scene has moved on."""
    parts = (prints.rows(at, at + _CHUNK) for at in range(0, len(prints), _CHUNK))
    distances = np.concatenate([likeness.squared_distances(p, prints[number]) for p in parts])
    found = []
    for onwards in (distances[number:], distances[number::-1]):
        furthest = np.maximum.accumulate(onwards)
        is_back = (onwards < furthest / 50) & (furthest > 256 * prints[number].size)
        if is_back.any():
            first = int(is_back.argmax())
            found.append(first + int(onwards[first : first + first // 2 + 1].argmin()))
    return min(found, default=0)
