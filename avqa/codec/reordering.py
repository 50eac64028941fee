"""Putting pictures in display order, for decoders that give them as they are decoded."""

import heapq
from collections.abc import Iterable, Iterator
from itertools import count
from typing import Generic, TypeVar

T = TypeVar("T")

_MOST_HELD = 17


class DisplayOrder(Generic[T]):
    """Gives each picture once all before it have come, or no stream could hold it back longer."""

    def __init__(self) -> None:
        self._held: list[tuple[int, int, T | None]] = []
        self._due, self._places = 0, count()

    def add(self, frame: int, picture: T | None) -> Iterator[tuple[int, T]]:
        """The frames and pictures that are due now. None stands for one that will not come."""
        heapq.heappush(self._held, (frame, next(self._places), picture))
        while self._held and (self._held[0][0] <= self._due or len(self._held) > _MOST_HELD):
            yield from self._next()

    def drain(self, due: int = 0) -> Iterator[tuple[int, T]]:
        """All that it holds. No frame before `due` is waited for after that."""
        while self._held:
            yield from self._next()
        self._due = max(self._due, due)

    def of_all(self, pictures: Iterable[tuple[int, T | None]]) -> Iterator[tuple[int, T]]:
        for frame, picture in pictures:
            yield from self.add(frame, picture)
        yield from self.drain()

    def _next(self) -> list[tuple[int, T]]:
        frame, _, picture = heapq.heappop(self._held)
        self._due = max(self._due, frame + 1)
        return [] if picture is None else [(frame, picture)]
