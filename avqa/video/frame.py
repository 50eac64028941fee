"""The values that every stage passes on: a format, a frame, a video."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from itertools import islice
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from avqa.errors import AvqaError
from avqa.support.monitor import Monitor

T = TypeVar("T")
Plane = NDArray[Any]
"""Rows by columns: uint8 at 8 bits, else uint16. Rows may be padded, so not contiguous."""

MAX_SIDE = 16384
DEFAULT_FPS = Fraction(30)
DEPTHS = (8, 9, 10, 12, 14, 16)

# log2 of the luma samples per chroma sample, across and down.
_CHROMA_SHIFTS = {"420": (1, 1), "422": (1, 0), "444": (0, 0), "rgb": (0, 0), "gray": (0, 0)}


def check_size(name: str, width: int, height: int) -> None:
    """Refuse a picture size that no real video has, before anything is allocated for it."""
    if not (1 <= width <= MAX_SIDE and 1 <= height <= MAX_SIDE):
        raise AvqaError(f"{name}: {width}x{height} is outside 1 to {MAX_SIDE} pixels a side")


@dataclass(frozen=True)
class VideoFormat:
    """What all the frames of a video have in common."""

    width: int
    height: int
    chroma: str = "420"
    """420, 422, 444, gray, or rgb (planes G, B, R)."""
    bits: int = 8
    fps: Fraction = DEFAULT_FPS
    full_range: bool | None = False
    """None for raw files, which cannot say."""
    matrix: int = 2
    """Matrix coefficients as numbered in ITU-T H.273; 2 is unspecified."""
    pixel_aspect: Fraction | None = None
    scan: str = "p"
    """p for progressive, t or b for interlaced with the top or the bottom field first."""
    transfer: int = field(default=2, compare=False)
    """Transfer characteristics as numbered in ITU-T H.273; 2 is unspecified."""
    stamp_width: int = field(default=0, compare=False)
    """For the encoder: the columns at the right that a stamp has, and that nobody scores."""

    @property
    def size(self) -> str:
        return f"{self.width}x{self.height}"

    @property
    def pix_fmt(self) -> str:
        """FFmpeg's name for this planar layout."""
        layout = {"gray": "gray", "rgb": "gbrp"}.get(self.chroma, f"yuv{self.chroma}p")
        return layout if self.bits == 8 else f"{layout}{self.bits}le"

    @cached_property
    def dtype(self) -> np.dtype[Any]:
        return np.dtype("u1" if self.bits == 8 else "<u2")

    @cached_property
    def shapes(self) -> tuple[tuple[int, int], ...]:
        """Rows and columns of each plane. Chroma rounds up."""
        across, down = _CHROMA_SHIFTS[self.chroma]
        chroma = (-(-self.height >> down), -(-self.width >> across))
        luma = (self.height, self.width)
        return (luma,) if self.chroma == "gray" else (luma, chroma, chroma)

    @property
    def frame_bytes(self) -> int:
        return sum(rows * columns for rows, columns in self.shapes) * self.dtype.itemsize

    def resized(self, width: int, height: int) -> "VideoFormat":
        return replace(self, width=width, height=height)

    def __str__(self) -> str:
        return f"{self.size} {self.pix_fmt} at {float(self.fps):.5g} fps"


class Forgotten(Exception):
    """A frame that has only its `facts` left was asked something new."""


class Frame(NamedTuple):
    """One picture. Never write into its planes: they may be a decoder's reference picture."""

    planes: tuple[Plane, ...]
    time_s: float | None = None
    """When it is shown, if its file or its packets say so."""
    known_as: int | None = None
    """In a trial, the loss-free frame that it is known to equal."""
    facts: dict[object, Any] | None = None
    """In a sweep, what has been found out about this very picture, for later trials."""

    def recalled(self, question: object, find: Callable[[], T]) -> T:
        """What `find` finds in the planes, unless it is among the `facts`."""
        if self.facts is None:
            return find()
        if question not in self.facts:
            if not self.planes:
                raise Forgotten
            self.facts[question] = find()
        answer: T = self.facts[question]
        return answer

    @property
    def luma(self) -> Plane:
        return self.planes[0]

    def same_picture(self, other: "Frame") -> bool:
        """Whether every sample equals `other`'s."""
        if not np.array_equal(self.luma[::16], other.luma[::16]):
            return False
        return all(map(np.array_equal, self.planes, other.planes))


@dataclass(frozen=True)
class Video:
    """Frames that can be streamed any number of times: each call of `frames` starts anew."""

    name: str
    format: VideoFormat
    frames: Callable[[], Iterator[Frame]]
    expected_length: int | None = None
    """What the header suggests. Good for progress bars, and for nothing else."""

    def map(self, change: Callable[[Frame], Frame], format: VideoFormat) -> "Video":
        """The video of `format` that results from applying `change` to each frame."""
        return replace(self, format=format, frames=lambda: map(change, self.frames()))

    def head(self, count: int | None) -> "Video":
        """The first `count` frames, or all of them for None."""
        if count is None:
            return self
        expected = min(count, self.expected_length or count)
        return replace(self, frames=lambda: islice(self.frames(), count), expected_length=expected)

    def after(self, count: int) -> "Video":
        """Without the first `count` frames."""
        expected = self.expected_length and max(self.expected_length - count, 0)
        return replace(
            self, frames=lambda: islice(self.frames(), count, None), expected_length=expected
        )

    def tracked(self, stage: str, monitor: Monitor) -> Iterator[Frame]:
        """The frames, each reported as progress in that stage."""
        return monitor.track(stage, self.frames(), self.expected_length)

    def length(self, monitor: Monitor) -> int:
        """The true number of frames, which takes reading them."""
        return sum(1 for _ in self.tracked("Counting", monitor))


def unpack(data: bytes | memoryview, format: VideoFormat, time_s: float | None = None) -> Frame:
    """The frame whose planes lie one after another in `data`."""
    if not np.frombuffer(data, format.dtype).flags.aligned:  # The kernels need aligned samples.
        data = bytes(data)
    planes, start = [], 0
    for shape in format.shapes:
        planes.append(np.ndarray(shape, format.dtype, data, start))
        start += planes[-1].nbytes
    return Frame(tuple(planes), time_s)


def flat_frame(format: VideoFormat, *, white: bool) -> Frame:
    """A black or a white frame, at the levels of the format's range."""
    if format.full_range:
        luma = (1 << format.bits) - 1 if white else 0
    else:
        luma = (235 if white else 16) << (format.bits - 8)
    neutral = 1 << (format.bits - 1)
    levels = zip(format.shapes, (luma, neutral, neutral), strict=False)
    return Frame(tuple(np.full(shape, level, format.dtype) for shape, level in levels))
