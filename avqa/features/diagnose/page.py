"""The report of `diagnose`."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from PIL import Image

from avqa.features.diagnose.labels import LABELS
from avqa.features.diagnose.methods import Judgement
from avqa.features.diagnose.result import Diagnosis, Suspect
from avqa.features.diagnose.wording import diagnosis_verdict
from avqa.report import figures, pictures
from avqa.report.figures import BLUE, GREY, VERMILION, Plot, save_plots
from avqa.report.page import write_page
from avqa.report.timeline import frame_axis, mark_events
from avqa.results.document import Document

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLOURS = (GREY, BLUE, VERMILION)
_AXES = {
    "p_transmission": "Transmission\n(probability)",
    "p_compression": "Compression\n(probability)",
    "te": "TE (blocks\u00b2)",
    "ce": "CE (blocks)",
}
_MOST_ROWS = 1000


def write_diagnosis(
    found: Diagnosis, command: str, page: Path | None, folder: Path | None
) -> list[Path]:
    """Write the page and the figures, where given, and list the figures."""
    plots, document = [timeline_plot(found.judgement, found.document)], found.document
    if page:
        count = len(found.judgement.codes)
        write_page(
            page,
            Path(__file__).with_suffix(".html"),
            title=Path(found.video.name).name,
            verdict=diagnosis_verdict(document),
            tiles=[
                (label.title(), f"{frames / count:.1%}", f"{frames:,} of {count:,} frames")
                for label, frames in document["counts"].items()
            ],
            plots=plots,
            stills=[_still(found, suspect) for suspect in found.suspects()],
            heads=["label", "frames", "from", "to", "confidence"],
            rows=[_row(stretch) for stretch in document["stretches"][:_MOST_ROWS]],
            command=command,
            document=document,
        )
    return save_plots(plots, folder)


def _row(stretch: dict[str, Any]) -> list[tuple[str, object]]:
    cells = ("{label}", "{first}-{last}", "{start_s:.2f} s", "{end_s:.2f} s", "{confidence:.0%}")
    return [(cell.format_map(stretch), None) for cell in cells]


def timeline_plot(judgement: Judgement, document: Document) -> Plot:
    count = len(judgement.codes)

    def draw(figure: "Figure") -> None:
        figure.set_figheight(3.3)
        strip, *panels = figure.subplots(3, sharex=True, height_ratios=(0.6, 1, 1))
        events = [
            (label, np.flatnonzero(judgement.codes == code), _COLOURS[code])
            for code, label in enumerate(LABELS)
        ]
        mark_events(strip, events[::-1], count)
        parts = zip(judgement.numbers.items(), judgement.thresholds, _COLOURS[:0:-1], strict=True)
        for axes, ((name, values), threshold, colour) in zip(panels, parts, strict=True):
            frames = figures.thinned(values)
            axes.plot(frames, values[frames], color=colour)
            axes.axhline(threshold, color=GREY, linewidth=0.8, dashes=(4, 2))
            axes.update_datalim([(0, 0), (0, 2 * threshold)])
            axes.set_ylabel(_AXES[name])
        frame_axis(panels[-1], count, document["video"]["fps"])
        figure.align_ylabels()

    caption = "Each frame's label, and the two numbers that decide it, with their thresholds."
    if any(frames for sign, frames in document["evidence"].items() if sign != "pixels"):
        caption += " Where the stream itself shows a loss, that decides instead."
    return Plot("diagnosis", "Damage over time", caption, draw)


def _still(found: Diagnosis, suspect: Suspect) -> dict[str, Any]:
    format, code = found.video.format, found.judgement.codes[suspect.number]
    plain, side = pictures.in_colour(suspect.frame, format), found.method.block
    mask = np.zeros((format.height, format.width), np.uint8)
    blocks = suspect.blocky.repeat(side, axis=0).repeat(side, axis=1)
    mask[: len(blocks), : blocks.shape[1]] = 130 * blocks
    tint = Image.new("RGB", plain.size, _COLOURS[code])
    marked = Image.composite(tint, plain, Image.fromarray(mask).resize(plain.size))
    images = {"As received": plain, "Blocky map": marked}
    return {
        "title": f"Frame {suspect.number}",
        "remark": f"at {float(suspect.number / format.fps):.2f} s, {LABELS[code]}",
        "images": [pictures.embedded(label, image, format) for label, image in images.items()],
    }
