"""What a sweep gives back."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from avqa.errors import AvqaError
from avqa.features.study.compare import Comparison
from avqa.features.study.plan import Plan
from avqa.features.study.store import open_store
from avqa.features.study.tables import Tables
from avqa.results.document import document
from avqa.results.tables import columns_of


@dataclass(frozen=True)
class SweepCounts:
    cases: int
    trials: int
    reused: int
    """Trials that the folder held already."""
    computed: int
    failed: int
    encoded: int


@dataclass(frozen=True, eq=False, kw_only=True)
class SweepResult:
    """The outcome of `avqa.sweep`. Its tables are read from the folder when first used."""

    counts: SweepCounts
    failures: list[dict[str, Any]]
    """For each case and cause: its labels, the seeds, the error and a command that repeats it."""
    notes: list[str]
    warnings: list[str]
    files: list[Path]
    _comparison: Comparison | None = field(repr=False)
    _checksum: int = field(repr=False)
    """Of its trials.csv, which a later sweep into the folder replaces."""
    _plan: Plan = field(repr=False)
    _timed: list[dict[str, Any]] | None = field(repr=False)

    @property
    def timing(self) -> dict[str, NDArray[Any]] | None:
        """The columns of timing.csv, if that was asked for."""
        return None if self._timed is None else columns_of(self._timed)

    @cached_property
    def trials(self) -> dict[str, NDArray[Any]]:
        """The columns of trials.csv. An empty cell is NaN."""
        with open_store(self.files[0], writable=False) as store:
            return columns_of(
                [row for _, rows, _ in Tables(self._plan, store).cases() for row in rows]
            )

    @cached_property
    def summary(self) -> dict[str, NDArray[Any]]:
        """The columns of summary.csv."""
        with open_store(self.files[0], writable=False) as store:
            return columns_of([row for _, _, row in Tables(self._plan, store).cases()])

    def frames(self, row: int) -> NDArray[Any]:
        """A structured array with each frame's status and total scores, for a row of `trials`."""
        seeds = self._plan.study.seeds
        case, seed = divmod(range(self.counts.trials)[row], len(seeds))
        with open_store(self.files[0], writable=False) as store:
            table = store.frames(self._plan.cases[case].key, seeds[seed])
        if table is None:
            raise AvqaError(f"the trial in row {row} failed, and has no scores")
        return table

    def to_dict(self) -> dict[str, Any]:
        """What `avqa sweep --json` prints."""
        parts = {name: getattr(self, name) for name in ("counts", "failures", "notes", "warnings")}
        return document(**parts, files=[str(path) for path in self.files])
