"""Concealment from the damaged picture alone. Some block of it must have arrived."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from avqa.conceal.holes import Flags, reaches
from avqa.conceal.picture import Damage
from avqa.support.compiled import exact_kernel

_DIRECTIONS = 16
_RIVALS = 3
_LONGEST_WALK = 4  # In blocks.
_FAINT = 4.0  # In grey levels a pixel: a gradient that counts as much as having no direction.


def leave_grey(damage: Damage) -> None:
    """A method is given the lost blocks in grey, which shows where they are."""


def bilinear(damage: Damage) -> None:
    """The nearest pixel that arrived on each of the four sides, weighted by its closeness."""
    _interpolate(damage, 4)


def nearest_two(damage: Damage) -> None:
    """As `bilinear`, from the two nearest sides alone."""
    _interpolate(damage, 2)


def edge(damage: Damage) -> None:
    """Interpolation along the strongest edges around each block, and `bilinear` without any."""
    bilinear(damage)
    for plane in damage.planes:
        _follow_edges(plane, damage.lost, _FAINT * (1 << damage.bits - 8))


def _interpolate(damage: Damage, sides: int) -> None:
    lost = damage.lost
    while lost.any() and not lost.all():
        steps = reaches(lost)
        for plane in damage.planes:
            _between_sides(plane, steps, sides)
        lost = lost & ~steps.any(axis=2)  # Those whose whole row and column were lost.


@exact_kernel
def _between_sides(plane: NDArray[Any], steps: NDArray[np.int64], sides: int) -> None:
    """A side at distance d across a hole of n pixels has the weight (n + 1 - d) / n (n + 1)."""
    rows, columns, _ = steps.shape
    height, width = len(plane) // rows, plane.shape[1] // columns
    far = 1 << 30
    for row in range(rows):
        for column in range(columns):
            up, down = steps[row, column, 0], steps[row, column, 1]
            left, right = steps[row, column, 2], steps[row, column, 3]
            if up + down + left + right == 0:
                continue
            top = (row - up + 1) * height - 1 if up else -1
            bottom = (row + down) * height if down else len(plane)
            first = (column - left + 1) * width - 1 if left else -1
            last = (column + right) * width if right else plane.shape[1]
            tall = (far << 4) // ((bottom - top) * (bottom - top - 1))
            wide = (far << 4) // ((last - first) * (last - first - 1))
            for y in range(row * height, (row + 1) * height):
                for x in range(column * width, (column + 1) * width):
                    # The last bits break ties in the order of the sides.
                    a, b = 4 * (y - top) if up else far, 4 * (bottom - y) + 1 if down else far
                    c = 4 * (x - first) + 2 if left else far
                    d = 4 * (last - x) + 3 if right else far
                    limit = far - 1
                    if sides == 2:
                        limit = min(limit, max(min(a, b), min(c, d)), max(a, b), max(c, d))
                    weights = (
                        tall * (bottom - y) * (a <= limit),
                        tall * (y - top) * (b <= limit),
                        wide * (last - x) * (c <= limit),
                        wide * (x - first) * (d <= limit),
                    )
                    total = (
                        weights[0] * plane[top, x]
                        + weights[1] * plane[min(bottom, len(plane) - 1), x]
                        + weights[2] * plane[y, first]
                        + weights[3] * plane[y, min(last, plane.shape[1] - 1)]
                    )
                    plane[y, x] = int(total / sum(weights) + 0.5)


@exact_kernel
def _follow_edges(plane: NDArray[Any], lost: Flags, faint: float) -> None:
    height, width = len(plane) // len(lost), plane.shape[1] // lost.shape[1]
    known = np.empty(plane.shape, np.bool_)
    for y in range(len(plane)):
        for column in range(lost.shape[1]):
            known[y, column * width : (column + 1) * width] = not lost[y // height, column]
    sums, totals = np.empty((height, width)), np.empty((height, width))
    for row, column in np.argwhere(lost):
        top, left = row * height, column * width
        strengths = _edge_strengths(plane, known, top, left, height, width)
        # Edges that run every way are texture, which is better left smooth.
        totals[:] = (faint**2 / _DIRECTIONS + strengths.mean()) ** 2
        for y in range(height):
            for x in range(width):
                sums[y, x] = totals[y, x] * plane[top + y, left + x]
        for _ in range(_RIVALS):
            direction = strengths.argmax()
            angle, weight = math.pi * direction / _DIRECTIONS, strengths[direction] ** 2
            strengths[direction] = 0
            down, across = round(256 * math.sin(angle)), round(256 * math.cos(angle))
            for y in range(height if weight else 0):
                for x in range(width):
                    total = closeness = 0.0
                    for sign in (1, -1):
                        for step in range(1, _LONGEST_WALK * height):
                            v = top + y + (sign * step * down + 128 >> 8)
                            u = left + x + (sign * step * across + 128 >> 8)
                            if not (0 <= v < len(plane) and 0 <= u < plane.shape[1]):
                                break
                            if known[v, u]:
                                total, closeness = total + plane[v, u] / step, closeness + 1 / step
                                break
                    if closeness:
                        trust = weight * min(closeness * height / 4, 1.0) ** 2
                        sums[y, x] += trust * total / closeness
                        totals[y, x] += trust
        for y in range(height):
            for x in range(width):
                plane[top + y, left + x] = int(sums[y, x] / totals[y, x] + 0.5)


@exact_kernel
def _edge_strengths(
    plane: NDArray[Any], known: Flags, top: int, left: int, height: int, width: int
) -> NDArray[np.float64]:
    """By direction, the mean squared Sobel gradient of the edges that run towards the block."""
    strengths, count = np.zeros(_DIRECTIONS), 0
    for y in range(max(top - height // 2, 1), min(top + 3 * height // 2, len(plane) - 1)):
        for x in range(max(left - width // 2, 1), min(left + 3 * width // 2, plane.shape[1] - 1)):
            if not (
                known[y - 1, x - 1]
                and known[y - 1, x + 1]
                and known[y + 1, x - 1]
                and known[y + 1, x + 1]
            ):
                continue
            down = across = 0.0
            for k in range(-1, 2):
                down += (2 - abs(k)) * (float(plane[y + 1, x + k]) - plane[y - 1, x + k]) / 8
                across += (2 - abs(k)) * (float(plane[y + k, x + 1]) - plane[y + k, x - 1]) / 8
            count += 1
            miss = down * (top + height / 2 - 0.5 - y) + across * (left + width / 2 - 0.5 - x)
            if abs(miss) < (abs(down) * height + abs(across) * width) / 2:
                direction = round(math.atan2(-across, down) * _DIRECTIONS / math.pi)
                strengths[direction % _DIRECTIONS] += down * down + across * across
    return strengths / max(count, 1)
