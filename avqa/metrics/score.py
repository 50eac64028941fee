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
    """For PSNR, that of the mean squared error of all frames. For VQM, that of the whole clip."""
    max: float | None = None
    """For VQM, where more is worse."""
    mse: NDArray[np.float64] | None = field(default=None, repr=False)
    """For PSNR: each frame's mean squared error, which is not capped."""

    @property
    def worst(self) -> float:
        return self.min if self.max is None else self.max


def pool(
    values: NDArray[np.float64],
    pooled: float | None = None,
    mse: NDArray[np.float64] | None = None,
    *,
    is_impairment: bool = False,
) -> Score:
    mean, least, p5 = values.mean(), values.min(), np.percentile(values, 5)
    most = float(values.max()) if is_impairment else None
    return Score(values, float(mean), float(least), float(p5), pooled, most, mse)
