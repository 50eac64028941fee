"""Telling the user that kernels are being compiled, which takes some seconds after an install."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

_listeners: list[Callable[[], None]] = []


@contextmanager
def on_compiling(listener: Callable[[], None]) -> Iterator[None]:
    """Have `listener` called, from any thread, when the first kernel in the block is compiled."""
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.clear()


def announce() -> None:
    try:
        listener = _listeners.pop()
    except IndexError:
        return
    listener()
