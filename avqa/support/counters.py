"""Counters that go round."""

from typing import Any


def wrapped(difference: Any, bits: int = 16) -> Any:
    """The value nearest to 0 that counters of so many bits cannot tell from it."""
    half = 1 << bits - 1
    return (difference + half) % (2 * half) - half
