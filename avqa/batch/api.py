"""`avqa.sweep`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from avqa.batch import sweep as sweeping
from avqa.batch.plan import make_plan
from avqa.batch.result import SweepResult
from avqa.batch.study import read_study
from avqa.files import StrPath
from avqa.monitor import Monitor, Progress, issue_warnings, plural
from avqa.report.wishes import Wishes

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
    plan, wishes = make_plan(read_study(study), monitor), Wishes.of(output, report, figures)
    result = sweeping.sweep(plan, Path(output), resources, monitor, wishes)
    failed = [f"{plural(len(f['seeds']), 'trial')} failed: {f['error']}" for f in result.failures]
    issue_warnings(result.warnings + failed[:10])
    return result
