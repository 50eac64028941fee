"""Opening a coded stream, whatever it came in."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from avqa.bitstream.index import Stream
from avqa.codec.extract import Track, extract, probe
from avqa.codec.registry import codec_named, nal_codecs
from avqa.errors import AvqaError
from avqa.inputs.sniff import sniff
from avqa.inputs.timing import in_time_order, with_rate
from avqa.network.capture.reading import Capture
from avqa.network.capture.video import write_video
from avqa.network.ts import grid
from avqa.network.ts.demux import TransportStream, demux
from avqa.network.ts.programs import read_multiplex
from avqa.support.files import new_file
from avqa.support.monitor import Monitor, plural


@dataclass(frozen=True)
class Coded:
    stream: Stream
    ts: TransportStream | None = None
    """The transport stream that it came in, if it did."""


def open_coded(path: Path, name: str, scratch: Path, monitor: Monitor) -> Coded:
    """The video in an Annex B file or a container, which messages call `name`."""
    track = _find_track(path, name)
    if _is_annex_b(track):
        return Coded(_usable(codec_named(track.codec).index(path, name)))
    stream = _usable(extract(path, name, new_file(scratch, ".es"), monitor))
    # FFmpeg would count each field that has a time of its own as a frame.
    second_fields = stream.pictures[stream.pictures["is_second_field"]]
    return Coded(with_rate(stream) if np.isfinite(second_fields["time_s"]).any() else stream)


def open_ts(
    path: Path,
    name: str,
    number: int | None,
    scratch: Path,
    monitor: Monitor,
    *,
    takes_only_program: bool = False,
) -> Coded | Path:
    """The video of a transport stream's program, or if its codec is not ours, a file for FFmpeg."""
    if not grid.is_plain(path):
        original, path = path, new_file(scratch, ".ts")
        if dropped := grid.regrid(original, path):
            monitor.note(f"{name}: left out {plural(dropped, 'byte')} that make no whole TS packet")
    multiplex = read_multiplex(path, name)
    is_alone = len(multiplex.programs) < 2
    if program := multiplex.choose(None if is_alone and takes_only_program else number, monitor):
        if not (codec := program.codec):
            if not is_alone:
                multiplex.write_program(program, path := new_file(scratch, ".ts"))
            return path
        spans = multiplex.video_spans(program, monitor)
    else:  # FFmpeg guesses where the tables are missing.
        try:
            track = probe(path, name)
        except AvqaError:
            raise AvqaError(
                f"{name}: its transport stream has no video, or is too short to show any"
            ) from None
        if track.container != "mpegts" or track.codec not in (c.name for c in nal_codecs()):
            return path
        codec, spans = track.codec, {0: track.id}
    del multiplex
    source, marks = demux(path, name, spans, target := new_file(scratch, ".es"), monitor)
    return Coded(_usable(with_rate(codec_named(codec).index(target, name, marks))), source)


def unpack_capture(
    capture: Capture, number: int | None, scratch: Path, monitor: Monitor
) -> Coded | Path:
    """The coded stream of the flow with that `number`, or a file with its transport stream."""
    target = new_file(scratch, ".es")
    if not (found := write_video(capture, capture.choose(number, monitor), target, monitor)):
        return target
    stream = _usable(with_rate(found.codec.index(target, capture.name, found.marks)))
    return Coded(in_time_order(stream, monitor))


def is_better_indexed(path: Path, name: str) -> bool:
    """Whether the file is H.264 or HEVC that FFmpeg's parser would have to split into pictures.

    That parser merges damaged pictures.
    """
    return sniff(path) == "annex-b" and _is_annex_b(_find_track(path, name))


def _is_annex_b(track: Track) -> bool:
    return any(track.container == codec.name for codec in nal_codecs())


def _find_track(path: Path, name: str) -> Track:
    """What FFmpeg makes of the file. A bare stream too damaged for that goes by its name."""
    if sniff(path) != "annex-b":
        return probe(path, name)
    try:
        return probe(path, name)
    except AvqaError:
        suffix = Path(name).suffix.lower()
        for codec in nal_codecs():
            if suffix in codec.suffixes:
                return Track(codec.name, codec.name, 0)
        raise


def _usable(stream: Stream) -> Stream:
    """`stream`, if any of its slices can be decoded."""
    if stream.geometry is None:
        if not codec_named(stream.codec).has_nal_units:
            raise AvqaError(f"{stream.name}: has no whole key frame, so nothing can be decoded")
        if stream.is_slice.any():
            raise AvqaError(
                f"{stream.name}: its parameter sets (SPS and PPS) are missing, so nothing can be "
                "decoded; they were lost, sent before the recording began, or are in an SDP file, "
                "which --sdp reads"
            )
        raise AvqaError(f"{stream.name}: holds no slices")
    return stream
