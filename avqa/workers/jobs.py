"""What the coordinator sends to a worker, and what comes back."""

import hashlib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Protocol

from avqa.errors import AvqaError


@dataclass(frozen=True)
class Input:
    """A file, or a series of images, as it was when the sweep began."""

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


@dataclass(frozen=True)
class Job:
    """Encode a clip into `encoded`, or with a `seed`, run a trial on that file."""

    clip: str
    given: dict[str, Any]
    seed: int | None
    encoding_key: str
    locations: dict[str, Path]
    """Where the files that the study names are, on the worker's machine."""
    encoded: Path
    is_one_of_many: bool
    """Whether its encoding has enough trials for an archive to pay."""


@dataclass(frozen=True)
class Outcome:
    error: str = ""
    row: dict[str, Any] = field(default_factory=dict)
    frames: bytes = b""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


class SlotLost(Exception):
    """The machine behind a slot has gone. Its job is not to blame."""


class Slot(Protocol):
    """A place that performs one job at a time."""

    def perform(self, job: Job) -> Outcome: ...

    def stop(self) -> None:
        """End the job at hand at once. Any thread may call this."""
