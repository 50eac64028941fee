"""Changing a video's size, chroma layout, range or depth."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from avqa.video.frame import Frame, Video, VideoFormat
from avqa.video.geometry import cropped, even
from avqa.video.pyav import Importer, export

BT601 = 6


def converted(video: Video, format: VideoFormat) -> Video:
    """`video` in `format`, through libswscale's bit-exact bicubic scaler."""

    def frames() -> Iterator[Frame]:
        convert = Importer(format)
        return (convert(export(frame, video.format), frame.time_s) for frame in video.frames())

    return replace(video, format=format, frames=frames)


def as_format(video: Video, wanted: VideoFormat) -> Video:
    """`video` with the size, layout, depth and range of a YUV or grey format."""
    has = video.format
    if has == wanted:
        return video
    if has.size == wanted.resized(even(wanted.width), even(wanted.height)).size:
        video = cropped(video, wanted.width, wanted.height)
    elif has.size != wanted.size:
        video = converted(video, has.resized(wanted.width, wanted.height))
    video = as_yuv(video, wanted)
    if wanted.chroma == "gray":
        video = luma_only(video)
    elif video.format.chroma != wanted.chroma:
        video = converted(video, replace(video.format, chroma=wanted.chroma))
    return at_levels(video, wanted.bits, wanted.full_range)


def at_levels(video: Video, bits: int, full_range: bool | None) -> Video:
    """`video` at another depth or range, by ITU-T H.273's scaling, rounded and never dithered."""
    old = video.format
    new = replace(old, bits=bits, full_range=full_range)
    if (old.bits, bool(old.full_range)) == (bits, bool(full_range)):
        return replace(video, format=new)
    levels = np.arange(1 << 8 * old.dtype.itemsize)
    tables = [
        np.floor((levels - old_zero) * new_span / old_span + new_zero + 0.5)
        .clip(0, (1 << bits) - 1)
        .astype(new.dtype)
        for (old_zero, old_span), (new_zero, new_span) in zip(
            _scales(old), _scales(new), strict=True
        )
    ]

    def rescale(frame: Frame) -> Frame:
        return frame._replace(planes=tuple(map(np.take, tables, frame.planes)))

    return video.map(rescale, new)


def _scales(format: VideoFormat) -> list[tuple[int, int]]:
    """For each plane, the level that stands for 0 and the number of levels that span 1."""
    unit, peak = 1 << (format.bits - 8), (1 << format.bits) - 1
    luma = (0, peak) if format.full_range else (16 * unit, 219 * unit)
    chroma = (128 * unit, peak if format.full_range else 224 * unit)
    return [luma, chroma, chroma]


def as_yuv(video: Video, like: VideoFormat | None = None) -> Video:
    """An RGB video as YUV 4:4:4 with the matrix and range of `like`, else limited BT.601."""
    if video.format.chroma != "rgb":
        return video
    is_tagged = like is not None and like.matrix not in (0, 2)
    format = replace(
        video.format,
        chroma="444",
        matrix=like.matrix if like and is_tagged else BT601,
        full_range=bool(like and like.full_range),
    )
    return converted(video, format)


def luma_only(video: Video) -> Video:
    """`video` without its chroma planes."""
    format = replace(video.format, chroma="gray")
    return video.map(lambda frame: frame._replace(planes=frame.planes[:1]), format)


def _luma_weights(format: VideoFormat) -> tuple[float, float]:
    """Red's and blue's share of luma. As in players, untagged video is BT.709 above SD sizes."""
    is_large = format.width >= 1280 or format.height > 576
    matrix = format.matrix if format.matrix not in (0, 2) else 1 if is_large else BT601
    return {1: (0.2126, 0.0722), 9: (0.2627, 0.0593)}.get(matrix, (0.299, 0.114))


def rgb_matrix(format: VideoFormat) -> NDArray[np.float64]:
    """For showing pictures: the 3 by 4 matrix from (Y, U, V, 1) to R, G and B from 0 to 255."""
    red, blue = _luma_weights(format)
    to_red, to_blue = np.array([1, 0, 2 - 2 * red]), np.array([1, 2 - 2 * blue, 0])
    to_green = (np.array([1, 0, 0]) - red * to_red - blue * to_blue) / (1 - red - blue)
    zeros, spans = np.array(_scales(format)).T
    gains = np.array([to_red, to_green, to_blue]) * 255 / spans
    return np.column_stack((gains, -gains @ zeros))
