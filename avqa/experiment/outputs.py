"""The files of a result folder."""

import csv
import json
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from avqa.errors import AvqaError
from avqa.experiment.results import ScoreResult
from avqa.files import StrPath, refuse_overwrite, staging
from avqa.metrics.comparison import Score
from avqa.network.packets import Mask, Packets

RESULT = "result.json"
FRAMES, PACKETS, FREEZE, VIDEO = "frames.csv", "packets.csv", "freeze.txt", "repaired.y4m"
SENT, RECEIVED = "sent.264", "received.264"
_ALL = (RESULT, FRAMES, PACKETS, FREEZE, VIDEO, SENT, RECEIVED)

Columns = Mapping[str, NDArray[Any]]


class ResultFolder:
    """Files are written under `stage`, and appear in `folder` together, result.json last."""

    def __init__(self, folder: Path, stage: Path, names: list[str], keep: list[Path]) -> None:
        self.folder, self.stage, self._names, self._keep = folder, stage, names, keep

    @property
    def files(self) -> list[Path]:
        return [self.folder / name for name in (RESULT, *self._names)]

    def publish(self, result: ScoreResult) -> None:
        """Write result.json, and replace the earlier result in the folder, if there is one."""
        document = result.to_dict() | {"files": self._names}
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

    def _earlier_files(self) -> list[str]:
        try:
            listed = json.loads((self.folder / RESULT).read_bytes())["files"]
            return [name for name in _ALL if name in listed]
        except (OSError, ValueError, LookupError, TypeError):
            return []


@contextmanager
def result_folder(
    folder: Path, names: list[str], inputs: Iterable[StrPath | None]
) -> Iterator[ResultFolder]:
    """A folder that is to hold result.json and the files `names`, none of which is an input."""
    keep = [Path(name) for name in inputs if name is not None and Path(name).exists()]
    refuse_overwrite([folder / name for name in (RESULT, *names)], keep)
    with staging(folder) as stage:
        yield ResultFolder(folder, stage, names, keep)


def write_csv(path: Path, columns: Columns) -> None:
    """A header and a row for each entry of the columns, which hold no text of the user's."""
    length = len(next(iter(columns.values())))
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(columns)
        for start in range(0, length, 4096):
            parts = (column[start : start + 4096] for column in columns.values())
            cells = (part.astype(str) if part.dtype.kind == "S" else part for part in parts)
            writer.writerows(zip(*(part.tolist() for part in cells), strict=True))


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


def frame_columns(result: ScoreResult, more: Columns | None = None) -> Columns:
    """The columns of frames.csv, with `more` between the status and the scores."""
    status = np.full(result.frames.source, b"ok", "S7")
    status[result.playback.is_damaged] = b"damaged"
    status[result.frames.missing] = b"missing"
    columns = {"frame": np.arange(len(status)), "status": status, **(more or {})}
    for comparison, scores in result.scores.items():
        for name, score in scores.items():
            columns[f"{comparison}_{name}"] = score.values
            if score.mse is not None:
                columns[f"{comparison}_{name.replace('psnr', 'mse')}"] = score.mse
    return columns


def transmission_columns(packets: Packets, lost: Mask) -> Columns:
    """For frames.csv: each frame's type, and how many packets it had and lost."""
    pictures, count = packets.stream.pictures, packets.stream.frame_count
    first_fields = pictures[~pictures["is_second_field"]]
    frames = packets.of_picture("frame")
    return {
        "type": first_fields["type"][np.argsort(first_fields["frame"])],
        "packets": np.bincount(frames, minlength=count),
        "packets_lost": np.bincount(frames[lost], minlength=count),
    }


def packet_columns(packets: Packets, lost: Mask) -> Columns:
    """The columns of packets.csv."""
    units = packets.stream.units[packets.table["first_unit"]]
    return {
        "packet": np.arange(len(packets)),
        "frame": packets.of_picture("frame"),
        "bytes": packets.table["bytes"],
        "lost": lost.astype(np.uint8),
        "frame_type": packets.of_picture("type"),
        "nal_type": units["type"],
        "first_block": units["first_block"],
        "blocks": units["blocks"],
    }
