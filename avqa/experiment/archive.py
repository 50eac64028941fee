"""A transmission's source, loss-free frames and scores on disk, for many trials to share."""

import mmap
import pickle
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from avqa.experiment.transmission import Transmission
from avqa.metrics.comparison import Scored
from avqa.metrics.score import Score
from avqa.video.frame import Frame
from avqa.video.geometry import crop
from avqa.video.raw import write_planes

_KEPT_RECORDS = 2048  # Making the views anew would be much of a short trial.


@dataclass(frozen=True)
class Summary:
    """What is known once every frame has been seen."""

    coding: dict[str, Score]
    notes: list[str]
    warnings: list[str]
    has_every_frame: bool


def write_frames(
    path: Path, frames: Iterable[tuple[Frame, Frame, Scored, bool]]
) -> tuple[np.dtype[Any], list[str]]:
    """Write a record for each frame: the source, the decoded frame with any margin, its scores,
    and whether its stamp is plain. Gives the records' type and the scores' names."""
    layout, names = np.dtype([]), list[str]()
    with path.open("wb") as file:
        for source, decoded, scored, is_plain in frames:
            tiles = np.empty(0, np.float32) if scored.tiles is None else scored.tiles
            parts = {
                "values": np.array(list(scored.values.values())),
                "tiles": tiles,
                **{f"source{k}": plane for k, plane in enumerate(source.planes)},
                **{f"decoded{k}": plane for k, plane in enumerate(decoded.planes)},
                "is_plain": np.array([is_plain]),
            }
            write_planes(file, Frame(tuple(parts.values())))
            padding = -file.tell() % 64
            file.write(bytes(padding))
            if not names:
                fields = [(name, part.dtype, part.shape) for name, part in parts.items()]
                layout, names = np.dtype([*fields, ("padding", "u1", padding)]), list(scored.values)
    return layout, names


def write_summary(path: Path, layout: np.dtype[Any], names: list[str], summary: Summary) -> None:
    """Close the file with what `Archive` needs to read it."""
    with path.open("ab") as file:
        start = file.tell()
        pickle.dump((layout, names, summary), file)
        file.write(start.to_bytes(8))


class Archive:
    """Memory-mapped, so that all the workers on a machine share one copy."""

    def __init__(self, path: Path, sent: Transmission) -> None:
        area, fps = sent.scored_area, float(sent.coded_format.fps)
        with path.open("rb") as file:
            content = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        end = int.from_bytes(content[-8:])
        layout, self._names, summary = pickle.loads(content[end:-8])
        self.summary: Summary = summary
        records = np.frombuffer(content, layout, end // layout.itemsize)
        self._source, self._decoded = (
            [records[f"{name}{k}"] for k in range(len(area.shapes))]
            for name in ("source", "decoded")
        )
        self._values, self._tiles = records["values"].copy(), records["tiles"]
        self._area, self._fps = area, fps
        self._records: dict[int, tuple[Frame, tuple[Frame, Scored]]] = {}
        self.is_plain: NDArray[np.bool_] = records["is_plain"][:, 0].copy()

    def decoded(self, number: int) -> Frame:
        """The loss-free frame, with any margin."""
        return self._record(number)[0]

    def __iter__(self) -> Iterator[tuple[Frame, Scored]]:
        """Each source frame, and how its loss-free frame scored."""
        return (self._record(number)[1] for number in range(len(self._values)))

    def _record(self, number: int) -> tuple[Frame, tuple[Frame, Scored]]:
        if record := self._records.get(number):
            return record
        source, planes = (tuple(p[number] for p in each) for each in (self._source, self._decoded))
        decoded = Frame(planes, number / self._fps, known_as=number)
        tiles = self._tiles[number] if self._tiles.size else None
        values = dict(zip(self._names, self._values[number].tolist(), strict=True))
        record = decoded, (Frame(source), Scored(crop(decoded, self._area), values, tiles))
        if number < _KEPT_RECORDS:
            self._records[number] = record
        return record
