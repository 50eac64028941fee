"""A metric over time. Unlike the comparisons, this needs no compiler to import."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class Score:
    """One metric on one plane, over all the source's frames."""

    values: NDArray[np.float64] = field(repr=False)
    """One for each frame."""
    mean: float
    min: float
    p5: float
    """The 5th percentile, interpolated linearly."""
    pooled: float | None = None
    """For PSNR: that of the mean squared error of all frames."""
    mse: NDArray[np.float64] | None = field(default=None, repr=False)
    """For PSNR: each frame's mean squared error, which is not capped."""


def pool(
    values: NDArray[np.float64], pooled: float | None = None, mse: NDArray[np.float64] | None = None
) -> Score:
    mean, least, p5 = values.mean(), values.min(), np.percentile(values, 5)
    return Score(values, float(mean), float(least), float(p5), pooled, mse)
