"""Frames as images that are small enough for a page."""

import io
from typing import NamedTuple

import numpy as np
from PIL import Image

from avqa.report.page import data_address
from avqa.video.convert import rgb_matrix
from avqa.video.frame import Frame, Plane, VideoFormat

DIFFERENCE_GAIN = 4
_LONGEST_SIDE, _MOST_BYTES = 960, 150_000


class Shown(NamedTuple):
    label: str
    address: str
    is_exact: bool


def in_colour(frame: Frame, format: VideoFormat) -> Image.Image:
    planes = [np.asarray(_fitted(plane, format)) for plane in frame.planes]
    planes += [np.full_like(planes[0], 1 << (format.bits - 1))] * (3 - len(planes))
    y, u, v = planes
    channels = [a * y + b * u + c * v + d for a, b, c, d in rgb_matrix(format).tolist()]
    return Image.fromarray(np.dstack(channels).clip(0, 255).round().astype(np.uint8))


def difference(first: Frame, second: Frame, format: VideoFormat) -> Image.Image:
    """Of the luma samples: black where they agree."""
    levels = np.abs(first.luma.astype(np.float32) - second.luma)
    levels *= DIFFERENCE_GAIN / (1 << (format.bits - 8))
    return _fitted(levels.clip(max=255), format).convert("L")


def _fitted(plane: Plane, format: VideoFormat) -> Image.Image:
    scale = min(1, _LONGEST_SIDE / max(format.width, format.height))
    size = max(1, round(format.width * scale)), max(1, round(format.height * scale))
    return Image.fromarray(plane.astype(np.float32)).resize(size, Image.Resampling.BOX)


def embedded(label: str, image: Image.Image, format: VideoFormat) -> Shown:
    """As PNG if that is small enough, else as the best JPEG that is."""
    if image.size == (format.width, format.height) and image.width * image.height <= _MOST_BYTES:
        image.save(file := io.BytesIO(), "png", compress_level=2)
        if file.tell() <= _MOST_BYTES:
            return Shown(label, data_address("image/png", file.getvalue()), True)
    for quality in (95, 85, 70, 40, 15, 1):
        image.save(file := io.BytesIO(), "jpeg", quality=quality)
        if file.tell() <= _MOST_BYTES:
            break
    return Shown(label, data_address("image/jpeg", file.getvalue()), False)
