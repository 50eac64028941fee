"""The report of `run` and `score`."""

from pathlib import Path
from typing import Any

import numpy as np

from avqa.metrics.definitions import psnr
from avqa.metrics.worst import Still
from avqa.report import pictures
from avqa.report.delivery import delivery_plots
from avqa.report.figures import Plot, save_plots
from avqa.report.page import write_page
from avqa.report.timeline import quality_plot, slices_plot
from avqa.report.wording import (
    SCORE_NAMES,
    fact_rows,
    requirement_rows,
    score_table,
    show_number,
    video_text,
)
from avqa.results.page_details import PageDetails
from avqa.results.types import RunResult, ScoreResult
from avqa.support.monitor import plural


def write_result(
    result: ScoreResult, details: PageDetails, page: Path | None, figures: Path | None
) -> list[Path]:
    """Write the page and the figures, where given, and list the figures."""
    plots: list[Plot] = [quality_plot(result, details.lost, details.key_frames)]
    if details.lost and len(details.lost.frames):
        plots.append(slices_plot(details.lost, result.source.fps))
    if isinstance(result, RunResult) and result.delivery and details.timeline:
        plots += delivery_plots(result.delivery, details.timeline)
    if page:
        document = result.to_dict()
        videos = [
            (k.title(), video_text(document[k])) for k in ("source", "video") if k in document
        ]
        write_page(
            page,
            Path(__file__).with_suffix(".html"),
            kind="run" if isinstance(result, RunResult) else "score",
            title=Path((result.video or result.source).name).name,
            verdict=verdict(result),
            tiles=_tiles(result),
            plots=plots,
            stills=[_still(still, result, details) for still in details.worst.stills],
            gain=pictures.DIFFERENCE_GAIN,
            scores=score_table(result),
            facts=[*requirement_rows(document), *videos, *fact_rows(document)],
            command=details.command,
            document=document,
        )
    return save_plots(plots, figures)


def verdict(result: ScoreResult) -> str:
    name, total = next(iter(result.scores["total"].items()))
    metric, mean = SCORE_NAMES[name].replace("PSNR Y", "luma PSNR"), show_number(name, total.mean)
    count, missing = result.frames.source, len(result.frames.missing)
    hurt = int(result.playback.is_damaged.sum())
    if not isinstance(result, RunResult):
        return (
            f"The video has a mean {metric} of {mean} against its reference, and lacks "
            f"{missing or 'none'} of its {plural(count, 'frame')}."
        )
    lost, packets = result.packets.lost, plural(result.packets.sent, "packet")
    cause = f"Losing {lost:,} of {packets} ({result.packets.loss_rate:.1%})"
    if result.settings["mb_pattern"]:
        cause = f"{cause} and the pattern's blocks" if lost else "Losing the pattern's blocks"
    elif not lost:
        timed, freezes = result.delivery, result.playback.freeze_count
        repaired = timed.recovered_fec + timed.recovered_retransmission if timed else 0
        how = f"stayed lost, as {repaired:,} were repaired" if repaired else "was lost"
        told = f"None of the {packets} {how}, and coding alone leaves a mean {metric} of {mean}."
        return told + f" Waiting caused {plural(freezes, 'freeze')}." * bool(timed and freezes)
    if not hurt:
        return f"{cause} changed no frame, and the mean {metric} stayed at {mean}."
    return (
        f"{cause} damaged {hurt:,} of {plural(count, 'frame')} and took the mean {metric} from "
        f"{show_number(name, result.scores['coding'][name].mean)} to {mean}."
    )


def _tiles(result: ScoreResult) -> list[tuple[str, str, str]]:
    """The headline figures: a label, a value and a remark."""
    tiles, coding = [], result.scores.get("coding")
    for name, score in result.scores["total"].items():
        if name not in ("psnr_u", "psnr_v"):
            remark = f"worst frame {show_number(name, score.worst)}"
            if coding:
                remark = f"{show_number(name, coding[name].mean)} without loss"
            tiles.append((SCORE_NAMES[name], show_number(name, score.mean), remark))
    if isinstance(result, RunResult):
        sent = result.packets
        tiles.append(("Packets lost", f"{sent.loss_rate:.1%}", f"{sent.lost:,} of {sent.sent:,}"))
        if timed := result.delivery:
            rate = show_number("wire_bitrate", timed.wire_bitrate)
            tiles.append(("On the wire", rate, plural(timed.datagrams, "datagram")))
    if required := result.requirements:
        held = sum(each["passed"] for each in required)
        tiles.append(
            ("Required", "passed" if result.passed else "FAILED", f"{held} of {len(required)} hold")
        )
    frames = result.frames
    withheld = f"; the decoder withheld {len(frames.withheld):,}" * bool(len(frames.withheld))
    return [
        *tiles,
        ("Frames missing", f"{len(frames.missing):,}", f"of {frames.source:,}{withheld}"),
    ]


def _still(still: Still, result: ScoreResult, details: PageDetails) -> dict[str, Any]:
    format = details.format
    images = {
        "Source": pictures.in_colour(still.reference, format),
        "Received": pictures.in_colour(still.test, format),
        "Difference": pictures.difference(still.reference, still.test, format),
    }
    decibels = show_number("psnr_y", psnr(np.array([still.mse_y]), format.bits)[0])
    number = result.frames.scored[still.number]
    missing = ", missing and filled in" * (number in result.frames.missing)
    return {
        "title": f"Frame {number}",
        "remark": f"at {number / result.source.fps:.2f} s, {decibels}{missing}",
        "images": [pictures.embedded(label, image, format) for label, image in images.items()],
    }
