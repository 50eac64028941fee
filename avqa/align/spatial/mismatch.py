"""Noticing from a few aligned frames that a video is displaced, or has other levels."""

from collections.abc import Iterable, Iterator
from functools import cache, cached_property, partial

import numpy as np
from numpy.typing import NDArray

from avqa.align.spatial.fit import Fit, refine, unexplained
from avqa.align.spatial.placement import (
    IN_PLACE,
    Picture,
    Placement,
    common_area,
    distance,
    inside_bars,
    median,
    stretching,
    to_video,
)
from avqa.align.spatial.registration import described
from avqa.support.monitor import Monitor
from avqa.video.frame import Frame, Plane

_SAMPLES, _CELLS, _LEAST_SIDE = 5, 256, 32
_ALIKE = 0.25  # The most that a picture of the same thing leaves unexplained.
_LEAST_SHIFT, _LEAST_GAIN = 0.4, 0.85
_LEAST_LEVELS = 0.9
_LEAST_MOVED = 2


class Mismatch:
    """Watches pairs of frames go by, and keeps a few of those that are `shown`."""

    def __init__(self, shown: NDArray[np.int64], bits: int) -> None:
        self._wanted = set(shown[np.linspace(0, len(shown) - 1, _SAMPLES).astype(int)].tolist())
        self._bits, self._lumas = bits, list[tuple[Plane, Plane]]()

    def watch(self, pairs: Iterable[tuple[Frame, Frame]]) -> Iterator[tuple[Frame, Frame]]:
        for number, pair in enumerate(pairs):
            if number in self._wanted and min(pair[0].luma.shape) >= _LEAST_SIDE:
                self._lumas.append((pair[0].luma.copy(), pair[1].luma.copy()))
            yield pair

    @cached_property
    def _pairs(self) -> list[tuple[Picture, Picture]]:
        pairs = ((Picture(a, self._bits), Picture(b, self._bits)) for a, b in self._lumas)
        return [pair for pair in pairs if not pair[0].is_flat]

    def report(self, name: str, remedy: str, monitor: Monitor) -> bool:
        """Warn of what was found. Gives whether the pictures are in place and alike."""
        if not self._pairs:
            return True
        placement = self._placement()
        if placement is None:
            monitor.warn(
                f"{name}: its pictures match the reference's poorly; if that is no damage but a "
                f"crop, a zoom or bars, {remedy}"
            )
            return False
        if placement != IN_PLACE:
            how = described(placement, self._pairs[0][0].box)
            monitor.warn(f"{name}: the scores are too low, as its picture is {how}; {remedy}")
        elif moved := self._moved():
            how = described(moved, self._pairs[0][0].box)
            monitor.warn(
                f"{name}: in a part of it the picture is {how}; if that is no damage, score the "
                f"parts apart, where {remedy}"
            )
            return False
        if finding := self._levels(placement):
            monitor.warn(f"{name}: {finding}, and the scores include that; convert it back first")
        return placement == IN_PLACE

    def _placement(self) -> Placement | None:
        """Damage can lag behind a pan, so one picture in place outweighs all others."""
        box, fits = self._pairs[0][0].box, []
        barless = cache(lambda: stretching(*map(inside_bars, zip(*self._pairs, strict=True))))
        for pair in self._pairs:
            fitted = partial(refine, *pair, finest=_CELLS)
            fit, as_it_is = fitted(IN_PLACE), unexplained(*pair, IN_PLACE, _CELLS)
            is_near = distance(fit.placement, IN_PLACE, box) < _LEAST_SHIFT
            if as_it_is < _ALIKE and (is_near or fit.unexplained > _LEAST_GAIN * as_it_is):
                return IN_PLACE
            if barless() != IN_PLACE:
                fit = min(fit, fitted(barless()), key=lambda each: each.unexplained)
            fits += [fit] * (fit.unexplained < _ALIKE)
        return self._agreed(fits) if fits else None

    def _moved(self) -> Placement | None:
        """Where several pictures lie, and fit well, although another is in place."""
        rough = np.array(
            [np.abs(a[::5, ::5] - b[::5, ::5].astype(int)).mean() for a, b in self._lumas]
        )
        if np.count_nonzero(rough > 2 * rough.min()) < _LEAST_MOVED:
            return None
        errors = [unexplained(*pair, IN_PLACE, _CELLS) for pair in self._pairs]
        worse = [(p, e) for p, e in zip(self._pairs, errors, strict=True) if e > 3 * min(errors)]
        if len(worse) < _LEAST_MOVED:
            return None
        fits = ((refine(*pair, IN_PLACE, finest=_CELLS), error) for pair, error in worse)
        found = [fit.placement for fit, error in fits if fit.unexplained < min(error / 3, _ALIKE)]
        box = self._pairs[0][0].box
        for one in found:
            count = sum(distance(one, other, box) < _LEAST_SHIFT for other in found)
            if count >= _LEAST_MOVED and distance(one, IN_PLACE, box) > 2 * _LEAST_SHIFT:
                return one
        return None

    def _agreed(self, fits: list[Fit]) -> Placement | None:
        box = self._pairs[0][0].box
        middle = median([fit.placement for fit in fits], box)
        reach = 0.5 + 0.3 * distance(middle, IN_PLACE, box)
        agreeing = sum(distance(fit.placement, middle, box) < reach for fit in fits)
        return middle if 2 * agreeing >= len(self._pairs) else None

    def _levels(self, placement: Placement) -> str | None:
        """Compares the means of large cells, which blur and coding noise leave alone."""
        area = common_area(placement, *(picture.box for picture in self._pairs[0]))
        there, size = to_video(placement, area), (24, 24)
        cells = [(a.cut(area, size), b.cut(there, size)) for a, b in self._pairs]
        source, video = np.array(cells, float).swapaxes(0, 1).reshape(2, -1)
        groups = np.array_split(np.argsort(source, kind="stable"), 16)
        x, errors = (np.array([np.median(v[g]) for g in groups]) for v in (source, video - source))
        noise = np.median(np.abs(video - source - np.interp(source, x, errors)))
        if np.sqrt(np.square(errors).mean()) < max(_LEAST_LEVELS, 2 * noise):
            return None
        slope = np.cov(x, errors)[0, 1] / (x.var(ddof=1) + 1e-3)
        offset = errors.mean() - slope * x.mean()
        is_range = min(abs(1 + slope - 255 / 219), abs(1 + slope - 219 / 255)) < 0.015
        if (errors - slope * x - offset).std() > max(0.5, noise) and not is_range:
            worst = np.abs(errors).argmax()
            return (
                f"its luma levels follow a curve (level {x[worst]:.0f} of 255 became "
                f"{x[worst] + errors[worst]:.0f}), as with another transfer function or gamma"
            )
        return (
            f"its luma levels have a gain of {1 + slope:.3f} and an offset of {offset:+z.1f}"
            + ", as when full and limited range are confused" * bool(is_range)
        )
