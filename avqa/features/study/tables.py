"""trials.csv and summary.csv, a case at a time."""

import csv
import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

import numpy as np

from avqa.features.study.plan import Plan, Planned
from avqa.features.study.statistics import STATISTICS, describe
from avqa.features.study.store import Store
from avqa.support.monitor import Monitor, plural

TRIALS, SUMMARY = "trials.csv", "summary.csv"

Row = dict[str, Any]

# The same for every seed unless key frames are asked for, so the summary gives only their means.
_CONSTANT = ("coding_", "bitrate", "packets_sent")


class Tables:
    """The rows of a plan whose trials are all in the store."""

    def __init__(self, plan: Plan, store: Store) -> None:
        self._plan, self._store = plan, store
        self.measures: list[str] = []
        for planned in plan.cases:
            _merge(self.measures, store.columns(planned.key))
        # The measured bit rate makes way for the setting of that name.
        self._names = {m: f"measured_{m}" if m in plan.study.axes else m for m in self.measures}

    def cases(self) -> Iterator[tuple[Planned, list[Row], Row]]:
        """Each case with its rows of trials.csv and its row of summary.csv."""
        for planned in self._plan.cases:
            outcomes, labels = self._store.outcomes(planned.key), self._plan.labels(planned)
            command, rows = planned.case.command(), []
            for seed in self._plan.study.seeds:
                outcome = outcomes[seed]
                rows.append(
                    labels
                    | {"seed": seed}
                    | {name: outcome.row.get(measure) for measure, name in self._names.items()}
                    | {"warnings": "; ".join(outcome.warnings), "error": outcome.error}
                    | {"command": f"{command} --seed {seed}"}
                )
            yield planned, rows, labels | self._summary(rows)

    def _summary(self, rows: list[Row]) -> Row:
        good = [row for row in rows if not row["error"]]
        summary: Row = {"trials": len(good), "failed": len(rows) - len(good)}
        varying = [name for name in self.measures if not name.startswith(_CONSTANT)]
        values = np.array([[row[name] for name in varying] for row in good], float)
        pooled = describe(values) if good else np.full((len(varying), len(STATISTICS)), np.nan)
        for name, numbers in zip(varying, pooled.tolist(), strict=True):
            for statistic, number in zip(STATISTICS, numbers, strict=True):
                summary[f"{name}_{statistic}"] = None if math.isnan(number) else number
        for measure, name in self._names.items():
            if measure.startswith(_CONSTANT):
                summary[name] = _mean([row[name] for row in good])
        return summary


def _mean(values: list[Any]) -> Any:
    if len(set(values)) > 1:
        return math.fsum(values) / len(values)
    return values[0] if values else None


def write_tables(plan: Plan, store: Store, folder: Path, monitor: Monitor) -> list[dict[str, Any]]:
    """Write both tables into `folder`, and give the failures."""
    failures, doubts = [], Counter[str]()
    with ExitStack() as files:
        trials, summary = (
            files.enter_context(closing(CsvWriter(folder / n))) for n in (TRIALS, SUMMARY)
        )
        for planned, rows, pooled in Tables(plan, store).cases():
            trials.write(rows)
            summary.write([pooled])
            if any(row.get("pictures_substituted") for row in rows):
                monitor.note(
                    f"another method stood in for {planned.case.given['conceal']} where a picture "
                    f"lacked what that needs; {TRIALS} counts those as pictures_substituted"
                )
            doubts.update(row["warnings"] for row in rows if row["warnings"])
            seeds = defaultdict(list)
            for row in rows:
                if row["error"]:
                    seeds[row["error"]].append(row["seed"])
            for error, hit in seeds.items():
                command = f"{planned.case.command(plan.study.folder)} --seed {hit[0]}"
                failures.append(
                    plan.labels(planned) | {"seeds": hit, "error": error, "command": command}
                )
    if doubts:
        monitor.warn(
            f"{plural(doubts.total(), 'trial')} drew warnings, which {TRIALS} lists; "
            f"the commonest: {doubts.most_common(1)[0][0]}"
        )
    return failures


def is_table(path: Path) -> bool:
    """Whether the file begins as one of the two tables does."""
    with path.open("rb") as file:
        head = file.readline(1 << 16)
    return head.startswith(b"clip,") and (b",error,command\n" in head or b",trials,failed" in head)


def _merge(names: list[str], more: list[str]) -> None:
    """Add the names that are new, each after the one that it follows in `more`."""
    if names != more:
        for index, name in enumerate(more):
            if name not in names:
                names.insert(names.index(more[index - 1]) + 1 if index else 0, name)


class CsvWriter:
    """Writes a header before the first row. Text stays text in a spreadsheet."""

    def __init__(self, path: Path) -> None:
        self._file = path.open("w", newline="", encoding="utf-8", errors="backslashreplace")
        self._writer, self._has_header = csv.writer(self._file, lineterminator="\n"), False

    def write(self, rows: Iterable[Row]) -> None:
        for row in rows:
            if not self._has_header:
                self._writer.writerow(row)
                self._has_header = True
            self._writer.writerow([_inert(v) if type(v) is str else v for v in row.values()])

    def close(self) -> None:
        self._file.close()


def _inert(text: str) -> str:
    text = text.replace("\r", " ")  # A spreadsheet would start a new row there.
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@")) else text
