"""Showing a result folder. Its pictures are decoded again, and checked against frames.csv."""

import csv
import json
from array import array
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from avqa.errors import AvqaError
from avqa.experiment.aligned import Aligned
from avqa.experiment.decoding import Whole, receive
from avqa.experiment.deliver import Delivery
from avqa.experiment.loss_free import loss_free_frames
from avqa.experiment.lost_areas import lost_areas
from avqa.experiment.send import send, transmit
from avqa.features.view.tracks import AGREEMENT_DB, Track, TrackSet, of_videos
from avqa.inputs.images import numbered_images
from avqa.inputs.opening import Inputs, open_inputs
from avqa.metrics import definitions
from avqa.network.traces import read_packets_csv
from avqa.results.document import FORMAT, Document
from avqa.results.folder import FRAMES, PACKETS, RESULT, STREAMS, VIDEO
from avqa.settings.groups import Settings, names_in
from avqa.settings.parsing import parse_settings
from avqa.support.files import STANDARD_INPUT
from avqa.support.monitor import Monitor
from avqa.support.text import open_text
from avqa.video.depth import as_8_bits, survey
from avqa.video.frame import Frame
from avqa.video.geometry import crop

_COMPARISONS = {"coding": (0, 1), "channel": (1, 2), "total": (0, 2)}
_DEPTH_METHOD = "depth:boundary"  # It marks the stream whose source `depth` has mapped to 8 bits.


@contextmanager
def of_folder(folder: Path, source: str | None, monitor: Monitor) -> Iterator[TrackSet]:
    """`source` says where the folder's source is now, if it has moved."""
    document, settings = _read_result(folder)
    name, is_run = document["source"]["name"], "packets" in document
    locations = {name: Path(source) if source else _find(name, folder, "; give --source FILE")}
    others = settings.stream, settings.concealment.mb_pattern, settings.alignment.freeze_file
    for other in filter(None, (*others, settings.input.sdp, document.get("video", {}).get("name"))):
        locations[other] = _find(other, folder, "")
    if source and not (Path(source).exists() or holds_images(Path(source))):
        raise AvqaError(f"--source {source}: no such file")
    with open_inputs(settings.input, monitor, locations) as inputs:
        if is_run:
            track_set = _of_run(folder, document, settings, inputs)
        else:
            names, alignment = [name, document["video"]["name"]], settings.alignment
            track_set = of_videos(names, alignment, inputs, [alignment.freeze_file])
        comparisons = _COMPARISONS if is_run else {"total": (0, 1)}
        pairs = {f"{name}_psnr_y": pair for name, pair in comparisons.items()}
        columns = _columns(folder / FRAMES, [*pairs, "shown_s"], document["frames"]["source"])
        recorded = {pair: columns[name] for name, pair in pairs.items() if name in columns}
        track_set = replace(track_set, recorded=recorded, shown_s=columns.get("shown_s"))
        _check_start(track_set, document["frames"]["source"], locations[name], folder)
        yield track_set


def _read_result(folder: Path) -> tuple[Document, Settings]:
    path = folder / RESULT
    if not path.is_file():
        if (folder / "study.db").exists():
            raise AvqaError(
                f"{folder}: a sweep keeps no pictures; run a command from its trials.csv with -o, "
                "and view that folder"
            )
        raise AvqaError(f"{folder}: has no {RESULT}; name the -o folder of run or score")
    try:
        with open_text(path) as file:
            document = json.load(file)
        if document["format"] > FORMAT:
            raise AvqaError(f"has format {document['format']}, so a newer avqa wrote it")
        if "texture" in document:
            raise AvqaError(f"sums up two streams; view {folder / 'texture'} or {folder / 'depth'}")
        given, is_run = dict(document["settings"]), "packets" in document
        videos = ("source",) if is_run else ("source", "video")
        if not all(isinstance(document[key]["name"], str) for key in videos):
            raise TypeError
        document["frames"]["source"] = int(document["frames"]["source"])
        document["frames"]["missing"] = np.array(document["frames"]["missing"], np.int64)
        # What was lost is read from packets.csv, so no trace is needed.
        for name in names_in("network", without=["lose_headers", "receiver"]):
            given.pop(name, None)
        return document, parse_settings("run" if is_run else "score", _without_code(given))
    except (ValueError, LookupError, TypeError, OverflowError, RecursionError):
        raise AvqaError(f"{path}: is damaged, or is not a result of run or score") from None
    except AvqaError as error:
        raise AvqaError(f"{path}: {error}") from None


def _is_users_code(settings: Document) -> bool:
    return ":" in str(settings.get("conceal"))


def _without_code(given: Document) -> Document:
    """Opening a folder must never import what its result.json names."""
    return given | {"conceal": "none"} if _is_users_code(given) else given


