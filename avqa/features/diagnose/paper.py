"""The method of Min et al., ETRI Journal 33(2), 2011, equations 1 to 5."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from avqa.errors import AvqaError
from avqa.video.frame import Plane


@dataclass(frozen=True)
class Paper:
    """Its constants, as printed."""

    reading: str = "printed"
    """Of equation 2: `printed`, or `swapped` to suit the paper's prose."""
    block: int = 16
    alpha: int = 2
    weight: float = 4
    partitions: tuple[int, int] = (4, 4)
    """K, across, and L, down."""
    t1: float = 100
    t2: float = 15

    def __post_init__(self) -> None:
        if min(self.partitions) < 1:
            raise AvqaError("--partitions must be 1x1 or more")
        if not 1 <= self.alpha < self.block:
            raise AvqaError(f"--alpha {self.alpha} must be less than --block {self.block}")

    @property
    def least_size(self) -> tuple[int, int]:
        across, down = self.partitions
        return across * self.block, down * self.block

    def blocky_map(self, luma: Plane) -> NDArray[np.bool_]:
        """Equations 1 and 2, for whole blocks. One with no lines below it is not blocky."""
        size, alpha = self.block, self.alpha
        rows, columns = len(luma) // size, luma.shape[1] // size
        lines = luma[:, : columns * size].reshape(-1, columns, size).sum(axis=2, dtype=np.int64)
        running = np.concatenate((np.zeros((1, columns), np.int64), lines.cumsum(axis=0)))
        ends = np.arange(size, len(luma) - alpha + 1, size)
        top, split, end, beyond = (running[ends + step] for step in (-size, -alpha, 0, alpha))
        # The three means, over one denominator, so that a tie is exact.
        a, b, c = (
            (split - top) * alpha,
            (end - split) * (size - alpha),
            (beyond - end) * (size - alpha),
        )
        inside, across = np.abs(b - a), np.abs(b - c)
        first, second = (inside, across) if self.reading == "printed" else (across, inside)
        blocky = np.zeros((rows, columns), bool)
        blocky[: len(ends)] = first > self.weight * second
        return blocky

    def statistics(self, blocky: NDArray[np.bool_]) -> tuple[float, float]:
        """TE and CE, by equations 3 to 5. Partitions begin at whole blocks, rounded down."""
        projections = [
            np.add.reduceat(counts, np.arange(parts) * len(counts) // parts)
            for counts, parts in zip((blocky.sum(0), blocky.sum(1)), self.partitions, strict=True)
        ]
        return float(sum(map(np.var, projections))), float(sum(map(np.mean, projections)))
