"""What the coordinator sends to a worker, and what comes back."""

import hashlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from avqa.errors import AvqaError


@dataclass(frozen=True)
class Input:
    """A file, or a series of images, as it was when the work began."""

    path: Path
    files: list[Path]
    digest: str
    state: list[tuple[int, int]]

    @classmethod
    def of(cls, path: Path, files: list[Path]) -> "Input":
        state, whole = _state(files), hashlib.sha256()
        for each in files:
            try:
                with each.open("rb") as file:
                    whole.update(hashlib.file_digest(file, "sha256").digest())
            except OSError as error:
                raise AvqaError(f"{each}: {error.strerror}") from None
            if each != path:  # An image's number is part of the video.
                whole.update(each.name.encode(errors="backslashreplace"))
        return cls(path, files, whole.hexdigest(), state)

    def is_unchanged(self) -> bool:
        return _state(self.files) == self.state


def _state(files: list[Path]) -> list[tuple[int, int]]:
    stats = (each.stat() for each in files if each.exists())
    return [(stat.st_size, stat.st_mtime_ns) for stat in stats]


class Program(NamedTuple):
    """What workers run. Its parts are named as `module:name`, so that only workers import them."""

    performer: str
    """A `Performer`, which is made with a function to call as a sign of life."""
    fingerprint: str
    """A function whose result must be the same on every machine."""


@dataclass(frozen=True)
class Job:
    """Its paths are those on the machine that has it."""

    order: Any
    """What the performer is to do."""
    locations: dict[str, Path]
    """Where the inputs that it needs are, by name."""
    reads: Path | None = None
    """A file that another job wrote. Its stem tells it from all others."""
    writes: Path | None = None
    cores: int = 1
    """How many it may use, where other slots have nothing to do."""


class Failure(NamedTuple):
    """In the place of a job's result."""

    error: str


class Performer(Protocol):
    def perform(self, job: Job) -> object:
        """Any result but None."""

    def close(self) -> None: ...


class SlotLost(Exception):
    """The machine behind a slot has gone. Its job is not to blame."""


class Slot(Protocol):
    """A place that performs one job at a time."""

    def perform(self, job: Job) -> Any:
        """The performer's result, or a `Failure`."""

    def stop(self) -> None:
        """End the job at hand at once. Any thread may call this."""


COMPILING = "compiling"
"""What a worker sends, before its job's result, when it starts to compile kernels."""
