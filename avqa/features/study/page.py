"""The report of a sweep: its summary as curves and as a table."""

import math
import shlex
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from avqa.features.study.compare import Comparison
from avqa.features.study.plan import Plan
from avqa.features.study.plots import Means, difference_plot, mean_plots, means_of
from avqa.features.study.store import Store
from avqa.features.study.wording import comparison_tables, comparison_verdict
from avqa.report.curves import shortened
from avqa.report.figures import save_plots
from avqa.report.page import write_page
from avqa.report.request import ReportRequest
from avqa.report.wording import MEASURE_NAMES, label_text, labels_text, show_number
from avqa.results.document import document
from avqa.support.monitor import Monitor, plural

_MOST_CELLS, _MOST_COMPARED = 8000, 100
_SIGN = "\u00b1"


def write_report(
    plan: Plan,
    store: Store,
    failures: list[dict[str, Any]],
    found: Comparison | None,
    monitor: Monitor,
    request: ReportRequest,
    page: Path,
) -> list[Path]:
    """Write what is wished for, and list the figures."""
    study, means = plan.study, means_of(plan, store)
    plots, lead = mean_plots(study, means), [difference_plot(found)] if found else []
    if request.page:
        heads, rows = case_table(plan, means, _MOST_CELLS)
        verdict = _verdict(plan, means.scores, sum(len(failure["seeds"]) for failure in failures))
        write_page(
            page,
            Path(__file__).with_suffix(".html"),
            title=Path(study.name).name,
            verdict=f"{comparison_verdict(found, _SIGN)[:600]} {verdict}" if found else verdict,
            lead=lead,
            compared=comparison_tables(found, _MOST_COMPARED, _SIGN) if found else [],
            plots=plots,
            heads=heads,
            rows=rows,
            cases=len(plan.cases),
            failures=failures[:20],
            command=shlex.join(["avqa", "sweep", study.name, "-o", "DIR"]),
            has_file=Path(study.name).is_file(),
            document=document(
                settings={"seeds": len(study.seeds)}
                | {name: _stated(name, value) for name, value in study.stated.items()},
                notes=monitor.notes,
                warnings=monitor.warnings,
            ),
        )
    return save_plots(plots + lead, request.figures)


def _stated(name: str, value: object) -> object:
    return label_text(name.rpartition(".")[2], value) if isinstance(value, int | float) else value


def _verdict(plan: Plan, scores: dict[str, NDArray[np.float64]], failed: int) -> str:
    trials = plural(len(plan.cases) * len(plan.study.seeds), "trial")
    if not scores:
        return f"Of {trials}, none succeeded."
    name, points = next(iter(scores.items()))
    start = f"Over {trials}{f', of which {failed:,} failed' if failed else ''}, the mean "
    start += MEASURE_NAMES[name].replace("PSNR Y", "luma PSNR")
    low, high = int(np.nanargmin(points[:, 0])), int(np.nanargmax(points[:, 0]))
    if low == high:
        return f"{start} is {show_number(name, points[low, 0])}."

    def end(index: int) -> str:
        labels = plan.labels(plan.cases[index])
        clip = [Path(labels.pop("clip")).name] * (len(plan.study.clips) > 1)
        labels.pop("clip", None)
        where = ", ".join(filter(None, (*clip, labels_text(labels))))
        return f"{show_number(name, points[index, 0])} ({shortened(where, 120)})"

    return f"{start} runs from {end(low)} to {end(high)}."


def case_table(
    plan: Plan, means: Means, most_cells: int
) -> tuple[list[str], list[list[tuple[str, object]]]]:
    """The headings, and the first cases. A cell is its text and any number that it sorts by."""
    heads = ["clip", *plan.study.axes, "trials", "packets lost"]
    heads += [MEASURE_NAMES[name] for name in (*means.scores, "bitrate")]
    count = min(len(plan.cases), most_cells // len(heads))
    return heads, [list(_cells(plan, means, index)) for index in range(count)]


def _cells(plan: Plan, means: Means, index: int) -> Iterator[tuple[str, object]]:
    def cell(text: str, number: float) -> tuple[str, object]:
        return ("", None) if math.isnan(number) else (text, round(number, 6))

    for axis, value in plan.labels(plan.cases[index]).items():
        yield shortened(label_text(axis, value), 48), value if type(value) in (int, float) else None
    yield f"{means.trials[index]:.0f}", None
    yield cell(f"{means.loss_rate[index]:.1%}", means.loss_rate[index])
    for name, points in means.scores.items():
        mean, _, high = points[index]
        yield cell(show_number(name, mean, None if math.isnan(high) else high - mean, _SIGN), mean)
    yield cell(show_number("bitrate", means.bitrate[index]), means.bitrate[index])
