"""Rectangles, and the scale and shift that take the source's to the video's."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from avqa.video.frame import Plane

Levels = NDArray[np.float32]
"""Luma on the scale of 8 bits."""

_BLACK, _FLAT = 24, 2


class Span(NamedTuple):
    """In pixels from the edge of the picture. The first pixel spans 0 to 1."""

    start: float
    stop: float

    @property
    def length(self) -> float:
        return self.stop - self.start

    def within(self, other: "Span") -> "Span":
        return Span(max(self.start, other.start), min(self.stop, other.stop))


Box = tuple[Span, ...]
"""Across, then down."""


class Axis(NamedTuple):
    scale: float = 1
    shift: float = 0

    @classmethod
    def between(cls, source: Span, video: Span) -> Self:
        scale = video.length / source.length
        return cls(scale, video.start - scale * source.start)

    def to_video(self, span: Span) -> Span:
        return Span(*(self.scale * edge + self.shift for edge in span))

    def to_source(self, span: Span) -> Span:
        return Span(*((edge - self.shift) / self.scale for edge in span))


Placement = tuple[Axis, ...]
"""Across, then down."""

IN_PLACE: Placement = (Axis(), Axis())


def stretching(source: Box, video: Box) -> Placement:
    return tuple(map(Axis.between, source, video))


def to_video(placement: Placement, box: Box) -> Box:
    return tuple(map(Axis.to_video, placement, box))


def common_area(placement: Placement, source: Box, video: Box) -> Box:
    """The part of the `source` box that lies in the `video` box."""
    return tuple(map(Span.within, source, map(Axis.to_source, placement, video)))


def distance(first: Placement, second: Placement, source: Box) -> float:
    """How far apart the two put any edge of the box, in the video's pixels."""
    return float(np.abs(np.subtract(to_video(first, source), to_video(second, source))).max())


def median(placements: Sequence[Placement], source: Box) -> Placement:
    edges = np.median([to_video(each, source) for each in placements], axis=0)
    return stretching(source, tuple(Span(*pair) for pair in edges.tolist()))


class Picture:
    """Luma that can be cut anywhere and at any scale."""

    def __init__(self, luma: Plane, bits: int, size: tuple[int, int] | None = None) -> None:
        """`size` is that of the picture which `luma` was shrunk from."""
        self.levels: Levels = np.multiply(luma, 2.0 ** (8 - bits), dtype=np.float32, order="C")
        self.box: Box = tuple(Span(0, side) for side in size or luma.shape[::-1])
        self.usable = self.box
        """The part to go by."""
        self._images = {1: Image.fromarray(self.levels)}

    def cut(self, box: Box, size: tuple[int, int]) -> Levels:
        full = self._images[1]
        edges = np.array(box) * np.divide(full.size, [span.stop for span in self.box])[:, None]
        factor = 1 << max(int((np.diff(edges).ravel() / size).min()).bit_length() - 2, 0)
        if factor not in self._images:
            self._images[factor] = full.reduce(factor)
        image = self._images[factor]
        left, top, right, bottom = (edges.T / factor).clip(0, image.size).ravel().tolist()
        return np.asarray(image.resize(size, Image.Resampling.BICUBIC, (left, top, right, bottom)))

    @property
    def is_flat(self) -> bool:
        return bool(self.cut(self.box, (32, 32)).std() < _FLAT)


def inside_bars(pictures: Sequence[Picture]) -> Box:
    """What is left of pictures of one size without the black lines that all have at an edge."""
    spans = []
    for axis, whole in enumerate(pictures[0].box):
        means = np.max([each.levels.mean(axis=axis) for each in pictures], axis=0)
        lit = np.flatnonzero(means > _BLACK)
        span = Span(int(lit[0]), int(lit[-1]) + 1) if len(lit) else whole
        spans.append(span if span.length > whole.length / 8 else whole)
    return tuple(spans)
