"""Finding the source in a video's pictures, before it is known which frames those show."""

from collections.abc import Iterable, Iterator
from itertools import product
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from avqa.align.spatial.fit import Fit, refine
from avqa.align.spatial.placement import (
    Axis,
    Box,
    Levels,
    Picture,
    Placement,
    Span,
    common_area,
    distance,
    inside_bars,
    median,
    stretching,
    to_video,
)
from avqa.support.monitor import Monitor
from avqa.support.spool import Spool, spool
from avqa.video.frame import Video

_SAMPLES, _SIDE, _CELLS = 5, 96, 16
_MOST_SEARCHED, _NEIGHBOURS = 300, 4
_ZOOMS = 1.08 ** np.arange(-7, 8)
_OFFSET_STEP = 0.07  # Of a side. It is about as far as a descriptor's cells still agree.
_GOOD, _HOPELESS = 0.01, 0.3


class Found:
    """The placement, if the video shows the source, and the pictures that it was found on."""

    def __init__(self, source: Video, video: Video, scratch: Path, monitor: Monitor) -> None:
        lumas = (frame.luma for frame in video.tracked("Registering", monitor))
        self.pictures = _spread(Picture(luma, video.format.bits) for luma in lumas)
        self.placement: Placement | None = None
        with spool(scratch) as rows:
            self.originals = _spread(_shrunk_into(rows, source, monitor))
            if not (self.pictures and self.originals):
                return
            lit = inside_bars(self.pictures)
            for picture in self.pictures:
                picture.usable = lit
            small = _SmallFrames(rows, self.originals[0].box)
            start = _roughly(small, self.pictures, inside_bars(self.originals))
            likeliest = small.scores(start, self.pictures).argmax(axis=0).tolist()
        self.placement = _exactly(source, self.pictures, likeliest, start, monitor)


def _spread(pictures: Iterable[Picture]) -> list[Picture]:
    """A few that are not flat, from all over a video of unknown length."""
    kept, step = list[Picture](), 1
    for index, picture in enumerate(each for each in pictures if not each.is_flat):
        kept += [picture] * (index % step == 0)
        if len(kept) == 2 * _SAMPLES:
            kept, step = kept[::2], 2 * step
    return kept


def _shrunk_into(rows: Spool, source: Video, monitor: Monitor) -> Iterator[Picture]:
    for frame in source.tracked("Reading the reference", monitor):
        picture = Picture(frame.luma, source.format.bits)
        rows.append(picture.cut(picture.box, (_SIDE, _SIDE)))
        yield picture


