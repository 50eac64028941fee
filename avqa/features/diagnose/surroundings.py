"""A block's features among those of its neighbours in space and time: what the model is shown."""

from collections.abc import Iterable, Iterator
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np

from avqa.features.diagnose.blocks import NAMES, BlockMeter, Features
from avqa.video.frame import Plane


def places(*names: str) -> list[int]:
    return [NAMES.index(name) for name in names]


_SEAMS = places(*(f"horizontal edge {at}" for at in ("at 0", "at 16", "between")))
_NEAR = places("change", "unexplained", "speed", "curvature growth", "residual curvature")
_IN_TIME = [
    *_NEAR,
    *places("changed pixels", "slope growth", "grain", "grain gain", "horizontal seam gain"),
]
_SHEAR = places("residual seam above", "residual seam below", "shear above", "shear below")
_TEXTURE = places(*(f"vertical edge {at}" for at in ("at 0", "at 8", "between")), "slope")
_ROW = [*_SEAMS, *_NEAR, *_SHEAR, *places("changed pixels", "acceleration", "horizontal seam gain")]
_FRAME = [*_IN_TIME, *_SEAMS, *_TEXTURE, *places("acceleration", "shear beside")]
FRAME_INPUTS = len(_FRAME) + 3 * len(_IN_TIME) + 1
_PACE = 0.2


class Surroundings(NamedTuple):
    own: Features
    """By input, row and column. It starts with the block's features. The next frame reuses it."""
    of_row: Features
    """By input and row."""
    of_frame: Features
    means: Features
    """Of each feature, over the frame."""


def surroundings(lumas: Iterable[Plane]) -> Iterator[Surroundings]:
    """For each picture. It reads one ahead."""
    own = None
    for now, after in pairwise(chain(_measured(lumas), [None])):
        assert now is not None
        if is_first := own is None:
            rows, columns = now.shape[1:]
            own = np.empty((len(NAMES) + 3 * len(_IN_TIME) + 2 * len(_NEAR), rows, columns), "f4")
            before, later, usual = np.split(own[len(NAMES) : -2 * len(_NEAR)], 3)
            upright, beside = np.split(own[-2 * len(_NEAR) :], 2)
            before[:] = now[_IN_TIME]
            usual[:] = (now if after is None else after)[_IN_TIME]
        else:
            before[:] = own[_IN_TIME]
            if before[0].any():  # A repeated frame says nothing of what is usual.
                usual += _PACE * (before - usual)
        own[: len(NAMES)], later[:] = now, (now if after is None else after)[_IN_TIME]
        near = now[_NEAR]
        _sum_neighbours(near, upright)
        _sum_neighbours(near.swapaxes(1, 2), beside.swapaxes(1, 2))
        by_row = own[: -2 * len(_NEAR)] @ np.full(columns, 1 / columns, np.float32)
        means = by_row.mean(axis=1)
        of_frame = np.concatenate((means[_FRAME], means[len(NAMES) :], [is_first]), dtype="f4")
        yield Surroundings(own, by_row[_ROW], of_frame, means[: len(NAMES)])


def _measured(lumas: Iterable[Plane]) -> Iterator[Features]:
    meter = None
    for luma in lumas:
        meter = meter or BlockMeter(*luma.shape)
        yield meter.measure(luma)


def _sum_neighbours(values: Features, out: Features) -> None:
    """Those in the rows above and below. At a border, the one that there is counts twice."""
    np.add(values[:, :-2], values[:, 2:], out=out[:, 1:-1])
    out[:, 0], out[:, -1] = 2 * values[:, 1], 2 * values[:, -2]
