"""A virtual clock. All times in this package are whole nanoseconds from the first capture."""

import math
from collections.abc import Callable
from fractions import Fraction
from heapq import heappop, heappush
from itertools import count
from typing import Any

MILLISECOND, SECOND = 10**6, 10**9
NEVER = 2**62


def ticks(seconds: float | None) -> int:
    """None and infinity are `NEVER`."""
    return NEVER if seconds is None or seconds == math.inf else round(seconds * SECOND)


def capture_time(frame: int, fps: Fraction) -> int:
    return frame * SECOND * fps.denominator // fps.numerator


def sending_time(size: int, rate: int) -> int:
    """Of so many bytes, at so many bits a second."""
    return -(-8 * SECOND * size // rate)


class Clock:
    """Events of one instant happen in the order in which they were set, and timers after them."""

    def __init__(self) -> None:
        self.now = 0
        self._events: list[tuple[int, int, Callable[[Any], None], Any]] = []
        self._order = count()

    def at(self, time: int, action: Callable[[Any], None], subject: Any) -> None:
        heappush(self._events, (time, next(self._order), action, subject))

    def timer(self, time: int, action: Callable[[Any], None], subject: Any) -> None:
        heappush(self._events, (time, NEVER + next(self._order), action, subject))

    def run(self, until: int) -> None:
        events = self._events
        while events and events[0][0] <= until:
            self.now, _, action, subject = heappop(events)
            action(subject)
        self.now = until
