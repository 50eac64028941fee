"""Random loss models. A model's losses depend on the seed and the packet's number alone."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray


class LossModel(Protocol):
    def sample(self, count: int, seed: int) -> NDArray[np.bool_]:
        """Which of `count` packets are lost."""


def uniforms(count: int, seed: int) -> NDArray[np.float64]:
    """Numbers in [0, 1). numpy promises to keep PCG64's raw output, but not its distributions."""
    return (np.random.PCG64(seed).random_raw(count) >> np.uint64(11)) * 2.0**-53


@dataclass(frozen=True)
class Bernoulli:
    """Independent losses. With one seed, a higher rate loses all that a lower rate does."""

    rate: float

    def sample(self, count: int, seed: int) -> NDArray[np.bool_]:
        return uniforms(count, seed) < self.rate


@dataclass(frozen=True)
class Gilbert:
    """Bursts of `mean_burst` packets on average, at the overall `rate` from the first packet on."""

    rate: float
    mean_burst: float

    def sample(self, count: int, seed: int) -> NDArray[np.bool_]:
        after_loss = 1 - 1 / self.mean_burst
        after_arrival = self.rate / (self.mean_burst * (1 - self.rate))
        lost, chance = np.empty(count, bool), self.rate
        for index, draw in enumerate(uniforms(count, seed).data):
            lost[index] = is_lost = draw < chance
            chance = after_loss if is_lost else after_arrival
        return lost
