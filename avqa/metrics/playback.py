"""What a viewer would notice over time: freezes, damaged stretches, and an opinion score."""

from collections import deque
from dataclasses import dataclass, field
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

_MOS_STEPS_DB = (20, 25, 31, 37)
_HISTORY = 30
_DIP_DB, _DIP_SPAN = 4.0, 120


@dataclass(frozen=True, eq=False)
class Playback:
    freeze_count: int
    freeze_total_s: float
    freeze_longest_s: float
    harmonic_fps: float
    damaged_share: float
    """Of the source's frames: those that are missing or damaged."""
    damaged_is_estimate: bool
    """True where no loss-free decode is at hand to compare with."""
    mos: float
    """EvalVid's mean opinion score, from 1 to 5."""
    is_damaged: NDArray[np.bool_] = field(repr=False)
    """For each frame: whether it counts in `damaged_share`."""


def playback(
    missing: NDArray[np.int64],
    damaged: NDArray[np.bool_],
    psnr_y: NDArray[np.float64],
    fps: Fraction,
    *,
    damaged_is_estimate: bool,
    durations: NDArray[np.float64] | None = None,
) -> Playback:
    """The summary for a source whose frames have these flags and luma scores.

    `durations` are those of `display_durations`, where more is known of them than what is missing.
    """
    if durations is None:
        durations = display_durations(missing, len(psnr_y)).astype(float)
    frozen_s = [float(Fraction(frames) / fps) for frames in freezes(durations, fps)]
    affected = damaged.copy()
    affected[missing] = True
    return Playback(
        freeze_count=len(frozen_s),
        freeze_total_s=float(sum(frozen_s)),
        freeze_longest_s=max(frozen_s, default=0.0),
        harmonic_fps=float(fps * Fraction(durations.sum()) / Fraction(np.square(durations).sum())),
        damaged_share=float(affected.mean()),
        damaged_is_estimate=damaged_is_estimate,
        mos=float(evalvid_mos(psnr_y).mean()),
        is_damaged=affected,
    )


def display_durations(missing: NDArray[np.int64], count: int) -> NDArray[np.int64]:
    """For how many frame times each picture stays. The first also covers a late start."""
    starts = np.delete(np.arange(count), missing)[1:]
    return np.diff(np.concatenate(([0], starts, [count])))


def freezes(durations: NDArray[np.float64], fps: Fraction) -> list[float]:
    """The durations that libwebrtc counts as freezes, in frame times.

    One is at least three times the mean of the last 30, itself included, and 150 ms more than
    that mean. The time before the clip counts as played smoothly.
    """
    recent, total, found = deque([1.0] * _HISTORY), float(_HISTORY), []
    for duration in durations.tolist():
        total += duration - recent.popleft()
        recent.append(duration)
        if duration > 1:
            mean = Fraction(total) / _HISTORY
            if duration >= max(3 * mean, mean + Fraction(150, 1000) * fps):
                found.append(duration)
    return found


def evalvid_mos(psnr_y: NDArray[np.float64]) -> NDArray[np.intp]:
    """Above 37, 31, 25 and 20 dB a frame gets 5, 4, 3 and 2, else 1."""
    return 1 + np.searchsorted(_MOS_STEPS_DB, psnr_y, side="left")


def dips(psnr_y: NDArray[np.float64]) -> NDArray[np.bool_]:
    """Frames 4 dB or more under the upper decile of their stretch of about 120 frames."""
    stretches = np.array_split(psnr_y, max(1, round(len(psnr_y) / _DIP_SPAN)))
    return np.concatenate(
        [part <= np.percentile(part, 90, method="lower") - _DIP_DB for part in stretches]
    )
