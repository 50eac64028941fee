"""Numbering pictures by the best path through their stamps' evidence.

One picture's stamp can mislead: concealment copies older stamps into it, and the slices that held
its own may be lost. So a few readings of the recent past compete, and a picture gets its number
once they agree on it, or `LAG` pictures later.
"""

from collections import deque
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from avqa.align.repair import Placed
from avqa.align.signature import Signature
from avqa.video.frame import Frame

LAG = 24
"""The most pictures held back."""

_SETTLED = 3
_BEAM_WIDTH = 32
_BEAM_MARGIN = 1.6
_CANDIDATES = 6
_LOOK_BACK = 40
_WINDOW = np.arange(-_LOOK_BACK, 180)  # Shorter than every modulus.
_CODING_NOISE = 40  # A row's mean squared change, at 8 bits.

# Gains, where one clear block is worth 1.
_FURTHER_BLOCK = 0.04  # One block is nearly proof, and stale blocks come in numbers.
_OUTDATED = -0.4  # The picture also shows a later number, which it can hardly have inherited.
_GAP = -0.15
_SKIPPED_FRAME = -0.01
_PAST_THE_END = -0.7
_LATE = -0.3
_UNMARKED = -0.005  # Placing a picture without evidence.
_DISCARD = -0.05  # Free only for unstamped pictures before the first stamp.


class _Evidence(NamedTuple):
    gains: dict[int, float]
    """For the likeliest numbers."""
    is_stamped: bool
    plain: int | None = None
    """The number that every block shows clearly, if there is one."""


class _Reading(NamedTuple):
    gain: float
    top: int
    """The highest number so far."""
    used: int
    """Bit `k` says that `top - k` is taken."""
    numbers: tuple[int | None, ...]
    """Of the pictures that are still held back."""


class _Stamp:
    """One picture's, which is looked at only when needed."""

    def __init__(self, frame: Frame, signature: Signature) -> None:
        self._frame, self._signature = frame, signature
        self._matches: NDArray[np.float64] | None = None

    def shows_plainly(self, number: int) -> bool:
        find = self._signature.shows_plainly
        return self._frame.recalled(("shows", number), lambda: find(self._matched(), number))

    def evidence(self, top: int) -> _Evidence:
        return self._frame.recalled(
            ("evidence", top), lambda: _evidence(self._matched(), self._signature, top)
        )

    def _matched(self) -> NDArray[np.float64]:
        if self._matches is None:
            self._matches = self._signature.match(self._frame.luma)
        return self._matches


def read_numbers(
    frames: Iterable[Frame],
    signature: Signature,
    count: int,
    *,
    may_repeat: bool,
    plain: NDArray[np.bool_] | None = None,
) -> Iterator[Placed]:
    """Each picture with its frame number, of about `count`, or with None if it has none.

    Where the decoder `may_repeat` pictures, a copy of the one before has none, even if it has
    been through another encoder since. `plain` says which loss-free frames show their numbers
    plainly, which saves reading those that are `known_as` one.
    """
    held: deque[Frame] = deque()
    readings = [_Reading(0.0, -1, 0, ())]
    previous: tuple[Frame, int | None] | None = None
    streak = _SETTLED
    for frame in frames:
        _, top, used, _ = readings[0]
        is_plain = plain is not None and frame.known_as == top + 1 and plain[top + 1]
        stamp = _Stamp(frame, signature)
        streak = streak + 1 if is_plain or stamp.shows_plainly(top + 1) else 0
        if streak >= _SETTLED:
            # Several plain stamps in a row bear out the best reading, and end the contest.
            yield from map(Placed, held, readings[0].numbers)
            yield Placed(frame, top + 1)
            held.clear()
            readings = [_Reading(0.0, top + 1, (used << 1 | 1) & (1 << 64) - 1, ())]
            previous = frame, top + 1
            continue
        held.append(frame)
        # The window starts at the most cautious reading, as the best may have jumped wrongly.
        evidence = stamp.evidence(min(reading.top for reading in readings))
        if may_repeat and previous and _repeats(frame, evidence.plain, *previous, signature.bits):
            readings = [r._replace(numbers=(*r.numbers, None)) for r in readings]
        else:
            readings = _extend(readings, evidence, count)
        previous = frame, evidence.plain
        while held:
            number = readings[0].numbers[0]
            agreeing = [reading for reading in readings if reading.numbers[0] == number]
            if len(agreeing) < len(readings) and len(held) <= LAG:
                break
            readings = [_Reading(r.gain, r.top, r.used, r.numbers[1:]) for r in agreeing]
            yield Placed(held.popleft(), number)
    best = max(readings, key=lambda r: r.gain + (0 if r.top + 1 == count else _GAP))
    yield from map(Placed, held, best.numbers)


