"""Plots over a clip's frames: its quality, and where it lost slices."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from avqa.report import figures
from avqa.report.figures import BLUE, GREY, INK, VERMILION, Plot
from avqa.results.lost_areas import LostAreas
from avqa.results.types import ScoreResult

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MAP_ROWS, _MAP_COLUMNS_PER_IN = 136, 70  # Finer marks could fall between the pixels of a screen.


def quality_plot(
    result: ScoreResult, lost: LostAreas | None = None, key_frames: NDArray[np.int64] | None = None
) -> Plot:
    names = [name for name in result.scores["total"] if name not in ("psnr_u", "psnr_v")]
    count, coding = result.frames.source, result.scores.get("coding")
    events = [("Missing", result.frames.missing, INK)]
    events += [("Withheld", result.frames.withheld, BLUE)] * bool(len(result.frames.withheld))
    first = result.frames.scored.start
    if lost and key_frames is not None:
        events = [("Loss", lost.frames, VERMILION), *events]
        events.append(("IDR", key_frames, GREY))

    def draw(figure: "Figure") -> None:
        heights = [1.7, *[1.15] * (len(names) - 1), 0.17 * len(events)]
        figure.set_figheight(sum(heights) + 0.85)
        *panels, strip = figure.subplots(len(heights), sharex=True, height_ratios=heights)
        for axes, name in zip(panels, names, strict=True):
            if coding:
                _line(
                    axes, coding[name].values, first, "Loss-free", BLUE, dashes=(4, 1.5), zorder=3
                )
            _line(axes, result.scores["total"][name].values, first, "Received", VERMILION)
            axes.set_ylabel(figures.score_label(name))
            axes.locator_params("y", nbins=5)
            axes.tick_params(bottom=False)
        if coding:
            panels[0].legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, borderaxespad=0)
        mark_events(strip, events, count)
        frame_axis(strip, count, result.source.fps, first)
        figure.align_ylabels()

    caption = (
        "Each frame against its source. The marks show the frames that "
        + ("lost packets, those that " if lost else "")
        + "were missing and filled in"
        + (", and the IDR frames, at which damage ends." if lost else ".")
    )
    if count > 2 * figures.MOST_POINTS:
        caption += " The lines join the lowest and the highest score of each short stretch."
    return Plot("quality", "Quality over time", caption, draw)


def _line(
    axes: "Axes", values: NDArray[np.float64], first: int, label: str, colour: str, **style: object
) -> None:
    frames = figures.thinned(values)
    (line,) = axes.plot(frames + first, values[frames], color=colour, label=label)
    line.set(linewidth=1.2 if len(values) < 1000 else 0.6, marker="o" * (len(values) == 1), **style)


def mark_events(axes: "Axes", events: list[tuple[str, NDArray[np.int64], str]], count: int) -> None:
    """A row of ticks for each label, frames and colour."""
    for row, (_, frames, colour) in enumerate(events):
        x = np.repeat(figures.spaced(frames, count), 3)
        axes.plot(x, np.resize([row - 0.3, row + 0.3, np.nan], len(x)), color=colour, linewidth=1)
    axes.set_yticks(range(len(events)), [label for label, _, _ in events])
    axes.set_ylim(len(events) - 0.4, -0.6)
    axes.tick_params(left=False)
    axes.spines.left.set_visible(False)
    axes.grid(False, axis="y")


def frame_axis(axes: "Axes", count: int, fps: float, first: int = 0) -> None:
    from matplotlib.ticker import MaxNLocator

    axes.set_xlim(first - 0.5 - count / 200, first + count - 0.5 + count / 200)
    axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    axes.set_xlabel(f"Time (frames, {fps:.4g} a second)")


def loss_map(areas: LostAreas, most_columns: int) -> NDArray[np.bool_]:
    """Whether anything was lost, by place in coding order and by frame or stretch of frames."""
    runs, columns = areas.runs, min(areas.count, most_columns)
    edges, x = np.zeros((_MAP_ROWS + 1, columns), np.int32), runs["frame"] * columns // areas.count
    first = runs["first"].astype(np.int64)
    np.add.at(edges, (first * _MAP_ROWS // runs["of"], x), 1)
    np.add.at(edges, (-(-(first + runs["blocks"]) * _MAP_ROWS // runs["of"]), x), -1)
    return edges.cumsum(axis=0)[:-1] > 0


def slices_plot(areas: LostAreas, fps: float) -> Plot:
    def draw(figure: "Figure") -> None:
        from matplotlib.colors import ListedColormap

        figure.set_figheight(2.0)
        axes = figure.subplots()
        axes.imshow(
            loss_map(areas, int(figure.get_figwidth() * _MAP_COLUMNS_PER_IN)),
            ListedColormap(["#f1f3f6", VERMILION]),
            vmin=0,
            vmax=1,
            aspect="auto",
            interpolation="none",
            extent=(-0.5, areas.count - 0.5, 100, 0),
        )
        axes.grid(False)
        axes.set_yticks([0, 50, 100])
        axes.set_ylabel("From the top (% of blocks)")
        frame_axis(axes, areas.count, fps)

    caption = (
        "Each frame's blocks in coding order, with the lost ones coloured. Where frames must share "
        "a column, it shows what any of them lost."
    )
    return Plot("slices", "Lost slices", caption, draw)
