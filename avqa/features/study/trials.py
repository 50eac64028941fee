"""Reading trials.csv back. It is all that a comparison needs, and every release has written it."""

import csv
import math
import re
from array import array
from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from avqa.errors import AvqaError
from avqa.features.study.store import DATABASE
from avqa.features.study.tables import TRIALS
from avqa.settings.groups import SPECS
from avqa.support.text import open_text

_LAST = ["warnings", "error", "command"]
_ASKS_FOR_LOSS = re.compile(r" --(loss (?!0\.0 )|loss-trace |netem [^-]*loss)")
_MEND = "run the sweep again, which writes it anew and repeats no trial"


@dataclass(slots=True)
class CaseTrials:
    labels: dict[str, Any]
    """Its clip, and its value on each axis."""
    asks_for_loss: bool
    """Whether a loss model or a trace decides its losses."""
    failed: int = 0
    seeds: "array[int]" = field(default_factory=lambda: array("q"))
    """Of the trials that succeeded."""
    cells: "array[float]" = field(default_factory=lambda: array("d"))

    @property
    def numbers(self) -> NDArray[np.float64]:
        """By trial and measure, with NaN where there is none. It needs a trial."""
        return np.array(self.cells).reshape(len(self.seeds), -1)


@dataclass(frozen=True)
class Trials:
    name: str
    axes: dict[str, list[Any]]
    """In the study's order, and with `clip` first."""
    measures: list[str]
    cases: list[CaseTrials]


def read_trials(path: Path, only: Collection[str] | None = None) -> Trials:
    """From a sweep's folder or its trials.csv, with all the measures or `only` some."""
    file = path / TRIALS if path.is_dir() else path
    if not file.is_file():
        if (path / DATABASE).exists():
            raise AvqaError(f"{path}: has no {TRIALS} yet; run its sweep again to finish it")
        raise AvqaError(f"{path}: is not the folder of a sweep, which holds {TRIALS}")
    csv.field_size_limit(max(csv.field_size_limit(), 1 << 24))
    with open_text(file) as text:
        reader = csv.reader(text, strict=True)
        try:
            return _parsed(str(path), filter(any, reader), only)
        except (ValueError, OverflowError, csv.Error) as error:
            raise AvqaError(
                f"{file}: line {reader.line_num} is not as a sweep writes it "
                f"({str(error)[:80]}); {_MEND}"
            ) from None


def _parsed(name: str, rows: Iterator[list[str]], only: Collection[str] | None) -> Trials:
    heads = next(rows, [])
    if heads[:1] != ["clip"] or "seed" not in heads or heads[-3:] != _LAST:
        raise ValueError("the headings differ")
    split = heads.index("seed")
    names = [head.removeprefix("measured_") for head in heads]
    kept = [k for k in range(split + 1, len(heads) - 3) if only is None or names[k] in only]
    cases: dict[tuple[str, ...], CaseTrials] = {}
    for row in rows:
        if len(row) != len(heads):
            raise ValueError(f"it has {len(row)} cells of {len(heads)}")
        if (case := cases.get(key := tuple(row[:split]))) is None:
            labels = {axis: label_value(axis, text) for axis, text in zip(heads, key, strict=False)}
            case = cases[key] = CaseTrials(labels, bool(_ASKS_FOR_LOSS.search(row[-1])))
        if row[-2]:
            case.failed += 1
        else:
            case.seeds.append(int(row[split]))
            case.cells.extend(_number(row[k]) for k in kept)
    if not cases:
        raise ValueError("no trial follows")
    if any(len(set(case.seeds)) < len(case.seeds) for case in cases.values()):
        raise ValueError("a trial comes twice by then")
    found = list(cases.values())
    axes = {axis: [*dict.fromkeys(each.labels[axis] for each in found)] for axis in heads[:split]}
    counts = {len(case.seeds) + case.failed for case in found}
    if len(counts) > 1 or len(found) != math.prod(map(len, axes.values())):
        raise ValueError("by then, not every case has had every seed")
    return Trials(name, axes, [names[k] for k in kept], found)


def _number(text: str) -> float:
    if text and not math.isfinite(float(text)):
        raise ValueError(f"{text} is no number")
    return float(text or "nan")


def label_value(axis: str, typed: object) -> Any:
    """An axis's value as the study holds it, from its cell or from what a user typed."""
    if isinstance(typed, str):
        typed = re.sub(r"^'(?=\s*[-=+@])", "", typed)  # What keeps it text in a spreadsheet.
    if spec := SPECS.get(axis):
        switch = {"true": True, "false": False}.get(str(typed).lower())
        for value in (typed, switch):
            with suppress(ValueError):
                return spec.show(spec.parse(value)) if spec.show else spec.parse(value)
    return str(typed)
