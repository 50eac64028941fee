"""A score against one setting, with a line for each choice of the others and a panel a clip."""

from itertools import cycle
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from avqa.report import figures
from avqa.report.figures import COLOURS, Plot
from avqa.report.wording import MEASURE_NAMES, printable, unit_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_PANELS, MOST_LINES = 24, 14
_MARKERS, _MOST_MARKS = "os^DvP", 1000


class Curves(NamedTuple):
    axis: str
    """Its label."""
    x: NDArray[np.float64]
    """Rising."""
    ticks: list[str] | None
    """For a setting whose values are not numbers."""
    panels: list[str]
    lines: list[str]
    scores: dict[str, NDArray[np.float64]]
    """By panel, line and x: the mean and the two ends of its interval. NaN where there is none."""


def curves_plot(curves: Curves, name: str, most_points: int) -> Plot:
    """`most_points` is shared by all the lines."""
    panels, lines = curves.panels[:MOST_PANELS], curves.lines[:MOST_LINES]
    most = max(4, most_points // (len(panels) * len(lines)))
    has_marks = len(curves.x) <= 30 and len(panels) * len(lines) * len(curves.x) <= _MOST_MARKS
    scores = curves.scores[name] * unit_of(name).factor

    def draw(figure: "Figure") -> None:
        across = 1 if figures.is_narrow(figure) else 2 if len(panels) == 4 else min(3, len(panels))
        down, longest = -(-len(panels) // across), max(map(len, lines))
        keys = max(1, min(len(lines), int(figure.get_figwidth() / (0.6 + 0.07 * longest))))
        legend_in = 0.2 * -(-len(lines) // keys) * (len(lines) > 1)
        figure.set_figheight((3.0 if len(panels) == 1 else 2.3) * down + legend_in)
        for index, panel in enumerate(panels):
            axes = figure.add_subplot(down, across, index + 1)
            styles = zip(lines, cycle(COLOURS), cycle(_MARKERS), scores[index])
            for number, (label, colour, marker, points) in enumerate(styles):
                style = {"label": shortened(label, 70), "color": colour, "markersize": 4}
                style |= {"marker": marker if has_marks or len(curves.x) == 1 else ""}
                style |= {"linestyle": "-" if number < len(COLOURS) else "--"}
                _curve(axes, curves, points, most, style, (number + 0.5) / len(lines) - 0.5)
            axes.set_title(shortened(panel, 34), loc="left")
            axes.set_xlabel(curves.axis)
            if index % across == 0:
                axes.set_ylabel(figures.score_label(name))
            _ticks(axes, curves)
        if len(lines) > 1:
            figure.legend(*axes.get_legend_handles_labels(), loc="outside upper left", ncols=keys)

    caption = "Means over the seeds, with their 95% confidence intervals."
    for shown, every, things in ((panels, curves.panels, "clips"), (lines, curves.lines, "lines")):
        if len(shown) < len(every):
            caption += f" Only the first {len(shown)} of {len(every):,} {things} are drawn."
    if len(curves.x) > 2 * most:
        caption += " The lines join the lowest and the highest mean of each short stretch."
    return Plot(name, MEASURE_NAMES[name], caption, draw)


def _curve(
    axes: "Axes",
    curves: Curves,
    points: NDArray[np.float64],
    most: int,
    style: dict[str, Any],
    place: float,
) -> None:
    """Named values have nothing between them, so they get bars, side by side at their `place`."""
    kept = figures.thinned(points[:, 0], most)
    x, (mean, low, high) = curves.x[kept], points[kept].T
    if curves.ticks or len(x) == 1:
        x = x + 0.5 * place * bool(curves.ticks)
        style = style | {"linestyle": "", "marker": style["marker"] or "."}
        axes.plot(x, mean, **style)
        ends = np.column_stack((low, high, low * np.nan)).ravel()
        axes.plot(np.repeat(x, 3), ends, color=style["color"])
    else:
        axes.plot(x, mean, **style)
        axes.fill_between(x, low, high, color=style["color"], alpha=0.16, linewidth=0)


def _ticks(axes: "Axes", curves: Curves) -> None:
    axes.locator_params("y", nbins=5)
    if not curves.ticks:
        axes.locator_params("x", nbins=6, integer=bool((curves.x % 1 == 0).all()))
        return
    step = -(-len(curves.ticks) // 12)
    labels = [shortened(tick, 18) for tick in curves.ticks[::step]]
    is_crowded = max(map(len, labels)) * len(labels) > 30
    slant: dict[str, Any] = {"rotation": 35, "ha": "right"} if is_crowded else {}
    axes.set_xticks(curves.x[::step], labels, **slant)
    axes.set_xlim(-0.6, len(curves.x) - 0.4)
    axes.grid(False, axis="x")


def shortened(text: str, most: int) -> str:
    """The end of `text`, where names differ. matplotlib hides a label that starts with _."""
    text = printable(text)
    text = text if len(text) <= most else "\u2026" + text[1 - most :]
    return f" {text}" if text.startswith("_") else text
