"""Opening a coded stream, whatever it came in."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from avqa.bitstream.index import ANNEX_B_SUFFIXES, CODECS, Stream, in_time_order, index_stream
from avqa.codec.extract import Track, extract, probe
from avqa.errors import AvqaError
from avqa.network import ts
from avqa.network.capture.files import is_capture
from avqa.video.demux import rate_from_times

if TYPE_CHECKING:
    from avqa.inputs.opening import Workspace


@dataclass(frozen=True)
class Coded:
    stream: Stream
    ts: "ts.TransportStream | None" = None
    """The transport stream that it came in, if it did."""


def open_coded(space: "Workspace", path: Path, name: str) -> Coded:
    """The video in an Annex B file, a container or a capture, which messages call `name`."""
    if is_capture(path):
        unpacked = unpack_capture(space, name)
        if isinstance(unpacked, Stream):
            return Coded(usable(unpacked))
        path = unpacked
    track = find_track(path, name)
    if track.container in CODECS:
        return Coded(usable(index_stream(path, name, track.codec)))
    target = space.new_file(".es")
    is_plain_ts = track.container == "mpegts" and track.codec in CODECS
    if is_plain_ts and (found := ts.demux(path, name, track.id, target)):
        return Coded(usable(_timed(index_stream(target, name, track.codec, found[1]))), found[0])
    return Coded(usable(extract(path, name, target, space.monitor)))


def unpack_capture(space: "Workspace", name: str) -> Stream | Path:
    """The chosen flow's coded stream, or a file with its transport stream."""
    capture = space.capture(name)
    flow = capture.choose(space.settings.flow, space.monitor)
    target = space.new_file(".es")
    marks = capture.write_video(flow, target, space.monitor)
    if flow.kind == "ts":
        try:
            probe(target, name)
        except AvqaError:
            raise AvqaError(
                f"{name}: its transport stream has no video, or is too short to show any"
            ) from None
        return target
    return in_time_order(_timed(index_stream(target, name, flow.kind, marks)))


def is_better_indexed(path: Path, name: str) -> bool:
    """Whether the file is H.264 or HEVC that FFmpeg's parser would have to split into pictures.

    That parser merges damaged pictures.
    """
    with path.open("rb") as file:
        head = file.read(4 * ts.TS_BYTES)
    if not (_is_annex_b(head) or ts.ts_in(head)):
        return False
    track = find_track(path, name)
    return track.codec in CODECS and track.container in (*CODECS, "mpegts")


def _is_annex_b(head: bytes) -> bool:
    return head.startswith(b"\0\0") and head.lstrip(b"\0").startswith(b"\1")


def find_track(path: Path, name: str) -> Track:
    """What FFmpeg makes of the file. A bare stream too damaged for that goes by its name."""
    with path.open("rb") as file:
        head = file.read(64)
    if not _is_annex_b(head):
        return probe(path, name)
    try:
        return probe(path, name)
    except AvqaError:
        suffix = Path(name).suffix.lower()
        for codec, suffixes in ANNEX_B_SUFFIXES.items():
            if suffix in suffixes:
                return Track(codec, codec, 0)
        raise


def _timed(stream: Stream) -> Stream:
    """`stream` with the frame rate that its timestamps show."""
    times_s = stream.pictures["time_s"][:200]
    stated = stream.geometry.fps if stream.geometry else None
    return replace(stream, fps=rate_from_times(times_s[~np.isnan(times_s)], [stated]))


def usable(stream: Stream) -> Stream:
    """`stream`, if any of its slices can be decoded."""
    if stream.geometry is None:
        if stream.is_slice.any():
            raise AvqaError(
                f"{stream.name}: its parameter sets (SPS and PPS) are missing, so nothing can be "
                "decoded; they were lost, sent before the recording began, or sent in SDP"
            )
        raise AvqaError(f"{stream.name}: holds no slices")
    return stream