def holds_images(path: Path) -> bool:
    """Whether `path` is a folder or a pattern of numbered images."""
    try:
        return not (path / RESULT).exists() and bool(numbered_images(str(path)))
    except AvqaError:
        return False


def _find(name: str, folder: Path, advice: str) -> Path:
    """Names are stored as typed, and the run was most likely started above its folder."""
    if name == STANDARD_INPUT:
        raise AvqaError(f"{folder}: was made from standard input{advice}")
    for base in (Path(), *folder.resolve().parents, folder):
        if (base / name).is_file() or holds_images(base / name):
            return base / name
    raise AvqaError(f"{folder}: was made from {name}, which has been moved or deleted{advice}")


def _of_run(folder: Path, document: Document, settings: Settings, inputs: Inputs) -> TrackSet:
    name, saved = document["source"]["name"], folder / VIDEO
    uses_code = _is_users_code(document["settings"])
    is_depth = document["settings"].get("conceal") == _DEPTH_METHOD
    if is_depth and not saved.is_file():
        raise AvqaError(f"{folder}: cannot be concealed alone; repeat `depth` with --save-video")
    if uses_code and not saved.is_file():
        raise AvqaError(
            f"{folder}: was concealed by {document['settings']['conceal']}, and the viewer runs no "
            "code that a folder names; repeat the run with --save-video"
        )
    ours = folder / STREAMS[settings.encoding.codec][0]
    encoded = None if settings.stream else inputs.local(ours)
    if is_depth:
        source = inputs.open_video(name, is_reference=True).head(settings.input.frames)
        source = as_8_bits(source, survey(source, source.frames()))
        sent = send(source, settings, inputs.scratch, inputs.monitor, encoded)
    else:
        sent = transmit(name, settings, inputs, encoded)
    fill = settings.alignment.filling
    table = folder / PACKETS
    lost = read_packets_csv(_with_column(inputs.local(table), "lost"), str(table))
    if len(lost) != len(sent.packets):
        raise AvqaError(f"{table}: has {len(lost):,} packets, but the stream {len(sent.packets):,}")
    area, quiet, delivery = sent.scored_area, Monitor(), Delivery(lost)
    if settings.network.receiver == "freeze":
        delivery = delivery.frozen(sent.packets)

    def frames() -> Iterator[tuple[Frame, ...]]:
        if uses_code:
            received = inputs.open_video(saved).frames()
        else:
            decoded = receive(delivery, Whole(sent, settings.concealment), quiet)
            received = iter(Aligned(decoded, sent).repaired(fill))
        clean = loss_free_frames(sent, fill, quiet)
        for pictures in zip(sent.source.frames(), clean, received, strict=False):
            yield tuple(crop(picture, area) for picture in pictures)

    tracks = [
        Track("Source", Path(name).name),
        Track("Loss-free", Path(settings.stream).name if settings.stream else sent.stream.codec),
        Track("Received", f"{lost.mean():.1%} of packets lost", document["frames"]["missing"]),
    ]
    areas = lost_areas(sent, lost)
    return TrackSet(tracks[0].name, tracks, area, sent.count, frames, areas, sent.key_frames)


def _with_column(path: Path, column: str) -> Path:
    with open_text(path) as file:
        if column not in file.readline(4096).strip().split(","):
            raise AvqaError(f"{path}: has no column {column}; it is not as avqa wrote it")
    return path


def _columns(path: Path, wanted: list[str], count: int) -> dict[str, NDArray[np.float64]]:
    """Those that frames.csv has. A frame that was never shown has NaN for that time."""
    try:
        with open_text(_with_column(path, "frame")) as file:
            rows = csv.DictReader(file)
            columns = {name: array("d") for name in wanted if name in (rows.fieldnames or ())}
            for row in rows:
                for name, column in columns.items():
                    column.append(float(row[name] or ("nan" if name == "shown_s" else "")))
    except FileNotFoundError:
        raise AvqaError(f"{path}: no such file") from None
    except (ValueError, TypeError, csv.Error):
        raise AvqaError(f"{path}: is not as avqa wrote it") from None
    if any(len(column) != count for column in columns.values()):
        raise AvqaError(f"{path}: does not have a row for each of {count:,} frames")
    return {name: np.array(column) for name, column in columns.items()}


def _check_start(track_set: TrackSet, count: int, source: Path, folder: Path) -> None:
    problem = f"{source}: is not the source that {folder} was made from; give --source FILE"
    first = next(track_set.frames(), None)
    if first is None or track_set.count != count or len({f.luma.shape for f in first}) > 1:
        raise AvqaError(problem)
    if (recorded := track_set.recorded.get((0, 1))) is not None:
        error = np.array([definitions.mse(first[0].luma, first[1].luma)])
        if not abs(definitions.psnr(error, track_set.format.bits)[0] - recorded[0]) < AGREEMENT_DB:
            raise AvqaError(problem)
