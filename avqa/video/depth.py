"""Depth maps as 8-bit grey video."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from avqa.errors import AvqaError
from avqa.video.frame import Frame, Video


@dataclass(frozen=True)
class Levels:
    """What a depth video holds. The value 0 is a hole."""

    frames: int
    bits: int
    least: int
    greatest: int
    holes: float
    """Their share of the pixels."""


def survey(video: Video, frames: Iterable[Frame]) -> Levels:
    counts, length = np.zeros(1 << 16, np.int64), 0
    for frame in frames:
        planes = frame.planes
        if video.format.chroma == "rgb" and not all(np.array_equal(planes[0], p) for p in planes):
            raise AvqaError(
                f"{video.name}: is in colour, but depth must be grey; texture comes first"
            )
        counts += np.bincount(frame.luma.ravel(), minlength=len(counts))
        length += 1
    if not len(used := np.flatnonzero(counts[1:]) + 1):
        raise AvqaError(f"{video.name}: holds no depth, only holes")
    return Levels(length, video.format.bits, int(used[0]), int(used[-1]), counts[0] / counts.sum())


def as_8_bits(video: Video, levels: Levels) -> Video:
    """Deeper values are spread linearly over 1 to 255. Holes stay 0."""
    table = np.arange(1 << 16, dtype=float)
    if levels.bits > 8:
        table[1:] = 1 + 254 * (table[1:] - levels.least) / max(1, levels.greatest - levels.least)
    lookup = (table + 0.5).clip(0, 255).astype(np.uint8)
    format = replace(video.format, chroma="gray", bits=8, full_range=True, matrix=2)
    return video.map(lambda frame: Frame((lookup[frame.luma],)), format)
