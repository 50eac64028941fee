"""What a sweep asks of a worker, and what comes back."""

from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True)
class Order:
    """Encode a clip, or with a `seed`, run a trial on that encoding."""

    clip: str
    given: dict[str, Any]
    seed: int | None
    encoding_key: str
    is_one_of_many: bool
    """Whether its encoding has enough trials for an archive to pay."""
    is_timed: bool = False
    """Whether the trial is only to be decoded, without shortcuts, for its running time."""


@dataclass(frozen=True)
class Outcome:
    error: str = ""
    row: dict[str, Any] = field(default_factory=dict)
    frames: bytes = b""
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
