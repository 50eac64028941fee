"""Refining a placement on one pair of pictures, coarse to fine, by Lucas and Kanade's method."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from avqa.align.spatial.placement import (
    Axis,
    Box,
    Levels,
    Picture,
    Placement,
    Span,
    common_area,
    to_video,
)

_COARSEST, _LEAST_SIDE = 40, 8
_STEPS, _SETTLED = 10, 0.03
_MOST_POINTS = 60_000


class Fit(NamedTuple):
    placement: Placement
    unexplained: float
    """The share of the source's variance that the video leaves, whatever its gain and offset."""


def refine(source: Picture, video: Picture, start: Placement, finest: int) -> Fit:
    """Work on up to `finest` cells along the longer side."""
    finest = min(finest, round(max(span.length for span in source.box)))
    placement = start
    for halvings in reversed(range(max((finest // _COARSEST).bit_length(), 1))):
        for _ in range(_STEPS):
            if (cuts := _cuts(source, video, placement, finest >> halvings)) is None:
                return Fit(start, 1.0)
            area, wanted, found = cuts
            moves = _moves(wanted, found)
            placement = tuple(
                map(_moved, placement, area, moves / [[n] for n in found.shape[::-1]])
            )
            if np.abs(moves).max() < _SETTLED:
                break
    return Fit(placement, unexplained(source, video, placement, finest))


def unexplained(source: Picture, video: Picture, placement: Placement, cells: int) -> float:
    """As `Fit.unexplained`, with up to so many cells along the longer side."""
    cells = min(cells, round(max(span.length for span in source.box)))
    if (cuts := _cuts(source, video, placement, cells)) is None:
        return 1.0
    a, b = (each.ravel().astype(float) - each.mean() for each in cuts[1:])
    return float(1 - max((a * b).sum(), 0) ** 2 / ((a * a).sum() * (b * b).sum() + 1e-9))


def _cuts(
    source: Picture, video: Picture, placement: Placement, cells: int
) -> tuple[Box, Levels, Levels] | None:
    """The common area and both pictures in it. None if the placement has run away."""
    area = common_area(placement, source.box, video.usable)
    cell = max(span.length for span in source.box) / cells
    if any(part.length < whole.length / 4 for part, whole in zip(area, source.box, strict=True)):
        return None
    width, height = (max(round(span.length / cell), _LEAST_SIDE) for span in area)
    size = width, height
    return area, source.cut(area, size), video.cut(to_video(placement, area), size)


def _moves(wanted: Levels, found: Levels) -> NDArray[np.float64]:
    """By how many cells each edge of the video's cut should move: across, then down."""
    rows, columns = found.shape
    # Bars and whatever else lies outside bleed into the outer cells.
    every = 1 + found.size // _MOST_POINTS
    inner = np.s_[2:-2:every, 2:-2]
    across = (found[2:-2:every, 3:-1] - found[2:-2:every, 1:-3]) / 2
    down = (found[3:-1:every, 2:-2] - found[1:-3:every, 2:-2]) / 2
    x, y = (
        (np.arange(columns)[2:-2] + 0.5) / columns,
        (np.arange(rows)[2:-2:every, None] + 0.5) / rows,
    )
    level = found[inner] - found.mean()
    parts = (across * (1 - x), across * x, down * (1 - y), down * y, level, np.ones_like(level))
    design, target = np.reshape(parts, (6, -1)), wanted[inner].ravel().astype(float)
    weighted = design
    for _ in range(2):
        # The ridge holds an edge still where there is no texture to place it by.
        ridge = 0.01 * weighted[5].sum() * np.diag([1, 1, 1, 1, 1, 1e-6])
        solution = np.linalg.solve(weighted @ design.T + ridge, weighted @ target)
        errors = np.square(solution @ design - target)
        weighted = design / (1 + errors / (4 * errors.mean() + 0.1))  # Damage must not pull.
    moves: NDArray[np.float64] = solution[:4].reshape(2, 2) / max(solution[4], 0.2)
    return moves.clip(-1.5, 1.5)


def _moved(axis: Axis, area: Span, shares: NDArray[np.float64]) -> Axis:
    now = axis.to_video(area)
    return Axis.between(area, Span(*(now + shares * now.length).tolist()))
