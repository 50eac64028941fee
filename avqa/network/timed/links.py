"""Bottlenecks behind a drop-tail queue: a constant rate, or a Mahimahi trace."""

import re
from array import array
from bisect import bisect_right
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from avqa.errors import AvqaError
from avqa.network.timed.clock import MILLISECOND, SECOND, sending_time
from avqa.support.text import data_lines

_CHANCE_BYTES = 1500
_MOST_MS = 10**9
_TIME = re.compile(r"""["']?([0-9]{1,18}(\.[0-9]*)?([eE]\+?[0-9]{1,2})?)["']?[,;]*""")

Server = Callable[[int, int], tuple[int, int]]
"""From a datagram's time and size to when its first and its last byte leave. It keeps a backlog."""


class Link(Protocol):
    def server(self) -> Server:
        """An idle one."""

    def bits_until(self, time: int) -> float:
        """What it could carry from the start."""


@dataclass(frozen=True)
class RateLink:
    rate: int

    def server(self) -> Server:
        free = 0

        def serve(now: int, size: int) -> tuple[int, int]:
            nonlocal free
            start = free if free > now else now
            free = start + sending_time(size, self.rate)
            return start, free

        return serve

    def bits_until(self, time: int) -> float:
        return self.rate * time / SECOND


@dataclass(frozen=True)
class TraceLink:
    """At each of its times 1,500 bytes may leave. It repeats with its last time as the period."""

    times: "array[int]"

    def _chances_until(self, time: int) -> int:
        cycles, rest = divmod(time, self.times[-1])
        return cycles * len(self.times) + bisect_right(self.times, rest)

    def server(self) -> Server:
        times, position = self.times, 0  # In the bytes of all chances, end to end.

        def time_of(byte: int) -> int:
            cycles, index = divmod(byte // _CHANCE_BYTES, len(times))
            return cycles * times[-1] + times[index]

        def serve(now: int, size: int) -> tuple[int, int]:
            nonlocal position
            # As in Mahimahi, a chance at this very instant has passed.
            start = max(position, _CHANCE_BYTES * self._chances_until(now))
            position = start + size
            return time_of(start), time_of(position - 1)

        return serve

    def bits_until(self, time: int) -> float:
        return 8 * _CHANCE_BYTES * self._chances_until(time)


class Queue:
    """The datagram that is being sent has left it."""

    def __init__(self, link: Link, limit: int) -> None:
        self._serve, self._limit, self._starts = link.server(), limit, deque[int]()

    def departure(self, now: int, size: int, has_right_of_way: bool) -> int | None:
        """When the datagram's last byte leaves the link. None if the queue is full."""
        starts = self._starts
        while starts and starts[0] <= now:
            starts.popleft()
        if len(starts) >= self._limit and not has_right_of_way:
            return None
        start, end = self._serve(now, size)
        starts.append(start)
        return end


def read_link_trace(path: Path, name: str) -> TraceLink:
    times, last = array("q"), 0
    for line in data_lines(path, name):
        match = _TIME.fullmatch(line.text)
        if not match or float(match[1]) % 1:
            raise line.error("is not a time in whole milliseconds, as a Mahimahi trace has them")
        if (ms := int(float(match[1]))) < last:
            raise line.error(f"goes backwards from {last}; the times of a link trace never do")
        if ms > _MOST_MS:
            raise line.error("is days from the start; a link trace counts milliseconds from 0")
        times.append((last := ms) * MILLISECOND)
    if not last:
        raise AvqaError(f"{name}: has no capacity; a link trace needs a time after 0 ms")
    return TraceLink(times)
