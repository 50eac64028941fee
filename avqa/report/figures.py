"""The look that all plots share, and turning them into files."""

import io
import logging
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from avqa.report.wording import MEASURE_NAMES, unit_of
from avqa.support.files import finished_file

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Okabe and Ito's palette for colour-blind readers, without its yellow, which is faint on white.
BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY = (
    "#0072b2",
    "#d55e00",
    "#009e73",
    "#e69f00",
    "#cc79a7",
    "#56b4e9",
)
INK, GREY = "#1c2330", "#8a93a3"
COLOURS = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, INK)

PAPER_IN, PAGE_IN, PHONE_IN = 7.0, 9.0, 3.9
"""Widths in inches. The first spans both columns of an IEEE paper."""

MOST_POINTS = 1200

_STYLE = {
    "font.size": 8.5,
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Helvetica", "Arial"],
    "axes.titlesize": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#e6e9ee",
    "grid.linewidth": 0.6,
    "lines.linewidth": 1.2,
    "legend.frameon": False,
    "text.parse_math": False,  # A $ in a file's name is text.
    "svg.fonttype": "none",
    "svg.hashsalt": "avqa",  # Else the ids are random.
    "pdf.fonttype": 42,  # Publishers refuse Type 3 fonts.
}
_UNDATED: dict[str, dict[str, Any]] = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}


class Plot(NamedTuple):
    name: str
    """Of its files."""
    title: str
    caption: str
    draw: Callable[["Figure"], None]
    """Fills a figure of any width, and sets its height."""

    def render(self, width_in: float, format: str = "svg") -> bytes:
        with _styled():
            from matplotlib.figure import Figure
            from matplotlib.layout_engine import ConstrainedLayoutEngine

            engine = ConstrainedLayoutEngine()
            figure = Figure((width_in, 3), layout=engine)
            self.draw(figure)
            engine.execute(figure)
            figure.set_layout_engine(None)
            for axes in figure.axes:  # The solver's last digits differ from run to run.
                left, bottom, width, height = np.round(axes.get_position().bounds, 4)
                axes.set_position((left, bottom, width, height))
            figure.savefig(file := io.BytesIO(), format=format, metadata=_UNDATED[format])
        return file.getvalue()


def save_plots(plots: Iterable[Plot], folder: Path | None) -> list[Path]:
    """Write each as PDF and SVG, if there is a folder."""
    if folder is None:
        return []
    paths = []
    for plot in plots:
        for format in ("pdf", "svg"):
            paths.append(folder / f"{plot.name}.{format}")
            with finished_file(paths[-1], []) as partial:
                partial.write_bytes(plot.render(PAPER_IN, format))
    return paths


def load_matplotlib() -> None:
    with _without_chatter():
        for name in ("figure", "style", "backends.backend_svg"):
            import_module(f"matplotlib.{name}")


@contextmanager
def _styled() -> Iterator[None]:
    """Our style alone, whatever the user's matplotlibrc says."""
    with _without_chatter(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|constrained_layout not applied")
        import matplotlib.style

        with matplotlib.style.context(["default", _STYLE]):
            yield


@contextmanager
def _without_chatter() -> Iterator[None]:
    log = logging.getLogger("matplotlib")
    level = log.level
    log.setLevel(logging.ERROR)
    try:
        yield
    finally:
        log.setLevel(level)


def is_narrow(figure: "Figure") -> bool:
    return figure.get_figwidth() < 5


def score_label(name: str) -> str:
    """For an axis, with the unit or the scale."""
    scale = unit_of(name).symbol or {"vmaf": "0 to 100", "vqm": "0 is best"}.get(name, "1 is best")
    return f"{MEASURE_NAMES[name]} ({scale})"


def thinned(values: NDArray[Any], most: int = MOST_POINTS) -> NDArray[np.intp]:
    """The indices of enough `values` to draw them: the least and the greatest of each stretch."""
    if len(values) <= 2 * most:
        return np.arange(len(values))
    length = -(-len(values) // most)
    rows = np.pad(values, (0, -len(values) % length), "edge").reshape(-1, length)
    starts = np.arange(len(rows)) * length
    picks = [starts + rows.argmin(axis=1), starts + rows.argmax(axis=1), [0, len(values) - 1]]
    return np.unique(np.concatenate(picks))


def spaced(frames: NDArray[np.int64], count: int) -> NDArray[np.int64]:
    """Those of `frames`, out of `count`, whose marks would not hide each other."""
    return frames[np.unique(frames * MOST_POINTS // count, return_index=True)[1]]
