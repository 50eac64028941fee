"""Loss models. A model's losses depend on the seed and the packet's number alone."""

from dataclasses import dataclass
from itertools import accumulate
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from avqa.network.netem import Netem


class LossModel(Protocol):
    def sample(self, count: int, seed: int) -> NDArray[np.bool_]:
        """Which of `count` packets are lost. A larger count gives the same ones first."""


def uniforms(count: int, seed: int | tuple[int, ...]) -> NDArray[np.float64]:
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


@dataclass(frozen=True)
class Correlated:
    """netem's `loss random` with a correlation: each draw is blended with the one before."""

    rate: float
    correlation: float

    def sample(self, count: int, seed: int) -> NDArray[np.bool_]:
        draws = uniforms(count, seed)
        blend = accumulate(draws.data, lambda last, draw: draw + self.correlation * (last - draw))
        return np.fromiter(blend, float, count) < self.rate


@dataclass(frozen=True)
class GilbertElliott:
    """netem's `loss gemodel`. It starts in the good state, and the state before a step decides."""

    to_bad: float
    to_good: float
    loss_when_bad: float
    loss_when_good: float

    def sample(self, count: int, seed: int) -> NDArray[np.bool_]:
        steps, draws = uniforms(2 * count, seed).reshape(-1, 2).T.copy()

        def step(is_bad: bool, draw: float) -> bool:
            return draw >= self.to_good if is_bad else draw < self.to_bad

        is_bad = np.fromiter(accumulate(steps.data, step, initial=False), bool, count)
        lost: NDArray[np.bool_] = draws < np.where(is_bad, self.loss_when_bad, self.loss_when_good)
        return lost


@dataclass(frozen=True)
class FourState:
    """netem's `loss state`. It starts in state 1, and the state after a step decides.

    1 is received in a gap, 2 received in a burst, 3 lost in a burst, and 4 lost alone.
    """

    p13: float
    p31: float
    p32: float
    p23: float
    p14: float

    def sample(self, count: int, seed: int) -> NDArray[np.bool_]:
        states = accumulate(uniforms(count, seed).data, self._step, initial=1)
        return np.fromiter(states, np.int8, count + 1)[1:] >= 3

    def _step(self, state: int, draw: float) -> int:
        if state == 1:
            return 4 if draw < self.p14 else 3 if draw < self.p14 + self.p13 else 1
        if state == 2:
            return 3 if draw < self.p23 else 2
        if state == 3:
            return 2 if draw < self.p32 else 1 if draw < self.p32 + self.p31 else 3
        return 1


@dataclass(frozen=True, eq=False)
class Trace:
    """Measured losses, from an offset on, starting over when they run out. The seed is unused."""

    pattern: NDArray[np.bool_]
    offset: int

    def sample(self, count: int, seed: int) -> NDArray[np.bool_]:
        return np.resize(np.roll(self.pattern, -self.offset), count)


def netem_model(spec: Netem) -> LossModel:
    if spec.model == "random":
        return Correlated(*spec.values) if spec.values[1] else Bernoulli(spec.values[0])
    return GilbertElliott(*spec.values) if spec.model == "gemodel" else FourState(*spec.values)
