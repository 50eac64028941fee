"""The files of a result folder."""

import csv
import json
import math
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from fractions import Fraction
from itertools import chain, compress
from pathlib import Path
from typing import Any, TextIO

import numpy as np
from numpy.typing import NDArray

from avqa.errors import AvqaError
from avqa.metrics.playback import Playback
from avqa.metrics.score import Score
from avqa.network.capture.files import write_capture
from avqa.network.packets import Mask, Packets
from avqa.results.types import FrameCounts, ScoreResult
from avqa.support.files import StrPath, refuse_overwrite, staging

RESULT, REPORT, IMPORTANCE = "result.json", "report.html", "importance.csv"
FRAMES, PACKETS, FREEZE, VIDEO = "frames.csv", "packets.csv", "freeze.txt", "repaired.y4m"
STREAMS = {
    kind: (f"sent{suffix}", f"received{suffix}")
    for kind, suffix in (("h264", ".264"), ("hevc", ".265"), ("ts", ".ts"))
}
_ALL = (RESULT, REPORT, IMPORTANCE, FRAMES, PACKETS, FREEZE, VIDEO, *chain(*STREAMS.values()))

Columns = Mapping[str, NDArray[Any]]


class ResultFolder:
    """Files are written under `stage`, and appear in `folder` together, result.json last."""

    def __init__(self, folder: Path, stage: Path, names: list[str], keep: list[Path]) -> None:
        self.folder, self.stage, self._names, self._keep = folder, stage, names, keep

    def add(self, name: str) -> Path:
        """Where to write one more file."""
        refuse_overwrite([self.folder / name], self._keep)
        self._names.append(name)
        return self.stage / name

    def publish(self, result: Mapping[str, Any]) -> list[Path]:
        """Write result.json, replace any earlier result in the folder, and give the new files."""
        document = {**result, "files": self._names}
        text = json.dumps(document, indent=2, allow_nan=False)
        (self.stage / RESULT).write_text(text + "\n", encoding="utf-8")
        stale = [self.folder / name for name in self._earlier_files()]
        # From here until the last move, the folder has no result.json and so looks unfinished.
        (self.folder / RESULT).unlink(missing_ok=True)
        for path in stale:
            if path.is_file() and not any(path.samefile(kept) for kept in self._keep):
                path.unlink()
        for name in (*self._names, RESULT):
            (self.stage / name).replace(self.folder / name)
        return [self.folder / name for name in (RESULT, *self._names)]

    def _earlier_files(self) -> list[str]:
        try:
            listed = json.loads((self.folder / RESULT).read_bytes())["files"]
            return [name for name in _ALL if name in listed]
        except (OSError, ValueError, LookupError, TypeError):
            return []


@contextmanager
def result_folder(
    folder: Path, names: list[str], inputs: Iterable[StrPath | None], command: str = ""
) -> Iterator[ResultFolder]:
    """A folder that is to hold result.json and the files `names`, none of which is an input.

    A `command` that studies the files of a run must not replace that run.
    """
    if command and (folder / FREEZE).exists() and (folder / RESULT).exists():
        raise AvqaError(f"{folder}: holds a result that {command} would replace; choose another -o")
    keep = [Path(name) for name in inputs if name is not None and Path(name).exists()]
    refuse_overwrite([folder / name for name in (RESULT, *names)], keep)
    with staging(folder) as stage:
        yield ResultFolder(folder, stage, names, keep)


def write_csv(path: Path, columns: Columns) -> None:
    with path.open("w", newline="", encoding="utf-8") as file:
        write_rows(file, columns)


def write_rows(file: TextIO, columns: Columns) -> None:
    """A header and a row for each entry of the columns, which hold no text of the user's."""
    writer = csv.writer(file, lineterminator="\n")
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


def write_vqmt(path: Path, score: Score) -> None:
    """One score in VQMT's format."""
    with path.open("w", newline="\n") as file:
        file.write("frame,value\n")
        file.writelines(f"{frame},{value:.6f}\n" for frame, value in enumerate(score.values))
        file.write(f"average,{score.mean:.6f}\n")


def frame_status(frames: FrameCounts, playback: Playback) -> NDArray[Any]:
    """For each frame: ok, damaged or missing."""
    status = np.where(playback.is_damaged, b"damaged", b"ok")
    status[frames.missing] = b"missing"
    return status


def frame_columns(result: ScoreResult, more: Columns | None = None) -> Columns:
    """The columns of frames.csv, with `more` between the status and the scores."""
    status = frame_status(result.frames, result.playback)
    columns = {"frame": np.arange(len(status)), "status": status, **(more or {})}
    for comparison, scores in result.scores.items():
        for name, score in scores.items():
            columns[f"{comparison}_{name}"] = score.values
            if score.mse is not None:
                columns[f"{comparison}_{name.replace('psnr', 'mse')}"] = score.mse
    return columns


def transmission_columns(packets: Packets, lost: Mask, frames: slice) -> Columns:
    """For frames.csv: the type of those `frames` of the stream, and the packets that each had."""
    stream = packets.stream
    owners = stream.pictures["frame"][stream.units["picture"]]
    spans = (packets.table["last_unit"] - packets.table["first_unit"] + 1).clip(min=0)
    carriers = np.repeat(np.arange(len(packets)), spans)
    within = np.arange(len(carriers)) - np.repeat(np.cumsum(spans) - spans, spans)
    served = owners[packets.table["first_unit"][carriers] + within]
    # A datagram of a transport stream can serve several frames, and counts once for each.
    is_new = (within == 0) | (np.diff(served, prepend=-1) != 0)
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


def write_datagrams(path: Path, suffix: str, packets: Packets, lost: Mask, fps: Fraction) -> None:
    """The datagrams that arrive: end to end in a .ts file, or with their times in a .pcap file."""
    datagrams = compress(packets.datagrams(fps), ~lost)
    if suffix == ".ts":
        with path.open("wb") as file:
            file.writelines(datagrams)
        return
    stream = packets.stream
    sent_before = np.cumsum(~stream.pictures["is_second_field"]) - 1
    times_s = sent_before[stream.units["picture"][packets.table["first_unit"][~lost]]] / float(fps)
    write_capture(path, zip(times_s.tolist(), datagrams, strict=True))
