"""A sweep: compute the trials that the folder lacks, then write its tables."""

import shutil
from collections import defaultdict
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from avqa.errors import AvqaError
from avqa.features.study.answers import leading_comparison
from avqa.features.study.pending import Pending
from avqa.features.study.plan import Plan
from avqa.features.study.result import SweepCounts, SweepResult
from avqa.features.study.store import DATABASE, Store, open_store
from avqa.features.study.tables import SUMMARY, TRIALS, CsvWriter, is_table, write_tables
from avqa.features.study.timings import TIMING, Timings
from avqa.report.request import NO_REPORT, ReportRequest
from avqa.results.aside import checksum, is_report_of, move_aside
from avqa.results.folder import REPORT
from avqa.support.files import make_folder, refuse_overwrite
from avqa.support.locking import locked
from avqa.support.monitor import Monitor
from avqa.workers.slots import Resources

_SCRATCH, _LOCK = ".avqa-scratch", ".avqa-lock"


def sweep(
    plan: Plan,
    folder: Path,
    resources: Resources,
    monitor: Monitor,
    request: ReportRequest = NO_REPORT,
    *,
    compares: bool = False,
    times: bool = False,
) -> SweepResult:
    """Bring `folder` up to date with the plan. If it `compares`, it also says what that shows."""
    names = DATABASE, TRIALS, SUMMARY, *[REPORT] * request.page, *[TIMING] * times
    files, timed = [folder / name for name in names], None
    refuse_overwrite(files, [plan.study.name, *(each.path for each in plan.inputs.values())])
    with _claimed(folder) as scratch, open_store(files[0], writable=True) as store:
        pending = Pending(plan, store, folder, scratch)
        if pending.count:
            _remove_own_files(folder, store)  # They would look finished.
            pending.advise(monitor)
            pending.compute(resources, monitor)
        for key in dict.fromkeys(planned.encoding_key for planned in plan.cases):
            if encoded := store.encoding(key):
                monitor.repeat(encoded[1].notes, encoded[1].warnings)
        failures = write_tables(plan, store, scratch, monitor)
        if times:
            timings = Timings(plan)
            Pending(plan, store, folder, scratch, timings).compute(resources, monitor)
            with closing(CsvWriter(scratch / TIMING)) as writer:
                writer.write(timed := timings.rows(store, monitor))
        found, figures = leading_comparison(scratch / TRIALS, monitor) if compares else None, []
        if not request.is_empty:
            from avqa.features.study.page import write_report

            figures = write_report(plan, store, failures, found, monitor, request, scratch / REPORT)
        _remove_own_files(folder, store)
        move_aside(folder, (path.name for path in files[1:]), monitor)
        store.add_files(checks := {path.name: checksum(scratch / path.name) for path in files[1:]})
        for path in files[1:]:
            (scratch / path.name).replace(path)
    total, failed = len(plan.cases) * len(plan.study.seeds), sum(len(f["seeds"]) for f in failures)
    return SweepResult(
        counts=SweepCounts(
            len(plan.cases), total, total - pending.count, pending.computed, failed, pending.encoded
        ),
        failures=failures,
        notes=monitor.notes,
        warnings=monitor.warnings,
        files=files + figures,
        _comparison=found,
        _checksum=checks[TRIALS],
        _plan=plan,
        _timed=timed,
    )


def _remove_own_files(folder: Path, store: Store) -> None:
    """The tables and the report of the last sweep, unless somebody has rewritten them."""
    checks = store.files()
    for path in (folder / name for name in (TRIALS, SUMMARY, REPORT, TIMING)):
        if not path.is_file():
            continue
        if checks:
            is_own = checksum(path) == checks.get(path.name)
        elif path.name == REPORT:
            is_own = is_report_of(path, "sweep")
        else:
            is_own = not store.is_new and is_table(path)
        if is_own:
            path.unlink()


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

    def refuse() -> None:
        raise AvqaError(f"{folder}: is in use by another sweep; wait, or choose another -o")

    make_folder(folder)
    with locked(folder / _LOCK, refuse):
        shutil.rmtree(scratch := folder / _SCRATCH, ignore_errors=True)
        make_folder(scratch)
        try:
            yield scratch.absolute()
        finally:
            shutil.rmtree(scratch, ignore_errors=True)
