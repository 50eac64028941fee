"""The processor time of some work, without what a process needs only once to get ready for it."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from typing import TypeVar

T = TypeVar("T")


class _Clock(threading.local):
    """This thread's processor time. It stands still while any pause lasts."""

    pauses, paused_at, skipped = 0, 0.0, 0.0

    def now(self) -> float:
        return (self.paused_at if self.pauses else time.thread_time()) - self.skipped

    def pause(self) -> None:
        if not self.pauses:
            self.paused_at = time.thread_time()
        self.pauses += 1

    def resume(self) -> None:
        self.pauses -= 1
        if not self.pauses:
            self.skipped += time.thread_time() - self.paused_at


CLOCK = _Clock()


@contextmanager
def untimed() -> Iterator[None]:
    CLOCK.pause()
    try:
        yield
    finally:
        CLOCK.resume()


class Stopwatch:
    """Adds up the time within its `with` blocks."""

    def __init__(self) -> None:
        self.seconds = self._start = 0.0

    def __enter__(self) -> None:
        self._start = CLOCK.now()

    def __exit__(self, *error: object) -> None:
        self.seconds += CLOCK.now() - self._start

    def making(self, items: Iterator[T]) -> Iterator[T]:
        """The same items. Only the time that it takes to make them counts."""
        while True:
            with self:
                made = list(islice(items, 1))
            if not made:
                return
            yield made.pop()  # Keeps no reference, which would hold a decoder's buffer.
