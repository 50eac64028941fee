"""The report of `importance`."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from avqa.features.importance.rows import MOST_SHOWN, Digest
from avqa.features.importance.wording import importance_table, importance_verdict
from avqa.network.packets import Packets
from avqa.report import figures
from avqa.report.figures import Plot, save_plots
from avqa.report.page import write_page
from avqa.report.timeline import frame_axis
from avqa.results.tables import Columns

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ROWS, _COLUMNS_PER_IN, _MOST_DOTS = 72, 70, 1500


def write_importance(
    packets: Packets,
    digest: Digest,
    document: Mapping[str, Any],
    command: str,
    page: Path | None,
    folder: Path | None,
) -> list[Path]:
    """Write the page and the figures, where given, and list the figures."""
    plots = importance_plots(packets, digest.few, document["source"]["fps"])
    if page:
        heads, *rows = importance_table(digest.costliest, MOST_SHOWN)
        write_page(
            page,
            Path(__file__).with_suffix(".html"),
            title=Path(packets.stream.name).name,
            verdict=importance_verdict(document),
            plots=plots,
            heads=heads,
            rows=[[(cell, cell if cell[:1].isdigit() else None) for cell in row] for row in rows],
            command=command,
            document=document,
        )
    return save_plots(plots, folder)


def importance_plots(packets: Packets, columns: Columns, fps: float) -> list[Plot]:
    kinds = [kind for kind in ("predicted", "measured") if f"{kind}_vqm" in columns]
    top = max(1e-3, *(np.percentile(columns[f"{kind}_vqm"], 99) for kind in kinds))
    plots = [_heat_plot(packets, columns[f"{kind}_vqm"], kind, top, fps) for kind in kinds]
    return [*plots, _scatter_plot(columns)] if "measured" in kinds else plots


def heat_map(packets: Packets, values: NDArray[Any], most_columns: int) -> NDArray[np.float64]:
    """By place in coding order and by frame, the greatest value of a packet that carries it."""
    stream, table = packets.stream, packets.table
    by_unit = np.zeros(len(stream.units))
    for first, last, value in zip(table["first_unit"], table["last_unit"], values, strict=True):
        np.maximum(by_unit[first : last + 1], value, out=by_unit[first : last + 1])
    slices, by_unit = stream.units[stream.is_slice], by_unit[stream.is_slice]
    pictures, columns = stream.pictures[slices["picture"]], min(stream.frame_count, most_columns)
    heat, x = np.zeros((_ROWS, columns)), pictures["frame"] * columns // stream.frame_count
    tops = slices["first_block"] / pictures["blocks"] * _ROWS
    bottoms = tops + slices["blocks"] / pictures["blocks"] * _ROWS
    for row in range(_ROWS):
        inside = (tops <= row + 0.5) & (row + 0.5 < bottoms)
        np.maximum.at(heat[row], x[inside], by_unit[inside])
    return heat


def _heat_plot(packets: Packets, values: NDArray[Any], kind: str, top: float, fps: float) -> Plot:
    count = packets.stream.frame_count

    def draw(figure: "Figure") -> None:
        figure.set_figheight(2.5)
        axes = figure.subplots()
        heat = heat_map(packets, values, int(figure.get_figwidth() * _COLUMNS_PER_IN))
        extent = -0.5, count - 0.5, 100, 0
        image = axes.imshow(
            heat, "viridis", aspect="auto", interpolation="none", extent=extent, vmin=0, vmax=top
        )
        figure.colorbar(image, label="VQM of the GOP (0 is best)", pad=0.02, extend="max")
        axes.grid(False)
        axes.set_ylabel("From the top (% of blocks)")
        frame_axis(axes, count, fps)

    caption = (
        "Each frame's blocks in coding order, coloured by what the loss of their packet costs."
    )
    return Plot(kind, f"{kind.title()} damage", caption, draw)


def _scatter_plot(columns: Columns) -> Plot:
    step = -(-len(columns["measured_vqm"]) // _MOST_DOTS)
    x, y, types = (columns[name][::step] for name in ("measured_vqm", "predicted_vqm", "type"))

    def draw(figure: "Figure") -> None:
        axes = figure.subplots()
        for type, colour, marker in zip("IPB", figures.COLOURS, "os^", strict=False):
            if (own := types == type.encode()).any():
                axes.plot(
                    x[own], y[own], marker, color=colour, markersize=2.5, label=f"{type} frame"
                )
        axes.axline((0, 0), slope=1, color=figures.GREY, linewidth=0.8)
        axes.set(xlabel="Measured VQM (0 is best)", ylabel="Predicted VQM (0 is best)")
        axes.legend(loc="upper left")

    caption = "A mark for each loss" + (f", or rather for one in {step}." if step > 1 else ".")
    return Plot("agreement", "Predicted against measured", caption, draw)
