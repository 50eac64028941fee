"""Restoring the source's frame count from numbered pictures."""

from array import array
from collections.abc import Iterable, Iterator
from itertools import repeat
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from avqa.video.frame import Frame, VideoFormat, flat_frame

UNPLACED = -1

Numbers = NDArray[np.int64]
"""For each picture in output order, its source frame or `UNPLACED`."""


class Placed(NamedTuple):
    """A picture, and the source frame that it is taken to show."""

    frame: Frame
    number: int | None


class Repair:
    """Exactly `count` frames from pictures in output order. Iterate it once, to its end.

    A picture whose number has passed is discarded, as a player would discard it.
    """

    def __init__(
        self, pictures: Iterable[Placed], count: int, fill: str, format: VideoFormat
    ) -> None:
        self._pictures, self._count, self._fill, self.format = pictures, count, fill, format
        self._numbers = array("q")

    @property
    def numbers(self) -> Numbers:
        """The number of each picture that has been taken in."""
        return np.array(self._numbers, np.int64)

    def __iter__(self) -> Iterator[Frame]:
        flat = flat_frame(self.format, white=self._fill == "white")
        done, previous = 0, None

        def filler(following: Frame | None) -> Frame:
            if self._fill == "previous":
                return previous or following or flat
            return (following or previous or flat) if self._fill == "next" else flat

        for frame, number in self._pictures:
            self._numbers.append(UNPLACED if number is None else number)
            if number is not None and done <= number < self._count:
                yield from repeat(filler(frame), number - done)
                yield frame
                done, previous = number + 1, frame
        yield from repeat(filler(None), self._count - done)


def numbered(frames: Iterable[Frame], numbers: Numbers) -> Iterator[Placed]:
    """The first of `frames`, with numbers that an earlier pass over them has found."""
    for number, frame in zip(numbers, frames, strict=False):
        yield Placed(frame, None if number == UNPLACED else int(number))


def shown(numbers: Numbers, count: int) -> Numbers:
    """`numbers`, with `UNPLACED` for each picture that `Repair` discards."""
    valid = np.where(numbers < count, numbers, UNPLACED)
    highest_before = np.maximum.accumulate(np.concatenate(([UNPLACED], valid)))[:-1]
    return np.where(valid > highest_before, valid, UNPLACED)


def missing(numbers: Numbers, count: int) -> Numbers:
    """The source frames that no picture is shown for."""
    return np.setdiff1d(np.arange(count), shown(numbers, count))


def late(numbers: Numbers, count: int) -> int:
    """How many pictures came after a later frame had been shown."""
    placed = (numbers != UNPLACED) & (numbers < count)
    return int(np.count_nonzero(placed & (shown(numbers, count) == UNPLACED)))


def misplaced(numbers: Numbers, truth: Numbers, count: int) -> int:
    """How many pictures are shown at the wrong frame, or discarded though they were on time."""
    found = shown(numbers, count)
    return int(np.count_nonzero((found != shown(truth, count)) & (found != truth)))


def is_in_order(numbers: Numbers, count: int) -> bool:
    """Whether picture n stands for frame n throughout, some perhaps as repeats of a neighbour."""
    placed = np.flatnonzero(numbers != UNPLACED)
    if len(numbers) != count or not len(placed):
        return False
    # A repeat can come before the picture that it copies, and then takes that one's number.
    found = numbers[placed]
    return bool(((placed <= found) & (found < np.append(placed[1:], count))).all())
