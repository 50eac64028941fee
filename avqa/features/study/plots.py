"""The plots of a study: its means as curves, and its differences."""

from itertools import product
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from avqa.features.study.compare import Comparison
from avqa.features.study.definition import Study
from avqa.features.study.plan import Plan
from avqa.features.study.store import Store
from avqa.features.study.tables import Tables
from avqa.features.study.wording import leading_rows
from avqa.report.curves import Curves, curves_plot, shortened
from avqa.report.figures import BLUE, INK, Plot, is_narrow
from avqa.report.wording import MEASURE_NAMES, headline_measures, label_text, labels_text, unit_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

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
_MOST_POINTS, _MOST_BARS = 4000, 24


class Means(NamedTuple):
    """For each case of a plan, with NaN where there is none."""

    trials: NDArray[np.float64]
    loss_rate: NDArray[np.float64]
    bitrate: NDArray[np.float64]
    scores: dict[str, NDArray[np.float64]]
    """For the headline measures: the mean, and the two ends of its interval."""


def means_of(plan: Plan, store: Store) -> Means:
    tables = Tables(plan, store)
    names = headline_measures(tables.measures)
    keys = ["trials", "loss_rate_mean", "measured_" * ("bitrate" in plan.study.axes) + "bitrate"]
    keys += [f"{name}_{part}" for name in names for part in ("mean", "ci_low", "ci_high")]
    numbers = np.empty((len(plan.cases), len(keys)))
    for index, (_, _, row) in enumerate(tables.cases()):
        numbers[index] = [row.get(key) for key in keys]
    scores = {name: numbers[:, 3 + 3 * k : 6 + 3 * k] for k, name in enumerate(names)}
    return Means(numbers[:, 0], numbers[:, 1], numbers[:, 2], scores)


def mean_plots(study: Study, means: Means) -> list[Plot]:
    curves = _curves(study, means.scores)
    return [curves_plot(curves, name, _MOST_POINTS // len(means.scores)) for name in means.scores]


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
        labels_text(dict(zip(others, chosen, strict=True)))
        for chosen in product(*(axes[axis] for axis in others))
    ]
    try:
        label, factor = _AXES[main]
        x, ticks = np.array([str(v).removesuffix("s") for v in axes[main]], float) * factor, None
    except (KeyError, ValueError):
        label, x = main, np.arange(len(axes[main]), dtype=float)
        ticks = [label_text(main, value) for value in axes[main]]
    order, shape = np.argsort(x), (len(study.clips), *(len(axes[axis]) for axis in varied), 3)

    def arranged(points: NDArray[np.float64]) -> NDArray[np.float64]:
        points = np.moveaxis(points.reshape(shape), 1 + varied.index(main), -2)
        return points.reshape(len(study.clips), len(lines), len(x), 3)[:, :, order]

    points = {name: arranged(each) for name, each in scores.items()}
    return Curves(label, x[order], ticks, study.clips, lines, points)


def difference_plot(found: Comparison) -> Plot:
    """A bar for each interval. One that crosses zero shows nothing."""
    every, name = leading_rows(found, bool(found.bjontegaard)), found.measure
    rows, unit = every[:_MOST_BARS], unit_of(name)
    parts = [[row[f"{name}_{part}"] for part in ("diff", "ci_low", "ci_high")] for row in rows]
    mean, low, high = np.array(parts, float).T * unit.factor
    varied = [k for k in found.labels if k == found.by or len({row.get(k) for row in every}) > 1]
    labels = [labels_text({k: row.get(k, "all clips") for k in varied}) for row in rows]

    def draw(figure: "Figure") -> None:
        figure.set_figheight(0.75 + 0.22 * len(rows))
        axes, places = figure.subplots(), np.arange(len(rows))
        colours = [BLUE if "clip" in row else INK for row in rows]
        axes.axvline(0, color=INK, linewidth=0.8)
        axes.hlines(places, low, high, colours)
        axes.scatter(mean, places, 16, colours, zorder=3)
        width = 26 if is_narrow(figure) else 60
        axes.set_yticks(places, [shortened(label, width) for label in labels])
        axes.set_ylim(len(rows) - 0.4, -0.6)
        axes.locator_params("x", nbins=5)
        axes.set_xlabel(
            f"Difference in {MEASURE_NAMES[name]}" + f" ({unit.symbol})" * bool(unit.symbol)
        )

    how = "at equal bit rate" if found.bjontegaard else "for the same clip and seed"
    caption = f"Differences {how}, with their 95% confidence intervals."
    caption += f" Only the first {len(rows)} of {len(every):,} are drawn." * (
        len(every) > len(rows)
    )
    title = f"Against {shortened(labels_text({found.by: found.against}), 60)}"
    return Plot("comparison", title, caption, draw)
