"""Pooling a measure over seeds or clips."""

import math
from functools import cache
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

STATISTICS = ("mean", "std", "ci_low", "ci_high", "p5")
_NORMAL_95 = NormalDist().inv_cdf(0.975)
_NORMAL_SUM = _NORMAL_95 + NormalDist().inv_cdf(0.8)


def describe(values: NDArray[np.float64]) -> NDArray[np.float64]:
    """`STATISTICS` for each column. One row has no deviation and no interval, which are NaN."""
    count, mean = len(values), values[0] + (values - values[0]).mean(axis=0)  # Exact if all agree.
    if count == 1:
        return np.column_stack((mean, *[mean * np.nan] * 3, mean))
    deviation = np.sqrt(np.square(values - mean).sum(axis=0) / (count - 1))
    reach = student_95(count - 1) * deviation / math.sqrt(count)
    p5 = np.percentile(values, 5, axis=0)
    return np.column_stack((mean, deviation, mean - reach, mean + reach, p5))


def sample_to_tell(mean: float, deviation: float, most: int) -> int | None:
    """How many values leave 0 outside their 95% interval four times in five. None above `most`.

    By Guenther's correction of the normal formula for the paired t test.
    """
    if abs(mean) * math.sqrt(most) <= _NORMAL_SUM * deviation:
        return None
    return math.ceil((_NORMAL_SUM * deviation / mean) ** 2 + _NORMAL_95**2 / 2)


@cache
def student_95(freedom: int) -> float:
    """The t such that 95% of Student's distribution lies within it of 0."""
    low, high = 0.0, math.pi / 2
    for _ in range(60):
        angle = (low + high) / 2
        low, high = (angle, high) if _within(angle, freedom) < 0.95 else (low, angle)
    return math.sqrt(freedom) * math.tan(low)


def _within(angle: float, freedom: int) -> float:
    """P(|t| < sqrt(freedom) tan(angle)), by the finite series for whole degrees of freedom."""
    sine, cosine = math.sin(angle), math.cos(angle)
    steps = np.arange(2 + freedom % 2, freedom - 1, 2)
    series = 1 + float(np.cumprod((steps - 1) / steps * cosine**2).sum())
    if freedom % 2 == 0:
        return sine * series
    return 2 / math.pi * (angle + sine * cosine * series * (freedom > 1))
