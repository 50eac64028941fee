"""Results as columns, and as CSV files."""

import csv
import math
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TextIO

import numpy as np
from numpy.typing import NDArray

from avqa.errors import AvqaError
from avqa.metrics.playback import Playback
from avqa.metrics.score import Score
from avqa.network.packets import Mask, Packets
from avqa.results.types import FrameCounts, ScoreResult
from avqa.support.files import StrPath

Columns = Mapping[str, NDArray[Any]]
Rows = Columns | Iterable[Columns]
"""A table, whole or some rows at a time."""


def write_csv(path: Path, columns: Rows) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        write_rows(file, columns)


def batches_of(rows: Rows) -> Iterable[Columns]:
    return [rows] if isinstance(rows, Mapping) else rows


def joined(rows: Rows) -> Columns:
    batches = list(batches_of(rows))
    return {name: np.concatenate([each[name] for each in batches]) for name in batches[0]}


def write_rows(file: TextIO, rows: Rows) -> None:
    """A header and a row for each entry of the columns, which hold no text of the user's."""
    writer = csv.writer(file, lineterminator="\n")
    for index, columns in enumerate(batches_of(rows)):
        if not index:
            writer.writerow(columns)
        writer.writerows(rows_of(columns))


def rows_of(columns: Columns) -> Iterator[tuple[Any, ...]]:
    """The rows as Python values, with None for NaN."""
    for start in range(0, len(next(iter(columns.values()))), 4096):
        parts = (column[start : start + 4096] for column in columns.values())
        yield from zip(*map(_cells, parts), strict=True)


def _cells(part: NDArray[Any]) -> Any:
    if part.dtype.kind == "f" and np.isnan(part).any():
        return [None if math.isnan(value) else value for value in part.tolist()]
    return (part.astype(str) if part.dtype.kind == "S" else part).tolist()


def vqmt_files(prefix: StrPath | None, metrics: Iterable[str]) -> dict[str, Path]:
    """By the name of each score that VQMT has too, the file that VQMT would write it to."""
    if prefix is None:
        return {}
    chosen = [metric for metric in metrics if metric in ("psnr", "ssim", "ms-ssim")]
    if not chosen:
        raise AvqaError("--vqmt writes psnr, ssim and ms-ssim, and --metrics names none of them")
    return {
        f"{metric.replace('-', '_')}_y": Path(f"{os.fspath(prefix)}_{metric.replace('-', '')}.csv")
        for metric in chosen
    }


def write_vqmt(path: Path, score: Score, first: int) -> None:
    """One score in VQMT's format."""
    with path.open("w", newline="\n") as file:
        file.write("frame,value\n")
        file.writelines(f"{frame},{value:.6f}\n" for frame, value in enumerate(score.values, first))
        file.write(f"average,{score.mean:.6f}\n")


def frame_status(frames: FrameCounts, playback: Playback) -> NDArray[Any]:
    """For each frame: ok, damaged or missing."""
    status = np.where(playback.is_damaged, b"damaged", b"ok")
    status[frames.missing - frames.scored.start] = b"missing"
    return status


def frame_columns(result: ScoreResult, more: Columns | None = None) -> Columns:
    """The columns of frames.csv, with `more` between the status and the scores."""
    status = frame_status(result.frames, result.playback)
    columns = {"frame": np.array(result.frames.scored), "status": status, **(more or {})}
    for comparison, scores in result.scores.items():
        for name, score in scores.items():
            columns[f"{comparison}_{name}"] = score.values
            if score.mse is not None:
                columns[f"{comparison}_{name.replace('psnr', 'mse')}"] = score.mse
    return columns


def transmission_columns(packets: Packets, lost: Mask, frames: slice) -> Columns:
    """For frames.csv: the type of those `frames` of the stream, and the packets that each had."""
    stream = packets.stream
    carriers, pictures = packets.shares
    served = stream.pictures["frame"][pictures]
    # A datagram of a transport stream can serve several frames, and counts once for each.
    is_new = (np.diff(carriers, prepend=-1) != 0) | (np.diff(served, prepend=-1) != 0)
    return {
        "type": stream.frames["type"][frames],
        "packets": np.bincount(served[is_new], minlength=stream.frame_count)[frames],
        "packets_lost": np.bincount(served[is_new & lost[carriers]], minlength=stream.frame_count)[
            frames
        ],
    }


def packet_columns(packets: Packets, lost: Mask, first_frame: int = 0) -> Columns:
    """The columns of packets.csv."""
    table = packets.table
    units = packets.stream.units[table["first_unit"]]
    return {
        "packet": np.arange(len(packets)),
        "frame": packets.of_picture("frame") - first_frame,
        "bytes": table["bytes"],
        "lost": lost.astype(np.uint8),
        "frame_type": packets.of_picture("type"),
        "unit": table["first_unit"],
        "units": table["last_unit"] - table["first_unit"] + 1,
        "nal_type": units["type"],
        "first_block": units["first_block"],
        "blocks": units["blocks"],
    }


def columns_of(rows: Sequence[Mapping[str, Any]]) -> dict[str, NDArray[Any]]:
    """An absent number is NaN."""

    def column(cells: list[Any]) -> NDArray[Any]:
        is_text = any(isinstance(cell, str) for cell in cells)
        return np.array(cells, object if is_text else float if None in cells else None)

    return {name: column([row.get(name) for row in rows]) for name in (rows[0] if rows else ())}
