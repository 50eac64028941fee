"""Between PyAV's frames and ours."""

import re
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from fractions import Fraction
from functools import cache

import av
import av.logging
import numpy as np
from av.video.plane import VideoPlane
from av.video.reformatter import ColorRange, Colorspace, Interpolation, VideoReformatter

from avqa.video.frame import DEPTHS, Frame, Plane, VideoFormat, unpack

# Without BITEXACT, libswscale's result depends on the processor.
_SCALER = (
    Interpolation.BICUBIC
    | Interpolation.ACCURATE_RND
    | Interpolation.BITEXACT
    | Interpolation.FULL_CHR_H_INT
    | Interpolation.FULL_CHR_H_INP
)
_SCALER_MATRICES = {
    1: Colorspace.ITU709,
    4: Colorspace.FCC,
    7: Colorspace.SMPTE240M,
    9: Colorspace.BT2020,
}
_PLANAR = re.compile(r"(yuvj?(420|422|444)p|gray|gbrp)((9|10|12|14|16)le)?")


@cache
def layout_of(pix_fmt: str) -> tuple[str, int]:
    """The chroma layout and the depth that hold FFmpeg's `pix_fmt` without loss."""
    format = av.VideoFormat(pix_fmt, 16, 16)
    colours = [component for component in format.components if not component.is_alpha]
    deepest = max(component.bits for component in colours)
    bits = next((depth for depth in DEPTHS if depth >= deepest), DEPTHS[-1])
    if format.is_rgb or format.has_palette:
        return "rgb", bits
    if len(colours) == 1:
        return "gray", bits
    if format.chroma_width() == 16:
        return "444", bits
    return ("422" if format.chroma_height() == 16 else "420"), bits


def is_planar(pix_fmt: str) -> bool:
    """Whether FFmpeg's `pix_fmt` is one of the layouts that our frames have."""
    return _PLANAR.fullmatch(pix_fmt) is not None


def format_of(frame: av.VideoFrame, fps: Fraction) -> VideoFormat:
    """The format of a decoded frame. Untagged YUV has limited range; RGB and grey have full."""
    chroma, bits = layout_of(frame.format.name)
    if frame.color_range == ColorRange.UNSPECIFIED:
        full_range = chroma in ("rgb", "gray") or frame.format.name.startswith("yuvj")
    else:
        full_range = frame.color_range == ColorRange.JPEG
    return VideoFormat(
        frame.width,
        frame.height,
        chroma,
        bits,
        fps,
        full_range,
        matrix=frame.colorspace,
        scan="t" if frame.interlaced_frame else "p",
        transfer=frame.color_trc,
    )


def _views(
    buffers: Sequence[VideoPlane], format: VideoFormat, *, writable: bool
) -> tuple[Plane, ...]:
    planes: list[Plane] = []
    for buffer, shape in zip(buffers, format.shapes, strict=False):
        strides = buffer.line_size, format.dtype.itemsize
        planes.append(np.ndarray(shape, format.dtype, memoryview(buffer), 0, strides))
        planes[-1].flags.writeable = writable
    return tuple(planes)


def writable_planes(frame: av.VideoFrame) -> tuple[Plane, ...]:
    """The memory of a planar frame. That of a decoded one is the decoder's reference picture."""
    format = VideoFormat(frame.width, frame.height, *layout_of(frame.format.name))
    return _views(frame.planes, format, writable=True)


def _packed(frame: av.VideoFrame) -> bytes:
    """The samples of a frame that is stored bottom up, which PyAV's buffers cannot expose."""
    encoder = av.CodecContext.create("rawvideo", "w")
    assert isinstance(encoder, av.VideoCodecContext)
    encoder.width, encoder.height, encoder.pix_fmt = frame.width, frame.height, frame.format.name
    return bytes(encoder.encode(frame)[0])


