"""The report of a sweep: its summary as curves and as a table."""

import math
import shlex
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from avqa.features.study.definition import VARIANT, Study
from avqa.features.study.plan import Plan
from avqa.features.study.store import Store
from avqa.features.study.tables import Tables
from avqa.report.curves import Curves, curves_plot, shortened
from avqa.report.figures import save_plots
from avqa.report.page import write_page
from avqa.report.request import ReportRequest
from avqa.report.wording import MEASURE_NAMES, headline_measures, show_number
from avqa.results.document import document
from avqa.support.monitor import Monitor, plural

# Settings that suit the horizontal axis, the likeliest first, with a label and a factor.
_AXES = {
    "loss": ("Packet loss rate (%)", 100),
    "reduce": ("Bit reduction asked for (%)", 100),
    "drop_packets": ("Lost packet (number)", 1),
    "drop_frames": ("Lost frame (number)", 1),
    "delay": ("One-way delay (ms)", 1000),
    "deadline": ("Deadline (ms)", 1000),
    "jitter": ("Jitter (ms)", 1000),
    "link_rate": ("Link rate (kbit/s)", 0.001),
    "burst": ("Mean burst length (packets)", 1),
    "bitrate": ("Bit rate (kbit/s)", 0.001),
    "qp": ("Quantiser (QP)", 1),
    "crf": ("Constant rate factor (CRF)", 1),
    "gop": ("GOP length (frames)", 1),
    "mtu": ("MTU (bytes)", 1),
    "bframes": ("B frames between references", 1),
    "retransmit": ("Resends at most", 1),
    "trace_offset": ("Offset in the trace (packets)", 1),
}
_MOST_POINTS, _MOST_CELLS = 4000, 8000


def write_report(
    plan: Plan,
    store: Store,
    failures: list[dict[str, Any]],
    monitor: Monitor,
    request: ReportRequest,
    page: Path,
) -> list[Path]:
    """Write what is wished for, and list the figures."""
    tables = Tables(plan, store)
    names = headline_measures(tables.measures)
    keys = [f"{name}_{part}" for name in names for part in ("mean", "ci_low", "ci_high")]
    numbers = np.empty((len(plan.cases), len(keys) + 2))
    for index, (_, _, row) in enumerate(tables.cases()):
        numbers[index] = [row.get(key) for key in ("loss_rate_mean", "trials", *keys)]
    scores = {name: numbers[:, 2 + 3 * k : 5 + 3 * k] for k, name in enumerate(names)}
    study = plan.study
    curves = _curves(study, scores)
    plots = [curves_plot(curves, name, _MOST_POINTS // len(names)) for name in names]
    if request.page:
        heads = ["clip", *study.axes, "trials", "packets lost"]
        heads += [MEASURE_NAMES[name] for name in names]
        failed = sum(len(failure["seeds"]) for failure in failures)
        write_page(
            page,
            Path(__file__).with_suffix(".html"),
            title=Path(study.name).name,
            verdict=_verdict(plan, scores, failed),
            plots=plots,
            heads=heads,
            rows=list(_rows(plan, numbers, scores, _MOST_CELLS // len(heads))),
            cases=len(plan.cases),
            failures=failures[:20],
            command=shlex.join(["avqa", "sweep", study.name, "-o", "DIR"]),
            has_file=Path(study.name).is_file(),
            document=document(
                settings={"seeds": len(study.seeds), **study.stated},
                notes=monitor.notes,
                warnings=monitor.warnings,
            ),
        )
    return save_plots(plots, request.figures)


def _text(axis: str, value: object) -> str:
    if axis in ("loss", "reduce", "feedback_loss") and isinstance(value, float):
        return f"{value * 100:g}%"
    return str(value).lower() if isinstance(value, bool) else str(value)


def _named(labels: dict[str, Any]) -> str:
    return ", ".join(
        f"{axis} " * (axis != VARIANT) + _text(axis, value) for axis, value in labels.items()
    )


def _curves(study: Study, scores: dict[str, NDArray[np.float64]]) -> Curves:
    axes = study.axes
    varied = [axis for axis in axes if len(axes[axis]) > 1]
    longest = max(varied, key=lambda axis: len(axes[axis]), default=None)
    main = next((axis for axis in _AXES if axis in varied), longest)
    if main is None:
        places = np.arange(len(study.clips), dtype=float)
        points = {name: each[None, None] for name, each in scores.items()}
        return Curves("Clip", places, study.clips, [""], [""], points)
    others = [axis for axis in varied if axis != main]
    lines = [
        _named(dict(zip(others, chosen, strict=True)))
        for chosen in product(*(axes[axis] for axis in others))
    ]
    try:
        label, factor = _AXES[main]
        x, ticks = np.array([str(v).removesuffix("s") for v in axes[main]], float) * factor, None
    except (KeyError, ValueError):
        label, x = main, np.arange(len(axes[main]), dtype=float)
        ticks = [_text(main, value) for value in axes[main]]
    order, shape = np.argsort(x), (len(study.clips), *(len(axes[axis]) for axis in varied), 3)

    def arranged(points: NDArray[np.float64]) -> NDArray[np.float64]:
        points = np.moveaxis(points.reshape(shape), 1 + varied.index(main), -2)
        return points.reshape(len(study.clips), len(lines), len(x), 3)[:, :, order]

    points = {name: arranged(each) for name, each in scores.items()}
    return Curves(label, x[order], ticks, study.clips, lines, points)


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
        where = ", ".join(filter(None, (*clip, _named(labels))))
        return f"{show_number(name, points[index, 0])} ({shortened(where, 120)})"

    return f"{start} runs from {end(low)} to {end(high)}."


def _rows(
    plan: Plan, numbers: NDArray[np.float64], scores: dict[str, NDArray[np.float64]], most: int
) -> Iterator[list[tuple[str, object]]]:
    """For each cell, its text and any number that it sorts by."""
    for index, planned in enumerate(plan.cases[:most]):
        row: list[tuple[str, object]] = [
            (shortened(_text(axis, value), 48), value if type(value) in (int, float) else None)
            for axis, value in plan.labels(planned).items()
        ]
        rate, trials = numbers[index, :2]
        row += [(f"{trials:.0f}", None), ("", None) if math.isnan(rate) else (f"{rate:.1%}", rate)]
        for name, points in scores.items():
            mean, _, high = points[index]
            text = show_number(name, mean, None if math.isnan(high) else high - mean, "\u00b1")
            row.append(("", None) if math.isnan(mean) else (text, round(mean, 6)))
        yield row
