"""--register: the area that a source and a video have in common, and cutting both to it."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from PIL import Image

from avqa.align.spatial.placement import (
    Axis,
    Box,
    Placement,
    Span,
    common_area,
    stretching,
    to_video,
)
from avqa.align.spatial.search import Found
from avqa.errors import AvqaError
from avqa.support.monitor import Monitor
from avqa.video.convert import as_yuv, converted
from avqa.video.frame import Frame, Plane, Video, VideoFormat

_SNAP = 0.3  # Chains cut at whole pixels, so an edge this near to one is taken to be on it.
_DARKER = 8


@dataclass(frozen=True)
class Registration:
    source: Box
    """At whole pixels, which are even where they are not the picture's edges."""
    video: Box

    def of_source(self, source: Video) -> Video:
        return self._cut(source, self.source)

    def of_video(self, video: Video) -> Video:
        return self._cut(video, self.video)

    def _cut(self, video: Video, box: Box) -> Video:
        has = video.format
        format = has.resized(*(round(span.length) for span in self.source))
        if box == _whole(has):
            return video if format == has else converted(video, format)
        boxes = [
            tuple(
                Span(span.start / 2, span.start / 2 + span.length * new / round(own.length))
                if old < whole.stop
                else span
                for span, own, whole, old, new in zip(
                    box, self.source, _whole(has), before[::-1], after[::-1], strict=True
                )
            )
            for before, after in zip(has.shapes, format.shapes, strict=True)
        ]

        def cut(frame: Frame) -> Frame:
            parts = zip(frame.planes, boxes, format.shapes, strict=True)
            return frame._replace(planes=tuple(_resampled(*part, has.bits) for part in parts))

        return video.map(cut, format)

    def facts(self) -> dict[str, list[float]]:
        placement = stretching(self.source, self.video)
        areas = {
            f"{name}_area": [round(x, 2) for x in (a.start, b.start, a.length, b.length)]
            for name, (a, b) in (("source", self.source), ("video", self.video))
        }
        scale, shift = ([round(x, 4) for x in each] for each in zip(*placement, strict=True))
        return {**areas, "scale": scale, "shift": shift}


def _whole(format: VideoFormat) -> Box:
    return Span(0, format.width), Span(0, format.height)


def _resampled(plane: Plane, box: Box, shape: tuple[int, int], bits: int) -> Plane:
    (left, right), (top, bottom) = box
    x, y = math.floor(left), math.floor(top)
    part = plane[y : math.ceil(bottom), x : math.ceil(right)]
    if part.shape == shape and (left, top) == (x, y):
        return part
    inside = left - x, top - y, min(right - x, part.shape[1]), min(bottom - y, len(part))
    image = Image.fromarray(part.astype(np.float32))
    scaled = np.asarray(image.resize(shape[::-1], Image.Resampling.BICUBIC, inside))
    return np.asarray(np.floor(scaled + 0.5).clip(0, (1 << bits) - 1), plane.dtype)


def register(source: Video, video: Video, scratch: Path, monitor: Monitor) -> Registration:
    """Find where the source lies in the video, and say so."""
    found = Found(as_yuv(source), as_yuv(video), scratch, monitor)
    if found.placement is None:
        raise AvqaError(
            f"{video.name}: --register found no part of {source.name} in it; it undoes a constant "
            "shift, scale or crop of pictures that have some detail, but no rotation or flip"
        )
    whole, visible = _whole(source.format), _whole(video.format)
    placement = tuple(map(_snapped, found.placement, whole, visible))
    area = common_area(placement, whole, _without_masks(found, placement))
    area = tuple(map(_on_chroma_grid, area, whole))
    there = (Span(*(round(edge, 2) for edge in span)) for span in to_video(placement, area))
    done = Registration(area, tuple(map(Span.within, there, visible)))
    if (done.source, done.video) == (whole, visible) and whole == visible:
        monitor.note(f"{video.name}: --register found nothing to undo")
    else:
        monitor.note(
            f"{video.name}: is {described(placement, whole)}; its {_text(done.video)} is scored "
            f"against the reference's {_text(area)}"
        )
    return done


def _snapped(axis: Axis, source: Span, video: Span) -> Axis:
    common = source.within(axis.to_source(video))
    there = axis.to_video(common)
    if abs(there.length - common.length) < 2 * _SNAP:
        return Axis(1, _near_whole((sum(there) - sum(common)) / 2, _SNAP / 2))
    snap = _SNAP * max(1, axis.scale)
    return Axis.between(
        Span(*(_near_whole(edge, snap / axis.scale) for edge in common)),
        Span(*(_near_whole(edge, snap) for edge in there)),
    )


def _near_whole(value: float, reach: float) -> float:
    return round(value) if abs(value - round(value)) < reach else round(value, 2)


def _without_masks(found: Found, placement: Placement) -> Box:
    """The video's picture, less the bars that cover something of the source."""
    originals, pictures = found.originals, found.pictures
    box = list(pictures[0].box)
    for k, (whole, lit) in enumerate(zip(pictures[0].box, pictures[0].usable, strict=True)):
        for bar, rest in (
            (Span(0, lit.start), Span(lit.start, whole.stop)),
            (Span(lit.stop, whole.stop), Span(0, lit.stop)),
        ):
            area = common_area(placement, originals[0].box, (*box[:k], bar, *box[k + 1 :]))
            if min(span.length for span in area) >= 1:
                under = max(each.cut(area, (4, 4)).mean() for each in originals)
                over = max(each.cut(to_video(placement, area), (4, 4)).mean() for each in pictures)
                box[k] = box[k].within(rest) if under > over + _DARKER else box[k]
    return tuple(box)


def _on_chroma_grid(span: Span, whole: Span) -> Span:
    start, stop = math.ceil(span.start - 0.01), math.floor(span.stop + 0.01)
    return Span(start + start % 2, stop if stop == whole.stop else stop - stop % 2)


def _text(box: Box) -> str:
    (left, top), (width, height) = zip(
        *((round(s.start, 1), round(s.length, 1)) for s in box), strict=True
    )
    return f"{width:g}x{height:g} from {left:g},{top:g}"


def described(placement: Placement, source: Box) -> str:
    """What was done to the picture, in words."""
    (across, x), (down, y) = placement
    if any(abs(a.scale - 1) * span.length > 1 for a, span in zip(placement, source, strict=True)):
        return f"scaled by {across:.3f} across and {down:.3f} down, from {x:z.0f},{y:z.0f}"
    x, y = ((sum(a.to_video(s)) - sum(s)) / 2 for a, s in zip(placement, source, strict=True))
    if max(abs(x), abs(y)) < 0.05:
        return "in place"
    return f"shifted by {round(x, 1):zg} pixels across and {round(y, 1):zg} down"
