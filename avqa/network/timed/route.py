"""From sender to receiver through queue, link, loss, delay and jitter, and the way back."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from heapq import heappop, heappush
from itertools import repeat
from typing import Any

import numpy as np
from numpy.typing import NDArray

from avqa.network.models import LossModel, uniforms
from avqa.network.timed.clock import sending_time
from avqa.network.timed.links import Link, Queue, RateLink

ORDINARY, SPARED, ESSENTIAL, DOOMED = range(4)
"""How a datagram is treated. The model may lose only the first kind, and no queue the third."""

DROPPED, QUEUE_DROPPED = -1, -2
"""In the place of a time of arrival."""


@dataclass(frozen=True)
class Route:
    delay: int = 0
    jitter: int = 0
    link: Link | None = None
    queue: int = 1000
    feedback_loss: float = 0.0
    netem_limit: int | None = None
    """Where netem does the delaying: the datagrams that it holds at most, delayed ones too."""
    netem_rate: int | None = None

    @property
    def least_delay(self) -> int:
        return max(self.delay - self.jitter, 0)

    @property
    def links(self) -> list[Link]:
        netem = [RateLink(self.netem_rate)] if self.netem_rate else []
        return [self.link, *netem] if self.link else [*netem]


class Wire:
    """One use of a route. The model's nth draw decides the nth datagram, whatever became of it."""

    def __init__(self, route: Route, model: LossModel | None, seed: int, expected: int) -> None:
        self._route, self._queue = route, route.link and Queue(route.link, route.queue)
        self._losses = (
            _endless(lambda n: model.sample(n, seed), expected) if model else repeat(False)
        )
        self._delays = _delays(route, (seed, 1), expected)
        self._delays_back = _delays(route, (seed, 2), 64)
        self._losses_back = _endless(lambda n: uniforms(n, (seed, 3)) < route.feedback_loss, 64)
        self._held: list[int] = []
        self._last_held = 0

    def forward(self, now: int, size: int, treatment: int) -> int:
        """When the datagram arrives, or what drops it."""
        is_lost, delay = next(self._losses), next(self._delays)
        if self._queue:
            if (departure := self._queue.departure(now, size, treatment == ESSENTIAL)) is None:
                return QUEUE_DROPPED
            now = departure
        if treatment == DOOMED or (is_lost and treatment == ORDINARY):
            return DROPPED
        arrival: int = now + delay
        if (limit := self._route.netem_limit) is None:
            return arrival
        while self._held and self._held[0] <= now:
            heappop(self._held)
        if len(self._held) >= limit and treatment != ESSENTIAL:
            return QUEUE_DROPPED
        if rate := self._route.netem_rate:
            self._last_held = arrival = max(arrival, self._last_held) + sending_time(size, rate)
        heappush(self._held, arrival)
        return arrival

    def back(self, now: int) -> int:
        """When a request arrives, or `DROPPED`. That way has no queue."""
        arrival: int = now + next(self._delays_back)
        return DROPPED if next(self._losses_back) else arrival


def _delays(route: Route, seed: tuple[int, int], expected: int) -> Iterator[int]:
    def sample(count: int) -> NDArray[np.int64]:
        offsets = (uniforms(count, seed) * (2 * route.jitter + 1)).astype(np.int64)
        return (route.delay - route.jitter + offsets).clip(min=0)  # As netem does.

    return _endless(sample, expected) if route.jitter else repeat(route.delay)


def _endless(sample: Callable[[int], NDArray[Any]], count: int) -> Iterator[Any]:
    done = 0
    while True:
        yield from sample(count)[done:].data
        done, count = count, 2 * count
