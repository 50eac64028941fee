"""What a sample of differences shows, in words."""

import numpy as np
from numpy.typing import NDArray

from avqa.features.study.statistics import describe, sample_to_tell
from avqa.report.wording import SCORE_NAMES

_LESS_IS_BETTER = ("vqm", "freeze_total_s", "frame_delay_ms_p95")
JUDGED = tuple(dict.fromkeys((*SCORE_NAMES, "psnr_y_pooled", *_LESS_IS_BETTER)))
"""The measures that a verdict can go by. The first that a study has is the default."""
EQUAL_RATES = 0.03
_MOST = {"seed": 10_000, "clip": 1000}


def verdict(
    measure: str, differences: NDArray[np.float64], unit: str, rate_ratio: float | None
) -> str:
    """`unit` is what the sample is of: seed or clip."""
    told = _finding(measure, differences[~np.isnan(differences)], unit)
    if rate_ratio is None or abs(rate_ratio - 1) <= EQUAL_RATES:
        return told
    bits = f"{abs(rate_ratio - 1):.0%} {'more' if rate_ratio > 1 else 'fewer'} bits"
    is_bought = told == ("better" if rate_ratio > 1 else "worse")
    return f"{told}, but with {bits}" if is_bought else f"{told}; {bits}"


def _finding(measure: str, differences: NDArray[np.float64], unit: str) -> str:
    if len(differences) == 0:
        return f"not shown, as no {unit} has a score on both sides"
    if len(differences) == 1:
        return f"not shown, as one {unit} gives no interval"
    if not differences.any():
        return f"the same for every {unit}"
    mean, deviation, low, high, _ = describe(differences[:, None])[0]
    if low > 0 or high < 0:
        return "better" if (mean > 0) != (measure in _LESS_IS_BETTER) else "worse"
    if (needed := sample_to_tell(mean, deviation, _MOST[unit])) is None:
        return f"not shown, and too small for {_MOST[unit]:,} {unit}s to tell"
    needed = max(int(float(f"{needed:.2g}")), len(differences) + 1)
    return f"not shown, about {needed:,} {unit}s would tell"