def _repeats(frame: Frame, number: int | None, before: Frame, its: int | None, bits: int) -> bool:
    if number is None or number != its:
        return frame.same_picture(before)
    # Concealment copies stamps too, but then the slices that arrived have changed the picture.
    change = (frame.luma[::2, ::4].astype(np.float32) - before.luma[::2, ::4]) / (1 << bits - 8)
    return bool(np.square(change).mean(axis=1).max() < _CODING_NOISE)


def _evidence(matches: NDArray[np.float64], signature: Signature, top: int) -> _Evidence:
    numbers = top + _WINDOW[max(0, _LOOK_BACK - top) :]
    by_block = signature.of_numbers(matches, numbers)
    totals = by_block.sum(axis=0)
    # After a late start or a long outage, the number is outside the window.
    spelled = None if totals.max() > 1.5 else signature.spelled_number(matches)
    if spelled is not None and not numbers[0] <= spelled <= numbers[-1]:
        return _Evidence({spelled: 1 + 5 * _FURTHER_BLOCK}, is_stamped=True, plain=spelled)
    likeliest = np.sort(np.argsort(-totals, kind="stable")[:_CANDIDATES])[::-1]
    gains, later = {}, 0.0
    for index in likeliest[totals[likeliest] > 0.03].tolist():
        total = float(totals[index])
        own = min(total, 1) + _FURTHER_BLOCK * max(total - 1, 0)
        gains[int(numbers[index])] = own * (1 + _OUTDATED * later)
        later = max(later, float(by_block[:, index].max()))
    best = int(numbers[totals.argmax()])
    plain = best if signature.shows_plainly(matches, best) else None
    return _Evidence(gains, is_stamped=later > 0.3, plain=plain)


def _extend(readings: list[_Reading], evidence: _Evidence, count: int) -> list[_Reading]:
    """The best ways to go on from `readings` by one picture, best first."""
    best: dict[tuple[int, int], _Reading] = {}
    for reading in readings:
        for gain, top, used, number in _moves(reading, evidence, count):
            rival = best.get((top, used & 0xFF))
            if rival is None or reading.gain + gain > rival.gain:
                numbers = (*reading.numbers, number)
                best[top, used & 0xFF] = _Reading(reading.gain + gain, top, used, numbers)
    ranked = sorted(best.values(), reverse=True, key=lambda reading: reading.gain)[:_BEAM_WIDTH]
    return [reading for reading in ranked if reading.gain > ranked[0].gain - _BEAM_MARGIN]


def _moves(
    reading: _Reading, evidence: _Evidence, count: int
) -> Iterator[tuple[float, int, int, int | None]]:
    """Each possible number for the next picture, after its gain and the new `top` and `used`."""
    top, used = reading.top, reading.used
    for number, gain in ({top + 1: _UNMARKED} | evidence.gains).items():
        step = number - top
        if step > 0:
            gap = _GAP + _SKIPPED_FRAME * min(step, 70) if step > 1 else 0
            gap += _PAST_THE_END * (top < count <= number)
            yield gain + gap, number, (used << min(step, 64) | 1) & (1 << 64) - 1, number
        elif step > -64 and not used >> -step & 1:
            yield gain + _LATE, top, used | 1 << -step, number
    is_lead_in = top < 0 and not evidence.is_stamped
    yield 0.0 if is_lead_in else _DISCARD, top, used, None
