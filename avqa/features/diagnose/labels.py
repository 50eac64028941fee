"""From a method's numbers to a label for each frame, stretches of one label, and a verdict."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

LABELS = ("none", "compression", "transmission")
TRANSMISSION = LABELS.index("transmission")
Codes = NDArray[np.uint8]
"""For each frame, its place in `LABELS`."""
Confidence = NDArray[np.float64]

_SURE, _SURE_FRAMES = 0.8, 5


class Stretch(NamedTuple):
    label: str
    first: int
    last: int
    confidence: float
    """The mean of its frames'."""


def by_chances(chances: NDArray[Any]) -> tuple[Codes, Confidence]:
    """From the probabilities of transmission and of compression damage. The first outranks."""
    transmission, compression = chances.astype(float)
    spared = 1 - transmission
    codes = np.where(transmission > 0.5, 2, compression > 0.5).astype(np.uint8)
    return codes, np.choose(codes, (spared * (1 - compression), spared * compression, transmission))


def by_thresholds(statistics: NDArray[Any], t1: float, t2: float) -> tuple[Codes, Confidence]:
    """The paper's equation 5, for TE and CE. Confidence is 0.5 at a threshold, and 1 far off."""
    te, ce = statistics
    codes = np.where(te > t1, 2, ce > t2).astype(np.uint8)
    first, second = (np.abs(x - t) / np.maximum(x + t, 1e-9) for x, t in ((te, t1), (ce, t2)))
    return codes, 0.5 + np.where(codes == 2, first, np.minimum(first, second)) / 2


def with_proof(
    codes: Codes, confidence: Confidence, is_proven: NDArray[np.bool_]
) -> tuple[Codes, Confidence]:
    """Where a loss is proven, the pixels have no say."""
    return np.where(is_proven, TRANSMISSION, codes), np.where(is_proven, 1.0, confidence)


def stretches(codes: Codes, confidence: Confidence) -> list[Stretch]:
    starts = np.flatnonzero(np.diff(codes.astype(np.int8), prepend=-1))
    lengths = np.diff(starts, append=len(codes))
    means = np.add.reduceat(confidence, starts) / lengths
    return [
        Stretch(LABELS[codes[first]], first, first + length - 1, mean)
        for first, length, mean in zip(*(x.tolist() for x in (starts, lengths, means)), strict=True)
    ]


def findings(codes: Codes, confidence: Confidence, is_proven: bool = False) -> list[str]:
    """The kinds of damage that the clip has, the graver first.

    Transmission takes a proven loss, five sure frames in a row, or a quarter of all. Compression
    takes most of the other frames.
    """
    none, compression, transmission = np.bincount(codes, minlength=3).tolist()
    sure = np.concatenate(([0], np.cumsum((codes == 2) & (confidence >= _SURE))))
    has_run = (sure[_SURE_FRAMES:] - sure[:-_SURE_FRAMES] == _SURE_FRAMES).any()
    found = {"transmission": is_proven or has_run or 4 * transmission >= len(codes)}
    found["compression"] = compression > none
    return [label for label, is_found in found.items() if is_found]
