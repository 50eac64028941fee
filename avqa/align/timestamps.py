"""Numbering pictures by when they are shown, or by their order."""

from collections.abc import Iterable, Iterator
from fractions import Fraction

from avqa.align.repair import Placed
from avqa.video.frame import Frame


def number_at(frame: Frame, fps: Fraction) -> int | None:
    """The frame of a constant-rate source that is shown at the picture's time."""
    return None if frame.time_s is None else round(frame.time_s * fps)


def by_timestamp(frames: Iterable[Frame], fps: Fraction) -> Iterator[Placed]:
    """For pictures whose clock starts with the source's first frame."""
    return (Placed(frame, number_at(frame, fps)) for frame in frames)


def by_order(frames: Iterable[Frame]) -> Iterator[Placed]:
    """The first picture is frame 0, the second frame 1, and so on."""
    return (Placed(frame, number) for number, frame in enumerate(frames))
