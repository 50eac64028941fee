"""`sweep`, `compare` and `check`."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from avqa.api.documented import Documented
from avqa.api.shown import MOST_ROWS, Columns, Display, Shown, first_rows
from avqa.errors import AvqaError
from avqa.features.study import check as checking
from avqa.features.study import result as swept
from avqa.features.study import sweep as sweeping
from avqa.features.study.answers import compare_folder
from avqa.features.study.compare import Comparison
from avqa.features.study.definition import read_study
from avqa.features.study.plan import make_plan
from avqa.features.study.store import open_store
from avqa.features.study.wording import comparison_tables, comparison_verdict
from avqa.report.request import ReportRequest
from avqa.report.wording import MEASURE_NAMES
from avqa.results.aside import checksum
from avqa.results.tables import columns_of
from avqa.settings import values
from avqa.settings.parsing import parsed
from avqa.support.files import StrPath
from avqa.support.monitor import Monitor, Progress, issue_warnings, plural
from avqa.workers.slots import Resources


class SweepResult(Shown, swept.SweepResult):
    """The outcome of `avqa.sweep`. Its tables are read from the folder when first used."""

    @property
    def table(self) -> Columns:
        """The same as `trials`."""
        return self.trials

    def _headline(self) -> str:
        counts = self.counts
        told = f"{plural(counts.trials, 'trial')} of {plural(counts.cases, 'case')}"
        told += f", of which {counts.failed:,} failed." if counts.failed else "."
        return f"{told} {comparison_verdict(self._comparison, '+/-')}" if self._comparison else told

    def _display(self) -> Display:
        from avqa.features.study.page import case_table
        from avqa.features.study.plots import mean_plots, means_of

        with open_store(self.files[0], writable=False) as store:
            means = means_of(self._plan, store)
        heads, rows = case_table(self._plan, means, 100 * MOST_ROWS)
        lead = _compared(self._comparison) if self._comparison else Display([], [])
        return Display(
            [*lead.tables, [heads, *([text for text, _ in row] for row in rows)]],
            [*lead.plots, *mean_plots(self._plan.study, means)[:1]],
        )


class CompareResult(Documented):
    """The outcome of `avqa.compare`. docs/compare.md describes the keys of its rows."""

    def __init__(self, found: Comparison, monitor: Monitor) -> None:
        super().__init__(found.to_dict(monitor))
        self._found = found
        self.by: str = found.by
        self.against: Any = found.against
        self.measure: str = found.measure
        self.rows: list[dict[str, Any]] = found.rows
        self.over_clips: list[dict[str, Any]] = found.over_clips
        self.bjontegaard: list[dict[str, Any]] = found.bjontegaard
        self.bjontegaard_over_clips: list[dict[str, Any]] = found.bjontegaard_over_clips

    @property
    def table(self) -> Columns:
        """`rows`, by column."""
        return columns_of(self.rows)

    def _headline(self) -> str:
        return comparison_verdict(self._found, "+/-")

    def _display(self) -> Display:
        return _compared(self._found)


def _compared(found: Comparison) -> Display:
    from avqa.features.study.plots import difference_plot

    tables = comparison_tables(found, MOST_ROWS + 1, "\u00b1")
    return Display(
        [[[title, *rows[0][1:]], *rows[1:]] for title, rows, _ in tables], [difference_plot(found)]
    )


class CheckResult(Documented):
    """The outcome of `avqa.check`."""

    def __init__(self, checked: checking.Checked, monitor: Monitor, files: list[Path]) -> None:
        super().__init__(checked.to_dict(monitor), files)
        self._checked = checked
        self.passed: bool = checked.passed

    @property
    def table(self) -> Columns:
        """Each case's labels, `problems` and `improvements`."""
        verdicts = self._checked.verdicts
        labels = dict.fromkeys(name for each in verdicts for name in each.case)
        found = ({k: "; ".join(vars(v)[k]) for k in ("problems", "improvements")} for v in verdicts)
        return columns_of([labels | v.case | told for v, told in zip(verdicts, found, strict=True)])

    def _headline(self) -> str:
        verdicts = self._checked.verdicts
        cases, failing = plural(len(verdicts), "case"), sum(bool(v.problems) for v in verdicts)
        if self._checked.is_updated:
            return f"The baseline now holds {cases}."
        return f"FAILED in {failing:,} of {cases}." if failing else f"Passed in {cases}."

    def _display(self) -> Display:
        from avqa.report.dots import dots_plot

        name, changes = self._checked.measure, list(self._checked.changes.items())
        across = f"{MEASURE_NAMES.get(name, name)} of each seed, less the baseline's"
        return Display([first_rows(self.table)], [dots_plot("What moved", across, changes)])


