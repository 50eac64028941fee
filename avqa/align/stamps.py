"""The kinds of stamp: adding one, recognising one, reading it and leaving it out."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import lru_cache
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from avqa.align import path
from avqa.align.pixel import PixelStamp
from avqa.align.repair import Placed
from avqa.align.signature import BLOCK, DESIGNS, STRIP_WIDTH, Signature
from avqa.errors import AvqaError
from avqa.video.frame import Frame, Plane, Video, VideoFormat
from avqa.video.geometry import even, padded_to_even

DEFAULT = "edge"
MARGINS = ("edge", "margin")
"""The kinds that widen the picture."""
KINDS = (*MARGINS, "inset", "pixel")


def fits(kind: str, source: VideoFormat) -> bool:
    """Whether pictures of the source's size have room for the stamp."""
    return source.height >= BLOCK and (kind in MARGINS or source.width > STRIP_WIDTH)


def stamped_format(kind: str, source: VideoFormat) -> VideoFormat:
    """The format of the source once it is stamped."""
    if kind in MARGINS:
        return source.resized(even(source.width) + STRIP_WIDTH, even(source.height))
    return source


def scored_width(kind: str | None, source: VideoFormat) -> int:
    """How many of the source's columns the stamp leaves untouched."""
    return source.width if kind in (None, *MARGINS) else (source.width - STRIP_WIDTH) // 2 * 2


def stamp(video: Video, kind: str) -> Video:
    """`video` with each frame's number drawn into it, or beside it."""
    if not fits(kind, video.format):
        raise AvqaError(f"{video.name}: {video.format.size} is too small for the {kind} stamp")
    format = stamped_format(kind, video.format)
    source = padded_to_even(video) if kind in MARGINS else video
    marker = PixelStamp(format) if kind == "pixel" else _signature(kind, format)
    kept_width = format.width - (0 if kind == "pixel" else STRIP_WIDTH)
    kept = format.resized(kept_width, format.height)

    def frames() -> Iterator[Frame]:
        grey = 1 << (format.bits - 1)
        for number, frame in enumerate(source.frames()):
            planes = tuple(np.empty(shape, format.dtype) for shape in format.shapes)
            for new, old, (_, columns) in zip(planes, frame.planes, kept.shapes, strict=True):
                new[:, :columns] = old[:, :columns]
                new[:, columns:] = grey
                if kind == "edge":
                    _continue(new, columns)
            marker.draw(planes[0], number)
            yield frame._replace(planes=planes)

    known = replace(format, stamp_width=format.width - kept_width)
    return replace(video, format=known, frames=frames)


def _continue(plane: Plane, columns: int) -> None:
    """Mirror the picture's last columns, at twice their width, into half of the margin."""
    half = (plane.shape[1] - columns) // 2
    plane[:, columns : columns + half] = plane[:, (columns - 1 - np.arange(half) // 2).clip(min=0)]


def read_stamps(
    frames: Iterable[Frame],
    format: VideoFormat,
    kind: str,
    count: int,
    *,
    may_repeat: bool,
    plain: NDArray[np.bool_] | None = None,
) -> Iterator[Placed]:
    """Each of the stamped `frames` with the number that its pixels show."""
    if kind == "pixel":
        return PixelStamp(format).read_numbers(frames, count)
    return path.read_numbers(
        frames, _signature(kind, format), count, may_repeat=may_repeat, plain=plain
    )


def plainness(kind: str | None, format: VideoFormat) -> Callable[[Frame, int], bool]:
    """A test of whether a frame's signature shows a number plainly, for `read_stamps`."""
    if kind not in DESIGNS:
        return lambda frame, number: False
    signature = _signature(kind, format)
    return lambda frame, number: signature.shows_plainly(signature.match(frame.luma), number)


def find_stamp(video: Video, pictures: int | None, kinds: Iterable[str] = KINDS) -> str | None:
    """The kind of stamp that the first `pictures` (None for all) carry, if any."""
    finder = StampFinder(video.format, kinds)
    return next(filter(None, map(finder.kind_after, islice(video.frames(), pictures))), None)


def named_or_found(video: Video, named: str | None, pictures: int | None) -> str | None:
    """The kind of stamp to read. Either name of a margin stands for both."""
    if named in MARGINS:
        return find_stamp(video, pictures, MARGINS) or named
    return named or find_stamp(video, pictures)


class StampFinder:
    """Watches pictures go by for any of the `kinds` of stamp."""

    def __init__(self, format: VideoFormat, kinds: Iterable[str]) -> None:
        has_room = fits("inset", format)
        self._finders = {kind: _Finder(kind, format) for kind in kinds if has_room}

    def kind_after(self, frame: Frame) -> str | None:
        """The stamp that this frame, with those before it, proves to be there."""
        return next((k for k, f in self._finders.items() if f.is_convinced_by(frame)), None)


@lru_cache(maxsize=8)
def _signature(kind: str, format: VideoFormat) -> Signature:
    return Signature(format, DESIGNS[kind])


class _Finder:
    """Looks for a number that checks out by itself, or for numbers that count up."""

    def __init__(self, kind: str, format: VideoFormat) -> None:
        self._marker = PixelStamp(format) if kind == "pixel" else _signature(kind, format)
        self._previous: int | None = None
        self._steps = 0

    def is_convinced_by(self, frame: Frame) -> bool:
        marker = self._marker
        if isinstance(marker, PixelStamp):
            number = next(iter(marker.valid_numbers(frame.luma, None)), None)
        else:
            matches = marker.match(frame.luma)
            number = marker.spelled_number(matches)
            blocks = len(marker.moduli)
            if number is not None and blocks >= 4:
                # Two spare blocks agree by chance once in 50,000 times; a small number, less.
                agreeing = marker.of_numbers(matches, np.array([number])).sum()
                if agreeing > 5 or (number < 1000 and agreeing > 3):
                    return True
        if number is None or number == self._previous:
            return False
        counts_up = self._previous is not None and 0 < number - self._previous <= 4
        self._steps = self._steps + 1 if counts_up else 0
        self._previous = number
        return self._steps >= 3
