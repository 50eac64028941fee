"""For how long the viewer of a recording saw each of the source's frames."""

from typing import NamedTuple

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
_DOUBT = 3  # So many frames off may a picture be placed in a scene that barely moves.


class Looks(NamedTuple):
    """What limits the timing of pictures that were told apart by their looks."""

    is_faint: NDArray[np.bool_]
    """For each frame: whether the step to it is near the noise, or either picture is unsure."""
    is_still: NDArray[np.bool_]
    """For each frame: whether it is so like the one before that its picture is in doubt."""
    is_replay: NDArray[np.bool_]
    """For each picture: whether it plays the source out of turn."""

    def from_frame(self, first: int) -> "Looks":
        return Looks(self.is_faint[first:], self.is_still[first:], self.is_replay)


def seen_durations(
    numbers: Numbers,
    count: int,
    clocks: tuple[Clock, Clock],
    fps: float,
    looks: Looks | None,
) -> tuple[Durations, Durations]:
    """How long each stayed, and how long the missing frames alone would have made it stay.

    The `clocks` have watched the source and the video.
    """
    shown = repair.shown(numbers, count)
    pictures = np.flatnonzero(shown != UNPLACED)
    frames, times_s = shown[pictures], clocks[1].times_s
    if repair.is_in_order(numbers, count):
        pictures = frames
    elif clocks[1].is_made_up:  # A player gives no time to a picture that comes too late.
        is_late = (numbers != UNPLACED) & (shown == UNPLACED)
        times_s = times_s[np.arange(len(numbers)) - np.cumsum(is_late)]
    if looks and looks.is_replay.any():  # The picture moves on meanwhile.
        times_s = times_s - np.append(0, np.cumsum(np.diff(times_s) * looks.is_replay[:-1]))
    steps = np.diff(np.concatenate(([0], frames[1:], [count]))).astype(float)
    took, meant = (np.diff(each) * fps for each in (times_s[pictures], clocks[0].times_s[frames]))
    # A pause in the source's own timestamps is no stall.
    stayed = np.maximum(took - (meant - steps[:-1]).clip(min=0), np.minimum(took, steps[:-1]))
    excess = np.append(np.where(took <= 0, 0, stayed - steps[:-1]), 0)
    is_as_meant = np.append(np.abs(took - meant) < _JUDDER, True)
    excess[0] = 0  # Waiting for the start is no stall, and nor is lingering after the end.
    if looks:
        is_faint = np.append(looks.is_faint[frames[1:]], True) & (steps == 1)
        excess[is_faint] = _net(excess[is_faint], np.cumsum(~is_faint)[is_faint])
        # An encoder refines a calm scene over its repeats, so any of them may match best.
        is_refined = len(numbers) > 1.2 * count and is_faint.mean() > 0.1
        is_as_meant |= (is_faint | is_refined) & (excess < _DOUBT)
    excess[is_as_meant] = 0
    if looks:
        scenes = np.append(0, np.cumsum(~looks.is_still[frames[1:]]))
        excess = _net(excess, scenes)
        for end in (scenes == 0, scenes == scenes[-1]):
            excess[end] *= end.sum() == 1
    _hold_over_gaps(excess, steps)
    return steps + excess.round(6), steps


def _net(excess: Durations, scenes: NDArray[np.int64]) -> Durations:
    """Within each scene the pictures' places are guesses, and only their sum is known."""
    excess, edges = excess.copy(), np.flatnonzero(np.diff(scenes, prepend=-1, append=-1))
    for run in np.flatnonzero(np.diff(edges) > 1).tolist():
        part = excess[edges[run] : edges[run + 1]]
        order, early = np.argsort(part), -part[part < 0].sum()
        late = part[order].clip(min=0)
        part[order] = np.minimum(late, (late.cumsum() - early).clip(min=0))
    return excess


def _hold_over_gaps(excess: Durations, steps: Durations) -> None:
    """Missing frames are a freeze even if the file closes the gap, unless they make up a stall."""
    behind = 0.0
    for index in np.flatnonzero((excess >= STALL) | ((steps > 1) & (excess < 0))).tolist():
        excess[index] = max(excess[index], -behind)
        behind += excess[index]
