"""Numbering pictures by when they are shown, or by their order."""

from array import array
from collections.abc import Iterable, Iterator
from fractions import Fraction

import numpy as np
from numpy.typing import NDArray

from avqa.align.repair import UNPLACED, Numbers, Placed
from avqa.video.frame import Frame


def number_at(frame: Frame, fps: float) -> int | None:
    """The frame of a constant-rate source that is shown at the picture's time."""
    return None if frame.time_s is None else round(frame.time_s * fps)


def by_timestamp(frames: Iterable[Frame], fps: float) -> Iterator[Placed]:
    """For pictures whose clock starts with the source's first frame."""
    return (Placed(frame, number_at(frame, fps)) for frame in frames)


def by_order(frames: Iterable[Frame]) -> Iterator[Placed]:
    """The first picture is frame 0, the second frame 1, and so on."""
    return (Placed(frame, number) for number, frame in enumerate(frames))


class Clock:
    """Keeps the times of the frames that pass. One without a time follows the last at `fps`."""

    def __init__(self, fps: Fraction) -> None:
        self.untimed = 0
        self._step_s = 1 / float(fps)
        self._times = array("d")

    def watch(self, frames: Iterable[Frame]) -> Iterator[Frame]:
        for frame in frames:
            following = self._times[-1] + self._step_s if self._times else 0.0
            self._times.append(following if frame.time_s is None else frame.time_s)
            self.untimed += frame.time_s is None
            yield frame

    @property
    def is_made_up(self) -> bool:
        return self.untimed == len(self._times)

    @property
    def times_s(self) -> NDArray[np.float64]:
        return np.array(self._times)

    @property
    def has_gaps(self) -> bool:
        return bool((np.diff(self.times_s) > 1.5 * self._step_s).any())


def nearest(times_s: NDArray[np.float64], source_s: NDArray[np.float64]) -> Numbers:
    """For each picture, the source frame nearest in time. Of rivals for one, the nearest wins."""
    source_s = np.maximum.accumulate(source_s)
    half_s = float(np.median(np.diff(source_s))) / 2 if len(source_s) > 1 else 0.01
    numbers = np.searchsorted((source_s[:-1] + source_s[1:]) / 2, times_s).astype(np.int64)
    errors = np.abs(times_s - source_s[numbers]).round(6)
    ranked = np.lexsort((errors, numbers))
    numbers[ranked[1:][np.diff(numbers[ranked]) == 0]] = UNPLACED
    numbers[(times_s > source_s[-1] + half_s) | (times_s < source_s[0] - half_s)] = UNPLACED
    return numbers