class Importer:
    """Turns PyAV's frames into frames of one format, converting those that have another."""

    def __init__(self, format: VideoFormat) -> None:
        self.format = format
        self._reformatter = VideoReformatter()
        self._fitting: object = None

    def __call__(self, frame: av.VideoFrame, time_s: float | None = None) -> Frame:
        kind = frame.width, frame.height, frame.format.name, frame.color_range
        if kind != self._fitting:
            if self._fits(frame):
                self._fitting = kind
            else:
                frame = self._convert(frame)
        buffers = frame.planes
        if buffers[0].line_size < 0:
            return unpack(_packed(frame), self.format, time_s)
        return Frame(_views(buffers, self.format, writable=False), time_s)

    def _fits(self, frame: av.VideoFrame) -> bool:
        has, wanted = format_of(frame, self.format.fps), self.format
        if wanted.chroma == "gray" and has.chroma != "rgb":
            has = replace(has, chroma="gray")  # FFmpeg hands out grey H.264 as 4:2:0.
        return (
            is_planar(frame.format.name)
            and (has.size, has.pix_fmt) == (wanted.size, wanted.pix_fmt)
            and wanted.full_range in (None, has.full_range)
        )

    def _convert(self, frame: av.VideoFrame) -> av.VideoFrame:
        has, wanted = format_of(frame, self.format.fps), self.format
        full_range = has.full_range if wanted.full_range is None else wanted.full_range
        # A change of matrix is wanted only on the way from RGB to YUV.
        matrix = _SCALER_MATRICES.get(wanted.matrix, Colorspace.ITU601)
        return self._reformatter.reformat(
            frame,
            wanted.width,
            wanted.height,
            wanted.pix_fmt,
            src_colorspace=matrix,
            dst_colorspace=matrix,
            interpolation=_SCALER,
            src_color_range=_range_tag(has.full_range),
            dst_color_range=_range_tag(full_range),
            threads=1,
        )


def _range_tag(full_range: bool | None) -> ColorRange:
    return ColorRange.JPEG if full_range else ColorRange.MPEG


def export(frame: Frame, format: VideoFormat) -> av.VideoFrame:
    """A new PyAV frame with a copy of the pixels.

    Being new, it has no picture type. A decoded frame's type would override the encoder's GOP.
    """
    copy = av.VideoFrame(format.width, format.height, format.pix_fmt)
    copy.color_range = _range_tag(format.full_range)
    for target, plane in zip(_views(copy.planes, format, writable=True), frame.planes, strict=True):
        target[:] = plane
    return copy


def describe_to(encoder: av.VideoCodecContext, format: VideoFormat) -> None:
    """Tell an encoder what frames to expect, numbered from 0 in their `pts`."""
    encoder.width, encoder.height, encoder.pix_fmt = format.width, format.height, format.pix_fmt
    encoder.framerate, encoder.time_base = format.fps, 1 / format.fps
    encoder.colorspace = format.matrix
    # Grey without a tag would be taken for full range.
    if format.full_range or format.chroma == "gray":
        encoder.color_range = _range_tag(format.full_range)
    if format.pixel_aspect:
        encoder.sample_aspect_ratio = format.pixel_aspect
    # The default follows the number of cores, and changes both the slices and the bytes.
    encoder.thread_count = 1


def with_decoder_facts(format: VideoFormat, decoder: av.VideoCodecContext) -> VideoFormat:
    """`format` with the pixel aspect and the field order, which PyAV's frames do not carry."""
    aspect = decoder.sample_aspect_ratio
    bottom_first = format.scan != "p" and decoder.field_order in (3, 5)
    return replace(
        format,
        pixel_aspect=as_fraction(aspect),
        scan="b" if bottom_first else format.scan,
    )


def as_fraction(ratio: Fraction | None) -> Fraction | None:
    """One of PyAV's ratios (its own class from version 19), or None if unset."""
    if ratio is None or ratio.numerator <= 0 or ratio.denominator <= 0:
        return None
    return Fraction(ratio.numerator, ratio.denominator)


_LOG_LOCK = threading.RLock()  # The level is the whole process's.


@contextmanager
def ffmpeg_warnings() -> Iterator[list[str]]:
    """A list that, after the block, holds the warnings and errors that FFmpeg logged in it."""
    messages: list[str] = []
    # The first capture swallows what other threads log meanwhile.
    with _LOG_LOCK, av.logging.Capture(local=False), av.logging.Capture() as records:
        level, skip = av.logging.get_level(), av.logging.get_skip_repeated()
        av.logging.set_level(av.logging.WARNING)
        av.logging.set_skip_repeated(False)
        try:
            yield messages
        finally:
            messages.extend(text.strip() for _, _, text in records)
            av.logging.set_level(level)
            av.logging.set_skip_repeated(skip)
