"""`avqa.sweep`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from avqa.features.study import sweep as sweeping
from avqa.features.study.definition import read_study
from avqa.features.study.plan import make_plan
from avqa.features.study.result import SweepResult
from avqa.report.request import ReportRequest
from avqa.support.files import StrPath
from avqa.support.monitor import Monitor, Progress, issue_warnings, plural

__all__ = ["SweepResult", "sweep"]


def sweep(
    study: StrPath | Mapping[str, Any],
    output: StrPath,
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    timeout: float = sweeping.Resources.timeout_s,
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
    resources, monitor = sweeping.Resources(jobs, scheduler, timeout), Monitor(progress)
    plan, request = make_plan(read_study(study), monitor), ReportRequest.of(output, report, figures)
    result = sweeping.sweep(plan, Path(output), resources, monitor, request)
    failed = [f"{plural(len(f['seeds']), 'trial')} failed: {f['error']}" for f in result.failures]
    issue_warnings(result.warnings + failed[:10])
    return result
