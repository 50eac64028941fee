"""Making a video comparable with its reference, and saying what that took."""

import os
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

from avqa.align import stamps
from avqa.align.signature import STRIP_WIDTH
from avqa.errors import AvqaError
from avqa.inputs.opening import Inputs
from avqa.support.files import STANDARD_INPUT, StrPath
from avqa.support.monitor import Monitor
from avqa.video.convert import as_yuv, at_levels, converted, luma_only
from avqa.video.frame import Video, VideoFormat
from avqa.video.geometry import cropped, even

if TYPE_CHECKING:
    from avqa.align.spatial.registration import Registration

_HEAD = 8
_TRANSFERS = dict.fromkeys((1, 6, 14, 15), "BT.709") | {
    8: "linear",
    13: "sRGB",
    16: "PQ",
    18: "HLG",
}


@dataclass(frozen=True)
class Pair:
    """Two videos as they were read, and the stamp that each is known to carry."""

    reference: Video
    video: Video
    reference_stamp: str | None
    stamp: str | None
    registration: "Registration | None" = None

    @property
    def source(self) -> Video:
        """The reference without a margin."""
        return without_margin(self.reference, self.reference_stamp)

    def registered(self, scratch: Path, most: int | None, monitor: Monitor) -> "Pair":
        """With the area that both have in common, as found on up to `most` pictures."""
        from avqa.align.spatial.registration import register

        source, video = (each.head(most) for each in self._unmarked())
        return replace(self, registration=register(source, video, scratch, monitor))

    def _unmarked(self) -> tuple[Video, Video]:
        source, video = (
            cropped(each, stamps.scored_width(kind, each.format), each.format.height)
            for each, kind in (
                (self.source, self.reference_stamp),
                (without_margin(self.video, self.stamp), self.stamp),
            )
        )
        return source, video

    def unstamped(self, monitor: Monitor, *, scale: bool) -> Video:
        """The video at the size of the source, or of the common area, in its own pixel format."""
        if self.registration:
            return self.registration.of_video(self._unmarked()[1])
        video, wanted = without_margin(self.video, self.stamp), self.source.format
        has = video.format
        if has.size == wanted.size:
            return video
        if (has.width, has.height) == (even(wanted.width), even(wanted.height)) and (
            self.stamp or not scale
        ):
            if not self.stamp:
                monitor.note(f"{video.name}: taken to be {wanted.size} padded to {has.size}")
            return cropped(video, wanted.width, wanted.height)
        if not scale:
            turned = " (turned, without a rotation tag?)" * (has.size == _turned(wanted))
            raise AvqaError(
                f"{video.name} is {has.size}{turned} but {self.reference.name} is {wanted.size}; "
                "--scale scales it to the reference's size, and --register finds a crop or bars"
            )
        monitor.note(f"{video.name}: scaled from {has.size} to {wanted.size} (bicubic)")
        return converted(video, has.resized(wanted.width, wanted.height))

    def comparable(self, monitor: Monitor, *, scale: bool) -> tuple[Video, Video]:
        """The source and the video in one format, without the stamp's area."""
        video = self.unstamped(monitor, scale=scale)
        if self.registration:
            return in_one_format(self.registration.of_source(self._unmarked()[0]), video, monitor)
        source, video = in_one_format(self.source, video, monitor)
        kinds = (self.stamp, self.reference_stamp)
        width = min(stamps.scored_width(kind, source.format) for kind in kinds)
        height = source.format.height
        return cropped(source, width, height), cropped(video, width, height)


def open_pair(
    inputs: Inputs, reference_name: StrPath, video_name: StrPath, kind: str | None
) -> Pair:
    """Open both. A raw file that says nothing of itself is taken to be like the other."""
    if os.fspath(reference_name) == os.fspath(video_name) == STANDARD_INPUT:
        raise AvqaError("only one of the two videos can come from standard input")
    inputs.check_flags(reference_name, video_name)
    if inputs.is_raw(reference_name) and not inputs.is_raw(video_name):
        video = inputs.open_video(video_name)
        like = without_margin(video, stamps.find_stamp(video, _HEAD, stamps.MARGINS)).format
        reference = inputs.open_video(reference_name, like, is_reference=True)
    else:
        reference = inputs.open_video(reference_name, is_reference=True)
        video = inputs.open_video(video_name, reference.format)
    return pair_of(reference, video, kind)


