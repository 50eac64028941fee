"""For how long the viewer of a recording saw each of the source's frames."""

import numpy as np
from numpy.typing import NDArray

from avqa.align import repair
from avqa.align.repair import UNPLACED, Numbers
from avqa.align.timestamps import Clock

Durations = NDArray[np.float64]
"""For each frame that is shown, in frame times of the source."""

STALL = 2
"""A frame that stays so much longer than the source has it is no mere change of frame rate."""

_JUDDER = 0.75  # Less than this comes of rounded timestamps, or of showing at another frame rate.


def seen_durations(
    numbers: Numbers,
    count: int,
    clocks: tuple[Clock, Clock],
    fps: float,
    is_still: NDArray[np.bool_] | None,
) -> tuple[Durations, Durations]:
    """How long each stayed, and how long the missing frames alone would have made it stay.

    The `clocks` have watched the source and the video. `is_still` flags the frames that look like
    the one before, where the pictures were told apart by their looks.
    """
    shown = repair.shown(numbers, count)
    pictures = np.flatnonzero(shown != UNPLACED)
    frames, times_s = shown[pictures], clocks[1].times_s
    if repair.is_in_order(numbers, count):
        pictures = frames
    elif clocks[1].is_made_up:  # A player gives no time to a picture that comes too late.
        is_late = (numbers != UNPLACED) & (shown == UNPLACED)
        times_s = times_s[np.arange(len(numbers)) - np.cumsum(is_late)]
    steps = np.diff(np.concatenate(([0], frames[1:], [count]))).astype(float)
    took, meant = (np.diff(each) * fps for each in (times_s[pictures], clocks[0].times_s[frames]))
    # A pause in the source's own timestamps is no stall.
    stayed = np.maximum(took - (meant - steps[:-1]).clip(min=0), np.minimum(took, steps[:-1]))
    is_as_meant = (np.abs(took - meant) < _JUDDER) | (took <= 0)
    excess = np.append(np.where(is_as_meant, 0, stayed - steps[:-1]), 0)
    excess[0] = 0  # Waiting for the start is no stall, and nor is lingering after the end.
    if is_still is not None:
        _net_out(excess, is_still[frames])
    _hold_over_gaps(excess, steps)
    return steps + excess.round(6), steps


def _net_out(excess: Durations, is_still: NDArray[np.bool_]) -> None:
    """Within a still scene the pictures' places are guesses, and only their sum is known."""
    starts = np.flatnonzero(~is_still[1:]) + 1
    edges = np.concatenate(([0], starts, [len(excess)]))
    for run in np.flatnonzero(np.diff(edges) > 1).tolist():
        part = excess[edges[run] : edges[run + 1]]
        order, early = np.argsort(part), -part[part < 0].sum()
        late = part[order].clip(min=0)
        is_at_an_end = run in (0, len(starts))
        part[order] = 0 if is_at_an_end else np.minimum(late, (late.cumsum() - early).clip(min=0))


def _hold_over_gaps(excess: Durations, steps: Durations) -> None:
    """Missing frames are a freeze even if the file closes the gap, unless they make up a stall."""
    behind = 0.0
    for index in np.flatnonzero((excess >= STALL) | ((steps > 1) & (excess < 0))).tolist():
        excess[index] = max(excess[index], -behind)
        behind += excess[index]
