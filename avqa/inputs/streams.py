"""Opening a coded stream, whatever it came in."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from avqa.bitstream.index import Stream, in_time_order
from avqa.codec.extract import Track, extract, probe
from avqa.codec.registry import CODEC_NAMES, all_codecs, codec_named
from avqa.errors import AvqaError
from avqa.inputs.sniff import sniff
from avqa.network import ts
from avqa.network.capture.flows import Capture
from avqa.support.files import new_file
from avqa.support.monitor import Monitor
from avqa.video.demux import rate_from_times


@dataclass(frozen=True)
class Coded:
    stream: Stream
    ts: "ts.TransportStream | None" = None
    """The transport stream that it came in, if it did."""


def open_coded(path: Path, name: str, scratch: Path, monitor: Monitor) -> Coded:
    """The video in an Annex B file or a container, which messages call `name`."""
    track = _find_track(path, name)
    if track.container in CODEC_NAMES:
        return Coded(_usable(codec_named(track.codec).index(path, name)))
    target = new_file(scratch, ".es")
    if _is_plain_ts(track) and (found := ts.demux(path, name, track.id, target)):
        stream = codec_named(track.codec).index(target, name, found[1])
        return Coded(_usable(_timed(stream)), found[0])
    return Coded(_usable(extract(path, name, target, monitor)))


def unpack_capture(
    capture: Capture, number: int | None, scratch: Path, monitor: Monitor
) -> Stream | Path:
    """The coded stream of the flow with that `number`, or a file with its transport stream."""
    name, flow, target = capture.name, capture.choose(number, monitor), new_file(scratch, ".es")
    marks = capture.write_video(flow, target, monitor)
    if flow.kind == "ts":
        try:
            probe(target, name)
        except AvqaError:
            raise AvqaError(
                f"{name}: its transport stream has no video, or is too short to show any"
            ) from None
        return target
    return _usable(in_time_order(_timed(codec_named(flow.kind).index(target, name, marks))))


def is_better_indexed(path: Path, name: str) -> bool:
    """Whether the file is H.264 or HEVC that FFmpeg's parser would have to split into pictures.

    That parser merges damaged pictures.
    """
    if sniff(path) not in ("annex-b", "ts"):
        return False
    track = _find_track(path, name)
    return track.container in CODEC_NAMES or _is_plain_ts(track)


def _is_plain_ts(track: Track) -> bool:
    return track.container == "mpegts" and track.codec in CODEC_NAMES


def _find_track(path: Path, name: str) -> Track:
    """What FFmpeg makes of the file. A bare stream too damaged for that goes by its name."""
    if sniff(path) != "annex-b":
        return probe(path, name)
    try:
        return probe(path, name)
    except AvqaError:
        suffix = Path(name).suffix.lower()
        for codec in all_codecs():
            if suffix in codec.suffixes:
                return Track(codec.name, codec.name, 0)
        raise


def _timed(stream: Stream) -> Stream:
    """`stream` with the frame rate that its timestamps show."""
    times_s = stream.pictures["time_s"][:200]
    stated = stream.geometry.fps if stream.geometry else None
    return replace(stream, fps=rate_from_times(times_s[~np.isnan(times_s)], [stated]))


def _usable(stream: Stream) -> Stream:
    """`stream`, if any of its slices can be decoded."""
    if stream.geometry is None:
        if stream.is_slice.any():
            raise AvqaError(
                f"{stream.name}: its parameter sets (SPS and PPS) are missing, so nothing can be "
                "decoded; they were lost, sent before the recording began, or sent in SDP"
            )
        raise AvqaError(f"{stream.name}: holds no slices")
    return stream
