"""Plain plots of a table's numbers."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from avqa.report import figures
from avqa.report.curves import shortened
from avqa.report.figures import BLUE, COLOURS, Plot

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_LINES = 30


def series_plot(title: str, across: str, up: str, series: Mapping[str, NDArray[Any]]) -> Plot:
    """Each of the `series` over its rows' numbers."""

    def draw(figure: "Figure") -> None:
        figure.set_figheight(2.4)
        axes = figure.subplots()
        for (label, values), colour in zip(series.items(), cycle(COLOURS)):
            rows = figures.thinned(values)
            axes.plot(rows, values[rows], color=colour, label=label)
        axes.set(xlabel=across, ylabel=up)
        if len(series) > 1:
            axes.legend()

    return Plot("series", title, "", draw)


def dots_plot(title: str, across: str, lines: Sequence[tuple[str, Sequence[float]]]) -> Plot:
    """A line of dots for each label."""
    shown = lines[:_MOST_LINES]

    def draw(figure: "Figure") -> None:
        figure.set_figheight(0.75 + 0.22 * len(shown))
        axes = figure.subplots()
        for place, (_, values) in enumerate(shown):
            kept = np.array(values)[figures.thinned(np.array(values), 50)]
            axes.plot(kept, np.full(len(kept), place), "o", color=BLUE, markersize=4)
        axes.set_yticks(range(len(shown)), [shortened(label, 60) for label, _ in shown])
        axes.set(xlabel=across, ylim=(len(shown) - 0.4, -0.6))

    caption = f"Only the first {len(shown)} are drawn." * (len(lines) > len(shown))
    return Plot("dots", title, caption, draw)
