"""A sweep: compute the trials that the folder lacks, then write its tables."""

import fcntl
import os
import shutil
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from avqa.errors import AvqaError
from avqa.features.study.plan import Plan, Planned, check_unchanged
from avqa.features.study.result import DATABASE, SUMMARY, TRIALS, SweepCounts, SweepResult
from avqa.features.study.store import Store, open_store
from avqa.features.study.tables import CsvWriter, Tables
from avqa.report.request import NOTHING, ReportRequest
from avqa.results.tables import REPORT
from avqa.support.cores import usable_cores
from avqa.support.files import make_folder, refuse_overwrite
from avqa.support.monitor import Monitor, plural
from avqa.workers.dispatch import Dispatcher, Group, Task
from avqa.workers.jobs import Input, Job, Outcome, Slot
from avqa.workers.local import Worker

_ENCODINGS, _SCRATCH = "encodings", ".avqa-scratch"


@dataclass(frozen=True)
class Resources:
    """Where a sweep runs. None of it changes a result."""

    jobs: int | None = None
    scheduler: str | None = None
    timeout_s: float = 300

    def __post_init__(self) -> None:
        if self.jobs is not None and self.scheduler:
            raise AvqaError("--jobs and --scheduler contradict each other; give one")
        if self.jobs is not None and not (isinstance(self.jobs, int) and self.jobs >= 1):
            raise AvqaError(f"--jobs {self.jobs}: must be a whole number of 1 or more")
        if not 0 < self.timeout_s <= 1e6:
            raise AvqaError(f"--timeout {self.timeout_s}: must be above 0 and at most 1000000")


def sweep(
    plan: Plan,
    folder: Path,
    resources: Resources,
    monitor: Monitor,
    request: ReportRequest = NOTHING,
) -> SweepResult:
    """Bring `folder` up to date with the plan."""
    files = [folder / name for name in (DATABASE, TRIALS, SUMMARY, *[REPORT] * request.page)]
    refuse_overwrite(files, [plan.study.name, *(each.path for each in plan.inputs.values())])
    with _claimed(folder) as scratch, open_store(files[0], writable=True) as store:
        work = _Work(plan, store, folder, scratch)
        if work.pending:
            for stale in (TRIALS, SUMMARY, REPORT):  # They would look finished.
                (folder / stale).unlink(missing_ok=True)
            with _slots(plan, resources, scratch, work.pending) as new_slots:
                work.perform(new_slots, resources.timeout_s, monitor)
        for key in dict.fromkeys(planned.encoding_key for planned in plan.cases):
            if found := store.encoding(key):
                monitor.repeat(found[1].notes, found[1].warnings)
        failures = _write_tables(plan, store, scratch, monitor)
        figures = []
        if request != NOTHING:
            from avqa.features.study.page import write_report

            figures = write_report(plan, store, failures, monitor, request, scratch / REPORT)
        (folder / REPORT).unlink(missing_ok=True)  # It may be that of another study.
        for path in files[1:]:
            (scratch / path.name).replace(path)
    total, failed = len(plan.cases) * len(plan.study.seeds), sum(len(f["seeds"]) for f in failures)
    return SweepResult(
        counts=SweepCounts(
            len(plan.cases), total, total - work.pending, work.computed, failed, work.encoded
        ),
        failures=failures,
        notes=monitor.notes,
        warnings=monitor.warnings,
        files=files + figures,
        _plan=plan,
    )


def dry_run(plan: Plan, folder: Path | None) -> list[dict[str, Any]]:
    """For each case: its labels, its trials, how many are still to do, and its encoding."""
    numbers: dict[str, int] = defaultdict(lambda: len(numbers))
    seeds = plan.study.seeds
    with open_store(folder / DATABASE if folder else None, writable=False) as store:
        return [
            plan.labels(planned)
            | {"encoding": numbers[planned.encoding_key], "trials": len(seeds)}
            | {"to_do": len(set(seeds) - store.finished_seeds(planned.key))}
            for planned in plan.cases
        ]


@contextmanager
def _claimed(folder: Path) -> Iterator[Path]:
    """Keep other sweeps out of `folder`, and give an empty scratch folder in it."""
    make_folder(folder)
    descriptor, scratch = os.open(folder, os.O_RDONLY), folder / _SCRATCH
    try:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise AvqaError(
                f"{folder}: is in use by another sweep; wait, or choose another -o"
            ) from None
        shutil.rmtree(scratch, ignore_errors=True)
        make_folder(scratch)
        try:
            yield scratch.absolute()
        finally:
            shutil.rmtree(scratch, ignore_errors=True)
    finally:
        os.close(descriptor)


