"""NTIA's General Model (ANSI T1.801.03, ITU-T J.144), as its CVQM 3.0 computes it uncalibrated."""

import math
from array import array
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise
from statistics import fmean
from typing import Any

import numpy as np
from numpy.typing import NDArray

from avqa.metrics.score import Score, pool
from avqa.metrics.vqm_features import Moments, Region, Sums
from avqa.video.frame import Frame, Plane, VideoFormat

WEIGHTS = {
    "si_loss": -0.2097,
    "hv_loss": 0.5969,
    "hv_gain": 0.2483,
    "chroma_spread": 0.0192,
    "si_gain": -2.3416,
    "ct_ati_gain": 0.0431,
    "chroma_extreme": 0.0076,
}
SLICE_S = Fraction(1, 5)
_USUAL_GOP = 30


@dataclass
class _Slice:
    """The sums over some frames in a row, for the reference and for the test."""

    sums: list[list[Sums]]
    frames: int = 0
    changes: int = 0
    is_same: bool = True

    def __add__(self, other: "_Slice") -> "_Slice":
        sums = [list(map(np.add, *sides)) for sides in zip(self.sums, other.sums, strict=True)]
        frames, changes = self.frames + other.frames, self.changes + other.changes
        return _Slice(sums, frames, changes, self.is_same and other.is_same)

    def errors(self) -> list[float]:
        if self.is_same:
            return [0.0] * 5
        return _slice_errors(*(_features(sums, self.frames, self.changes) for sums in self.sums))


class Clip:
    """Takes the moments of each pair of frames. Frames after the last whole 0.2 s do not count."""

    def __init__(self, fps: Fraction) -> None:
        self._length = math.ceil(SLICE_S * fps)
        # Where 0.2 s is no whole number of frames, some slices share a frame, to keep time. NTIA
        # adds the excess up in floating point, whose rounding decides which slices those are.
        is_whole = self._length in (1, SLICE_S * fps)
        self._excess, self._ahead = 0 if is_whole else self._length - 0.2 * float(fps), 0.0
        self._by_slice, self._by_frame = array("d"), array("d")
        self._open = self._closed = _Slice([])
        self._counted, self._has_begun, self._has_rest = 0, False, False

    def add(self, reference: Moments, test: Moments) -> None:
        self._gather(reference, test)
        self._has_begun = self._has_rest = True
        if self._open.frames == self._length:
            self._close_slice()
            self._ahead += self._excess
            if self._ahead >= 1:
                self._ahead -= 1
                self._gather(*(m._replace(changes=0 * m.changes) for m in (reference, test)))

    def _gather(self, reference: Moments, test: Moments) -> None:
        self._by_frame.extend(_colour_errors(reference.colours, test.colours))
        if not self._open.frames:
            self._open = _Slice([[np.zeros_like(part) for part in reference[:3]] for _ in range(2)])
        for sums, moments in zip(self._open.sums, (reference, test), strict=True):
            for total, part in zip(sums[: 2 + self._has_begun], moments, strict=False):
                total += part
        self._open.frames += 1
        self._open.changes += self._has_begun
        self._open.is_same &= reference.edges is test.edges

    def _close_slice(self) -> None:
        self._by_slice.extend(self._open.errors())
        self._counted, self._has_rest = len(self._by_frame), False
        self._closed, self._open = self._open, _Slice([])

    def vqm_of_every_frame(self) -> float:
        """The frames that NTIA ignores join the last slice, or from 0.1 s on make their own."""
        if self._has_rest:
            if self._closed.frames and 2 * self._open.frames < self._length:
                del self._by_slice[-5:]
                self._open += self._closed
            self._close_slice()
        return self.vqm()

    def parameters(self) -> dict[str, float]:
        """The seven, unweighted. A clip of under 0.2 s counts as one short slice."""
        if not self._closed.frames:
            self._close_slice()
        si_loss, hv_loss, hv_gain, si_gain, ct_ati = np.reshape(self._by_slice, (-1, 5)).T
        spread, extreme = np.reshape(self._by_frame[: self._counted], (-1, 2)).T
        found = (
            _tenth(si_loss),
            max(hv_loss.mean() ** 2 - 0.06, 0),
            hv_gain.mean(),
            max(_tenth(spread) - 0.6, 0),
            min(max(si_gain.mean() - 0.004, 0), 0.14),
            _tenth(ct_ati),
            extreme.std(ddof=1) if len(extreme) > 1 else 0,
        )
        return dict(zip(WEIGHTS, map(float, found), strict=True))

    def vqm(self) -> float:
        """0 for no impairment, and about 1 for the worst that NTIA's viewers saw."""
        total = max(0.0, sum(WEIGHTS[name] * value for name, value in self.parameters().items()))
        return total if total <= 1 else 1.5 * total / (0.5 + total)


def _deviation(sums: Sums, count: int) -> Sums:
    count = max(count, 1)
    deviation: Sums = np.sqrt(np.maximum(sums[1] / count - np.square(sums[0] / count), 0))
    return deviation


