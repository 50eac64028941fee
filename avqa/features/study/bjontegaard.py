"""Bjøntegaard differences: the mean distance between two curves of quality over log rate.

The curves are piecewise cubic Hermite (PCHIP), as in JVET's test conditions. The single cubic of
2001 can swing wildly between points that loss has made uneven.
"""

import math

import numpy as np
from numpy.typing import NDArray

Values = NDArray[np.float64]
Curve = tuple[Values, Values]
"""Bit rates, and the quality at each."""


def quality_difference(base: Curve, other: Curve) -> float:
    """At equal rate. NaN if the curves share no rates."""
    return _mean_gap(*((np.log10(rates), quality) for rates, quality in (base, other)))


def rate_ratio(base: Curve, other: Curve) -> float:
    """At equal quality. NaN if they share none, or if one both gains and loses with the rate."""
    steps = np.concatenate([np.diff(quality[rates.argsort()]) for rates, quality in (base, other)])
    if not ((steps > 0).all() or (steps < 0).all()):
        return math.nan
    return float(10 ** _mean_gap(*((quality, np.log10(rates)) for rates, quality in (base, other))))


def overlap(first: Values, second: Values) -> float:
    """The share of the range of their logarithms that two sets of rates have in common."""
    (low, inner_low), (inner_high, high) = (
        sorted(np.log([end(first), end(second)])) for end in (np.min, np.max)
    )
    is_distinct = all(len(set(rates)) == len(rates) for rates in (first, second))
    return float(max(inner_high - inner_low, 0) / (high - low)) if is_distinct else 0.0


def _mean_gap(*curves: tuple[Values, Values]) -> float:
    """The mean of the second's y less the first's, over the x that both cover."""
    points = [(np.sort(x), y[x.argsort()]) for x, y in curves]
    low, high = max(x[0] for x, _ in points), min(x[-1] for x, _ in points)
    if not (low < high and all((np.diff(x) > 0).all() for x, _ in points)):
        return math.nan
    first, second = (_integral(x, y, low, high) for x, y in points)
    return float((second - first) / (high - low))


def _integral(x: Values, y: Values, low: float, high: float) -> float:
    widths = np.diff(x)
    secants = np.diff(y) / widths
    slopes = _slopes(widths, secants)
    left, right = slopes[:-1], slopes[1:]
    square, cube = 3 * secants - 2 * left - right, left + right - 2 * secants

    def area_to(end: float) -> Values:
        t = ((end - x[:-1]) / widths).clip(0, 1)
        area: Values = y[:-1] * t + widths * (left * t**2 / 2 + square * t**3 / 3 + cube * t**4 / 4)
        return widths * area

    return float((area_to(high) - area_to(low)).sum())


def _slopes(widths: Values, secants: Values) -> Values:
    """At the points, by Fritsch and Butland: so that the curve overshoots none of them."""
    before, after = secants[:-1], secants[1:]
    near, far = 2 * widths[1:] + widths[:-1], widths[1:] + 2 * widths[:-1]
    inner = np.zeros(len(before))
    np.divide(
        (near + far) * before * after, near * after + far * before, inner, where=before * after > 0
    )
    return np.array([_end(widths, secants), *inner, _end(widths[::-1], secants[::-1])])


def _end(widths: Values, secants: Values) -> float:
    """That of the parabola through three points, kept from turning back or overshooting."""
    slope = secants[0] + widths[0] * (secants[0] - secants[1]) / (widths[0] + widths[1])
    return float(np.median([0, slope, 3 * secants[0]]))
