"""How the library tells its caller about progress, choices and doubts without printing."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from typing import TypeVar
from warnings import warn

T = TypeVar("T")

Progress = Callable[[str, int, int | None], None]
"""Called with the stage's name, the items done and the items expected (None if unknown)."""


@dataclass
class Monitor:
    """Collects each message once, however often a stage that reads a file again repeats it."""

    progress: Progress | None = None
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    adviser: Callable[[str], None] | None = None

    def note(self, message: str) -> None:
        """Record a choice that avqa made for the user."""
        if message not in self.notes:
            self.notes.append(message)

    def advise(self, message: str) -> None:
        """Say at once what would save the user time. With no `adviser` it becomes a note."""
        (self.adviser or self.note)(message)

    def warn(self, message: str) -> None:
        """Record a reason to doubt the result."""
        if message not in self.warnings:
            self.warnings.append(message)

    def repeat(self, notes: Iterable[str], warnings: Iterable[str]) -> None:
        """Record what another monitor has collected."""
        for note in notes:
            self.note(note)
        for warning in warnings:
            self.warn(warning)

    def track(self, stage: str, items: Iterable[T], expected: int | None) -> Iterator[T]:
        """Pass `items` through, reporting each."""
        for done, item in enumerate(items, 1):
            yield item
            self.report(stage, done, expected)

    def report(self, stage: str, done: int, expected: int | None) -> None:
        if self.progress:
            self.progress(stage, done, expected)


def issue_warnings(messages: Iterable[str]) -> None:
    """Warn the caller of the API function that calls this."""
    for message in messages:
        warn(message, stacklevel=3)


def plural(count: int, noun: str) -> str:
    """'1 frame', '1,200 frames'."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