@contextmanager
def _slots(
    plan: Plan, resources: Resources, scratch: Path, trials: int
) -> Iterator[Callable[[], list[Slot]]]:
    if resources.scheduler:
        from avqa.workers.cluster import connect

        with connect(resources.scheduler, plan.inputs, resources.timeout_s) as cluster:
            yield cluster.new_slots
    else:
        count = min(resources.jobs or usable_cores(), trials)
        batches: Iterator[list[Slot]] = iter(
            [[Worker(scratch, resources.timeout_s) for _ in range(count)]]
        )
        yield lambda: next(batches, [])


class _Work:
    """The trials that are not in the store yet."""

    def __init__(self, plan: Plan, store: Store, folder: Path, scratch: Path) -> None:
        self._plan, self._store, self._scratch = plan, store, scratch
        self._encodings = (folder / _ENCODINGS).absolute()
        self.pending = self.computed = self.encoded = 0
        self._by_encoding: dict[str, list[tuple[Planned, set[int]]]] = defaultdict(list)
        self._trials = Counter[str]()
        seeds, seen = set(plan.study.seeds), set()
        for planned in plan.cases:
            if planned.key in seen:  # Two copies of a clip share their trials.
                continue
            seen.add(planned.key)
            done = store.finished_seeds(planned.key)
            if left := len(seeds) - len(seeds & done):
                self._by_encoding[planned.encoding_key].append((planned, done))
                self._trials[planned.encoding_key] += left
                self.pending += left

    def perform(
        self, new_slots: Callable[[], list[Slot]], patience_s: float, monitor: Monitor
    ) -> None:
        dispatcher = Dispatcher(list(map(self._group, self._by_encoding)), self._job)
        finished = 0
        monitor.report("Trials", finished, self.pending)
        try:
            for task, outcome in dispatcher.outcomes(new_slots, patience_s):
                check_unchanged(self._plan, task.planned)
                for trial in self._trials_ended_by(task, outcome, dispatcher):
                    assert trial.seed is not None
                    self._store.add_trial(trial.planned, trial.seed, outcome)
                    self.computed += not outcome.error
                    monitor.report("Trials", finished := finished + 1, self.pending)
                if finished == self.pending:
                    return
        finally:
            dispatcher.stop()

    def _trials_ended_by(
        self, task: Task, outcome: Outcome, dispatcher: Dispatcher
    ) -> Iterator[Task]:
        key = task.planned.encoding_key
        if task.seed is not None:
            yield task
        elif outcome.error:
            yield from dispatcher.abandon(key)
        else:
            make_folder(self._encodings)
            path = (self._scratch / key).replace(self._path(task.planned))
            self._store.add_encoding(key, _digest(path), outcome)
            self.encoded += 1
            dispatcher.release(key)

    def _group(self, key: str) -> Group:
        cases, seeds = self._by_encoding[key], self._plan.study.seeds
        trials = (
            Task(planned, seed) for planned, done in cases for seed in seeds if seed not in done
        )
        first, known = cases[0][0], self._store.encoding(key)
        is_kept = known and self._path(first).is_file() and _digest(self._path(first)) == known[0]
        return Group(None if is_kept or "stream" in first.case.given else Task(first, None), trials)

    def _path(self, planned: Planned) -> Path:
        suffix = ".265" if planned.case.given.get("codec") == "hevc" else ".264"
        return self._encodings / (planned.encoding_key + suffix)

    def _job(self, task: Task) -> Job:
        planned, key = task.planned, task.planned.encoding_key
        locations = {name: self._plan.inputs[name].path for name in planned.inputs}
        encoded = self._scratch / key if task.seed is None else self._path(planned)
        return Job(
            planned.case.clip,
            planned.case.given,
            task.seed,
            key,
            locations,
            encoded,
            self._trials[key] > 1,
        )


def _digest(path: Path) -> str:
    return Input.of(path, [path]).digest


def _write_tables(plan: Plan, store: Store, folder: Path, monitor: Monitor) -> list[dict[str, Any]]:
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