class _SmallFrames:
    """Every frame of the source, small enough to search."""

    def __init__(self, rows: Spool, box: Box) -> None:
        self._rows, self.box = rows, box
        self._step = -(-len(rows) // _MOST_SEARCHED)
        some = np.array([rows[n] for n in range(0, len(rows), self._step)])
        self._some = some.reshape(-1, _SIDE // 2, 2, _SIDE // 2, 2).mean(axis=(2, 4))

    def scores(self, placement: Placement, pictures: list[Picture]) -> Levels:
        """The correlation of each frame with each of the pictures."""
        starts = range(0, len(self._rows), _MOST_SEARCHED)
        parts = (self._rows.rows(start, start + _MOST_SEARCHED) for start in starts)
        return np.vstack([self._scores(part, placement, pictures, 2 * _CELLS) for part in parts])

    def rough_score(self, placement: Placement, pictures: list[Picture]) -> float:
        return float(self._scores(self._some, placement, pictures, _CELLS).max(axis=0).mean())

    def _scores(
        self, frames: Levels, placement: Placement, pictures: list[Picture], cells: int
    ) -> Levels:
        area = common_area(placement, self.box, pictures[0].usable)
        across, down = (
            _averaging(span, whole, frames.shape[1], cells)
            for span, whole in zip(area, self.box, strict=True)
        )
        seen = np.array([each.cut(to_video(placement, area), (cells, cells)) for each in pictures])
        return _normalised(down @ frames @ across.T) @ _normalised(seen).T

    def refined(self, start: Placement, pictures: list[Picture]) -> Fit:
        """On each picture with the frame most like it, twice over."""
        size = round(self.box[0].stop), round(self.box[1].stop)
        for _ in range(2):
            numbers = self.scores(start, pictures).argmax(axis=0).tolist()
            frames = (Picture(self._rows[number], 8, size) for number in numbers)
            fits = [refine(*pair, start, _SIDE) for pair in zip(frames, pictures, strict=True)]
            start = _agreed(fits, self.box)
        left = 1 - np.square(self.scores(start, pictures).max(axis=0))
        return Fit(start, float(np.median(left)))


def _averaging(part: Span, whole: Span, samples: int, cells: int) -> Levels:
    """The matrix that takes `samples` of the whole to the means of `cells` of the part."""
    edges = np.linspace(*part, cells + 1)[:, None] * samples / whole.length
    return np.diff((edges - np.arange(samples)).clip(0, 1), axis=0).astype(np.float32)


def _normalised(pictures: Levels) -> Levels:
    rows = pictures.reshape(len(pictures), -1)
    rows = rows - rows.mean(axis=1, keepdims=True)
    unit: Levels = rows / np.sqrt(np.einsum("ij,ij->i", rows, rows) + 1)[:, None]
    return unit


def _roughly(small: _SmallFrames, pictures: list[Picture], source: Box) -> Placement:
    """Try what chains usually do, and then zooms and crops. `source` is without its bars."""
    whole, video = pictures[0].box, pictures[0].usable
    centred = tuple(Axis(1, (v.stop - s.stop) / 2) for s, v in zip(small.box, whole, strict=True))
    usual = dict.fromkeys((stretching(small.box, whole), stretching(source, video), centred))
    fits = [small.refined(start, pictures) for start in usual]
    if min(fit.unexplained for fit in fits) > _GOOD:
        few, starts = pictures[:: len(pictures) // 3 or 1], list[Placement]()
        for start in sorted(_crops(source, video), key=lambda p: -small.rough_score(p, few))[:40]:
            apart = 0.1 * min(span.length for span in video)
            starts += [start] * all(distance(start, other, source) > apart for other in starts)
        fits += [small.refined(start, pictures) for start in starts[:5]]
    return min(fits, key=lambda fit: fit.unexplained).placement


def _crops(source: Box, video: Box) -> Iterator[Placement]:
    """Placements in which, along each axis, one of the two lies within the other."""
    across, down = (axis.scale for axis in stretching(source, video))
    shapes = [(across, down), *[((across * down) ** 0.5,) * 2] * (abs(across / down - 1) > 0.04)]
    for scales, zoom in product(shapes, _ZOOMS.tolist()):
        choices = (
            _along(zoom * scale, *spans)
            for scale, *spans in zip(scales, source, video, strict=True)
        )
        yield from product(*choices)


def _along(scale: float, source: Span, video: Span) -> list[Axis]:
    slack, shorter = video.length - scale * source.length, min(video.length, scale * source.length)
    count = min(round(abs(slack) / shorter / _OFFSET_STEP), 12)
    shares: NDArray[np.float64] = np.linspace(0, 1, count + 1) if count else np.array([0.5])
    return [Axis(scale, video.start + x * slack - scale * source.start) for x in shares.tolist()]


def _exactly(
    source: Video, pictures: list[Picture], numbers: list[int], start: Placement, monitor: Monitor
) -> Placement | None:
    """In a pan, a neighbouring frame looks like a shift. Only the true one fits all over."""
    best: dict[int, tuple[Fit, Picture]] = {}
    frames = source.head(max(numbers) + _NEIGHBOURS + 1).tracked("Registering exactly", monitor)
    for number, frame in enumerate(frames):
        if near := [k for k, its in enumerate(numbers) if abs(its - number) <= _NEIGHBOURS]:
            original = Picture(frame.luma, source.format.bits)
            for k in near:
                fit = refine(original, pictures[k], start, 352)
                if k not in best or fit.unexplained < best[k][0].unexplained:
                    best[k] = fit, original
    fits = [
        refine(original, pictures[k], fit.placement, 1920) for k, (fit, original) in best.items()
    ]
    if min(fit.unexplained for fit in fits) > _HOPELESS:
        return None
    return _agreed(fits, best[0][1].box)


def _agreed(fits: list[Fit], box: Box) -> Placement:
    """The median of the better half, since a damaged picture can lag behind a pan."""
    ranked = sorted(fits, key=lambda fit: fit.unexplained)
    return median([fit.placement for fit in ranked[: len(ranked) // 2 + 1]], box)
