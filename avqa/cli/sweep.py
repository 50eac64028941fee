"""`avqa sweep`."""

import csv
from itertools import islice
from typing import TYPE_CHECKING, Annotated, Any

import typer

from avqa.cli.compare import show_comparison
from avqa.cli.console import monitored
from avqa.cli.options import (
    Figures,
    Jobs,
    Json,
    NoReport,
    Scheduler,
    StudyFile,
    StudyFolder,
    Timeout,
)
from avqa.cli.summary import print_files, print_json, print_rows, print_table
from avqa.errors import AvqaError
from avqa.report.request import ReportRequest
from avqa.report.wording import MEASURE_NAMES, headline_measures, label_text, show_number
from avqa.support.monitor import plural

if TYPE_CHECKING:
    from avqa.features.study.plan import Plan
    from avqa.features.study.result import SweepResult

_MOST_ROWS = 24


def sweep(
    study: StudyFile,
    *,
    output: StudyFolder = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    timeout: Timeout = 300,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="List the work; do none.")] = False,
    timing: Annotated[
        bool, typer.Option("--timing", help="Also time each case's decoding and concealment.")
    ] = False,
    no_report: NoReport = False,
    figures: Figures = None,
    as_json: Json = False,
) -> int:
    """Run clips x settings x seeds; resumes where it stopped."""
    from avqa.features.study import sweep as sweeping
    from avqa.features.study.definition import read_study
    from avqa.features.study.plan import make_plan
    from avqa.workers.slots import Resources

    resources = Resources(jobs, scheduler, timeout)
    if output is None and not dry_run:
        raise AvqaError("a sweep needs a folder for its results; give -o DIR")
    with monitored() as monitor:
        plan = make_plan(read_study(study), monitor)
        result = None
        if output and not dry_run:
            request = ReportRequest.of(output, not no_report, figures)
            result = sweeping.sweep(
                plan, output, resources, monitor, request, compares=True, times=timing
            )
    if result is None:
        _show_work(sweeping.dry_run(plan, output), as_json=as_json)
        return 0
    if as_json:
        print_json(result.to_dict())
    else:
        _show_sweep(plan, result)
    return int(result.counts.failed > 0)


def _print_table(rows: list[dict[str, Any]]) -> None:
    print_table([rows[0], *(map(label_text, row, row.values()) for row in rows)])


def _show_work(cases: list[dict[str, Any]], *, as_json: bool) -> None:
    from avqa.results.document import document

    counts = {
        "cases": len(cases),
        "encodings": len({case["encoding"] for case in cases}),
        **{key: sum(case[key] for case in cases) for key in ("trials", "to_do")},
    }
    if as_json:
        print_json(document(counts=counts, cases=cases))
        return
    _print_table(cases)
    line = "{trials:,} trials, {to_do:,} to do; {cases:,} cases, {encodings:,} encodings"
    print("\n" + line.format_map(counts))


def _show_sweep(plan: "Plan", result: "SweepResult") -> None:
    counts = result.counts
    if result._comparison:
        show_comparison(result._comparison, _MOST_ROWS)
        print()
    with result.files[2].open(newline="", encoding="utf-8") as file:
        rows = zip(plan.cases, islice(csv.DictReader(file), _MOST_ROWS), strict=False)
        _print_table([plan.labels(planned) | _means(row) for planned, row in rows])
    if counts.cases > _MOST_ROWS:
        print(f"and {plural(counts.cases - _MOST_ROWS, 'more case')}")
    print("Means over the seeds, with their 95% confidence intervals.\n")
    if result._timed:
        rows_timed = zip(plan.cases[:_MOST_ROWS], result._timed, strict=False)
        _print_table([plan.labels(planned) | _times(row) for planned, row in rows_timed])
        print("Processor time to decode and conceal a frame, and the method's for a picture.\n")
    how = f"{counts.computed:,} computed, {counts.reused:,} done before, {counts.failed:,} failed"
    print_rows([("Trials", f"{counts.trials:,}: {how}")])
    for failure in result.failures[:10]:
        cause = f"{plural(len(failure['seeds']), 'trial')}: {failure['error']}"
        print_rows([("Failed", cause), ("", failure["command"])])
    example = f"{plan.cases[-1].case.command(plan.study.folder)} --seed {plan.study.seeds[-1]}"
    print_rows(
        [
            ("Replay a row", example),
            ("", "(the last row; trials.csv has each row's, to run in the study's folder)"),
        ]
    )
    print_files(result.files)


def _means(row: dict[str, str]) -> dict[str, str]:
    shown = {"lost": f"{float(row['loss_rate_mean']):.1%}" if row.get("loss_rate_mean") else "-"}
    for name in headline_measures({key.removesuffix("_mean") for key in row}):
        mean, high = row[f"{name}_mean"], row[f"{name}_ci_high"]
        reach = float(high) - float(mean) if high else None
        shown[MEASURE_NAMES[name]] = show_number(name, float(mean), reach, "+/-") if mean else "-"
    rate = row.get("measured_bitrate", row.get("bitrate")) if shown["lost"] != "-" else None
    shown[MEASURE_NAMES["bitrate"]] = show_number("bitrate", float(rate)) if rate else "-"
    return shown


def _times(row: dict[str, Any]) -> dict[str, str]:
    shown = {
        MEASURE_NAMES[name]: "-"
        if (mean := row[f"{name}_mean"]) is None
        else show_number(name, mean)
        for name in headline_measures({key.removesuffix("_mean") for key in row})
    }
    for name in ("decoding", "concealing"):
        shown[name] = "-" if row[f"{name}_ms"] is None else f"{row[f'{name}_ms']:.2f} ms"
    return shown