def _edge_features(edges: Sums, frames: int) -> list[Sums]:
    upright, slanted = np.maximum(edges[2:] / (64 * frames), 3)
    return [_deviation(edges, 64 * frames), upright / slanted]


def edge_changes(reference: Sums, test: Sums) -> tuple[Sums, Sums]:
    """By block, from the `edges` of two frames: what they add to si_loss and hv_gain, weighted."""
    (spread, ratio), (new_spread, new_ratio) = (_edge_features(e, 1) for e in (reference, test))
    loss = np.minimum(np.maximum(new_spread, 12) / np.maximum(spread, 12) - 1, 0)
    gain = np.log10(np.maximum(new_ratio / ratio, 1))
    return WEIGHTS["si_loss"] * loss, WEIGHTS["hv_gain"] * gain


def edge_errors(reference: Sums, test: Sums, frames: int) -> list[float]:
    """A slice's si_loss, hv_loss, hv_gain and si_gain, from the sums of its frames' `edges`."""
    return _edge_errors(_edge_features(reference, frames), _edge_features(test, frames))


def vqm_by_edges(slices: Sequence[Sequence[float]]) -> float:
    """From each slice's `edge_errors`. It leaves out what a freeze hardly changes."""
    si_loss, hv_loss, hv_gain, _ = zip(*slices, strict=True)
    slanted = max(fmean(hv_loss) ** 2 - 0.06, 0)
    found = {"si_loss": min(si_loss), "hv_loss": slanted, "hv_gain": fmean(hv_gain)}
    return sum(WEIGHTS[name] * value for name, value in found.items())


def time_slices(frames: range, fps: Fraction) -> list[range]:
    """Those of `Clip.vqm_of_every_frame`, but that none shares a frame."""
    length = math.ceil(SLICE_S * fps)
    starts = frames[: max(len(frames) - (length - 1) // 2, 1) : length]
    return [range(*pair) for pair in pairwise([*starts, frames.stop])]


def _features(sums: list[Sums], frames: int, steps: int) -> list[Sums]:
    """The spread of the edges, upright over slanted ones, and contrast times motion."""
    edges, levels, changes = sums
    contrast, motion = _deviation(levels, 16 * frames), _deviation(changes, 16 * steps)
    both = np.maximum(contrast, 3) * np.maximum(motion, 3)
    return [*_edge_features(edges, frames), both]


def _slice_errors(reference: list[Sums], test: list[Sums]) -> list[float]:
    return [*_edge_errors(reference, test), np.maximum(test[2] / reference[2] - 1, 0).mean()]


def _edge_errors(reference: list[Sums], test: list[Sums]) -> list[float]:
    def si_ratio(least: int) -> Any:
        return np.maximum(test[0], least) / np.maximum(reference[0], least)

    hv_ratio = test[1] / reference[1]
    return [
        _split(np.minimum(si_ratio(12) - 1, 0), 0.05)[0].mean(),
        _split(np.minimum(hv_ratio - 1, 0), 0.05)[0].mean(),
        np.log10(np.maximum(_split(hv_ratio, 0.95)[1], 1)).mean(),
        np.log10(np.maximum(si_ratio(8), 1)).mean(),
    ]


def _colour_errors(reference: Sums, test: Sums) -> tuple[float, float]:
    if reference is test:
        return 0.0, 0.0
    blue, red = reference - test
    distances = np.sqrt(np.square(blue) + np.square(1.5 * red))
    worst = _split(distances, 0.99)[1]
    return distances.std(ddof=1), worst.mean() - worst[0]


def _split(values: NDArray[Any], share: float) -> tuple[Sums, Sums]:
    """The values up to the one at that share of their order, and those from it on."""
    place = int((values.size - 1) * share + 0.5)
    ordered = np.sort(values, axis=None)
    return ordered[: place + 1], ordered[place:]


def _tenth(values: NDArray[Any]) -> float:
    return float(_split(values, 0.1)[1][0])


class Vqm:
    """Takes pairs of frames, and scores the whole, and each GOP by itself to its last frame."""

    def __init__(self, format: VideoFormat, key_frames: Iterable[int] | None) -> None:
        self._region, self._fps = Region(format), format.fps
        self._keys = None if key_frames is None else set(key_frames)
        self._whole, self._gop = Clip(format.fps), Clip(format.fps)
        self._before: list[Plane | None] = [None, None]
        self._values, self._count = array("d"), 0

    def add(self, reference: Frame, test: Frame) -> None:
        if self._count % _USUAL_GOP == 0 if self._keys is None else self._count in self._keys:
            self._close_gop()
        moments = list(map(self._region.moments, (reference, test), self._before))
        self._whole.add(*moments)
        self._gop.add(*moments)
        self._before, self._count = [reference.luma.copy(), test.luma.copy()], self._count + 1

    def _close_gop(self) -> None:
        if length := self._count - len(self._values):
            self._values.extend([self._gop.vqm_of_every_frame()] * length)
        self._gop = Clip(self._fps)

    def finish(self) -> Score:
        """Each frame has its GOP's score. `pooled` is the whole clip's."""
        self._close_gop()
        return pool(np.array(self._values), self._whole.vqm(), is_impairment=True)