def sweep(
    study: StrPath | Mapping[str, Any],
    output: StrPath,
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    timeout: float = Resources.timeout_s,
    timing: bool = False,
    report: bool = True,
    figures: StrPath | None = None,
    progress: Progress | None = None,
) -> SweepResult:
    """Run a study into the folder `output`, or finish it there, like `avqa sweep`.

    `study` is a TOML file, or a mapping with the same keys. A failed trial raises nothing: it is
    in `failures`, and draws a `UserWarning`.

        >>> result = avqa.sweep({"clips": ["a.y4m"], "loss": ["1%", "5%"], "seeds": 20}, "out")
        >>> result.summary["psnr_y_mean"]
    """
    resources, monitor = Resources(jobs, scheduler, timeout), Monitor(progress)
    plan, request = make_plan(read_study(study), monitor), ReportRequest.of(output, report, figures)
    times = bool(parsed("timing", timing, values.switch))
    result = sweeping.sweep(
        plan, Path(output), resources, monitor, request, compares=True, times=times
    )
    failed = [f"{plural(len(f['seeds']), 'trial')} failed: {f['error']}" for f in result.failures]
    issue_warnings(result.warnings + failed[:10])
    return SweepResult(**vars(result))


def compare(
    sweep: StrPath | SweepResult,
    /,
    *,
    by: str | None = None,
    against: str | float | None = None,
    measure: str | None = None,
) -> CompareResult:
    """Compare the values of the axis `by` in a sweep or its folder, like `avqa compare`.

    >>> avqa.compare("out", by="gop", against=30).rows[0]["verdict"]
    """
    path = sweep.files[1].parent if isinstance(sweep, SweepResult) else Path(sweep)
    if (
        isinstance(sweep, SweepResult)
        and sweep.files[1].is_file()
        and checksum(sweep.files[1]) != sweep._checksum
    ):
        raise AvqaError(
            f"{path}: has had another sweep or an edit since this result; run its sweep again, "
            "which repeats no trial"
        )
    found = compare_folder(path, by, against, measure, monitor := Monitor())
    issue_warnings(monitor.warnings)
    return CompareResult(found, monitor)


def check(
    study: StrPath | Mapping[str, Any],
    *,
    baseline: StrPath,
    update: bool = False,
    junit: StrPath | None = None,
    tolerance: Mapping[str, float | str] | str | Iterable[str] | None = None,
    output: StrPath | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    timeout: float = Resources.timeout_s,
    progress: Progress | None = None,
) -> CheckResult:
    """Run a study and compare it with a baseline, like `avqa check`. A regression raises nothing.

    >>> assert avqa.check("study.toml", baseline="baseline.json").passed
    """
    resources, monitor = Resources(jobs, scheduler, timeout), Monitor(progress)
    if isinstance(tolerance, Mapping):
        tolerance = [f"{name}={amount}" for name, amount in tolerance.items()]
    limits = checking.parse_tolerances(
        [tolerance] if isinstance(tolerance, str) else [*(tolerance or ())]
    )
    report, folder = (None if each is None else Path(each) for each in (junit, output))
    checked = checking.check(
        read_study(study),
        Path(baseline),
        resources,
        monitor,
        tolerances=limits,
        update=update,
        junit=report,
        folder=folder,
    )
    issue_warnings(monitor.warnings)
    files = [Path(baseline)] * checked.is_updated + ([report] if report else [])
    return CheckResult(checked, monitor, files)
