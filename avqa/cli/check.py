"""`avqa check`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from avqa.cli.console import monitored
from avqa.cli.options import Jobs, Json, Junit, Scheduler, StudyFile, StudyFolder, Timeout
from avqa.cli.summary import print_json, print_rows
from avqa.report.wording import printable
from avqa.support.monitor import plural

if TYPE_CHECKING:
    from avqa.features.study.check import Checked


def check(
    study: StudyFile,
    *,
    baseline: Annotated[Path, typer.Option(metavar="FILE", help="The committed numbers.")],
    update: Annotated[bool, typer.Option("--update", help="Write the baseline anew.")] = False,
    junit: Junit = None,
    tolerance: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=AMOUNT", help="Such as psnr_y=0.1; repeatable."),
    ] = None,
    output: StudyFolder = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    timeout: Timeout = 300,
    as_json: Json = False,
) -> int:
    """Compare a study with a baseline; exit 1 on a regression."""
    from avqa.features.study import check as checking
    from avqa.features.study.definition import read_study
    from avqa.workers.slots import Resources

    resources, limits = (
        Resources(jobs, scheduler, timeout),
        checking.parse_tolerances(tolerance or []),
    )
    with monitored() as monitor:
        checked = checking.check(
            read_study(study),
            baseline,
            resources,
            monitor,
            tolerances=limits,
            update=update,
            junit=junit,
            folder=output,
        )
    if as_json:
        print_json(checked.to_dict(monitor))
    else:
        _show_check(checked, baseline)
    return int(not checked.passed)


def _show_check(checked: "Checked", baseline: Path) -> None:
    from avqa.features.study.check import RELATIVE

    for verdict in checked.verdicts:
        findings = [
            ("  worse:", text) if " moved by " in text else ("  problem:", text)
            for text in verdict.problems
        ]
        findings += [("  better:", text) for text in verdict.improvements]
        if findings:
            print(printable(verdict.title))
            print_rows(findings)
    limits = (
        f"{k} {v:.1%}" if k in RELATIVE else f"{k} {v:g}" for k, v in checked.tolerances.items()
    )
    print_rows([("Tolerances", ", ".join(limits))])
    cases = plural(len(checked.verdicts), "case")
    if checked.is_updated:
        print_rows([("Updated", str(baseline))])
    elif checked.passed:
        print_rows([("Passed", f"{cases}, none worse than {baseline}")])
    else:
        failing = sum(bool(verdict.problems) for verdict in checked.verdicts)
        print_rows([("FAILED", f"{failing:,} of {cases}; if that is intended, run with --update")])