def pair_of(reference: Video, video: Video, kind: str | None) -> Pair:
    """The two videos, with the stamps that they start with. `kind` is the video's, if known."""
    reference_stamp = stamps.find_stamp(reference, _HEAD)
    source = without_margin(reference, reference_stamp).format
    is_wider = stamps.stamped_format(stamps.DEFAULT, source).size == video.format.size
    kind = stamps.named_or_found(video, kind, _HEAD)
    if kind is None and is_wider:
        kind = reference_stamp or stamps.find_stamp(video, None, stamps.MARGINS)
    return Pair(reference, video, reference_stamp, kind)


def without_margin(video: Video, kind: str | None) -> Video:
    """`video`, cropped if `kind` is a stamp with a margin."""
    if kind not in stamps.MARGINS:
        return video
    if not stamps.fits("inset", video.format):
        raise AvqaError(f"{video.name}: {video.format.size} is too small to hold a margin stamp")
    return cropped(video, video.format.width - STRIP_WIDTH, video.format.height)


def _turned(format: VideoFormat) -> str:
    return f"{format.height}x{format.width}"


def in_one_format(source: Video, video: Video, monitor: Monitor) -> tuple[Video, Video]:
    """Two videos of one size, converted so that they can be compared."""
    _check_scans(source, video, monitor)
    _check_transfers(source, video, monitor)
    source, video = (
        _as_yuv(source, video.format, monitor),
        _as_yuv(video, source.format, monitor),
    )
    if source.format.chroma != video.format.chroma:
        if "gray" in (source.format.chroma, video.format.chroma):
            monitor.note("one video is grey and the other is not, so only luma is scored")
            source, video = luma_only(source), luma_only(video)
        else:
            monitor.note(
                f"{video.name}: its {video.format.chroma} chroma is resampled to the reference's "
                f"{source.format.chroma} (bicubic)"
            )
            video = converted(video, replace(video.format, chroma=source.format.chroma))
    if len({source.format.matrix, video.format.matrix} - {0, 2}) == 2 and not (
        {source.format.matrix, video.format.matrix} <= {5, 6}  # Two names for BT.601.
    ):
        monitor.warn("the videos are tagged with different colour matrices; neither was converted")
    return _at_common_levels(source, video, monitor)


def _as_yuv(video: Video, other: VideoFormat, monitor: Monitor) -> Video:
    if video.format.chroma != "rgb":
        return video
    like = None if other.chroma == "rgb" else other
    result = as_yuv(video, like)
    matrix = {1: "BT.709", 9: "BT.2020"}.get(result.format.matrix, "BT.601")
    monitor.note(f"{video.name}: RGB is converted to {_range(result.format)} {matrix} YUV")
    return result


def _range(format: VideoFormat) -> str:
    return "full-range" if format.full_range else "limited-range"


def _at_common_levels(source: Video, video: Video, monitor: Monitor) -> tuple[Video, Video]:
    """At the greater depth, and in the reference's range."""
    bits = max(source.format.bits, video.format.bits)
    full_range = next(
        (v.format.full_range for v in (source, video) if v.format.full_range is not None), False
    )
    results = []
    for each in (source, video):
        if each.format.full_range is None:
            if full_range:
                monitor.warn(f"{each.name}: is raw, and is taken to have full range like the other")
            each = replace(each, format=replace(each.format, full_range=full_range))
        if each.format.bits != bits:
            monitor.note(f"{each.name}: its {each.format.bits} bits are scored as {bits}")
        if each.format.full_range != full_range:
            monitor.warn(
                f"{each.name}: is {_range(each.format)} by its header, and was converted to the "
                f"reference's {'full' if full_range else 'limited'} range"
            )
        results.append(at_levels(each, bits, full_range))
    return results[0], results[1]


def _check_transfers(source: Video, video: Video, monitor: Monitor) -> None:
    codes = [each.format.transfer for each in (source, video)]
    first, second = (_TRANSFERS.get(code, f"number {code}") for code in codes)
    # Screenshots of BT.709 video are tagged as sRGB without any conversion.
    if first != second and not {0, 2} & set(codes) and {first, second} != {"BT.709", "sRGB"}:
        monitor.warn(
            f"{video.name}: is tagged with the transfer curve {second}, and the reference with "
            f"{first}; their levels were compared as they are, so convert one of them first"
        )


def _check_scans(source: Video, video: Video, monitor: Monitor) -> None:
    if (source.format.scan == "p") == (video.format.scan == "p"):
        return
    interlaced, progressive = (video, source) if source.format.scan == "p" else (source, video)
    if progressive.format.fps > 1.9 * interlaced.format.fps:
        raise AvqaError(
            f"{interlaced.name} is interlaced, and {progressive.name} has a frame for each of its "
            "fields; deinterlace the first in the same way, then score"
        )
    monitor.warn(
        f"{interlaced.name} is interlaced and {progressive.name} is progressive; their frames were "
        "compared as stored, without deinterlacing"
    )
