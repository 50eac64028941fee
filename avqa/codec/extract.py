"""Taking the coded video out of a container, as a bare stream."""

from array import array
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path

import av
import numpy as np
from av.bitstream import BitStreamFilterContext

from avqa.bitstream.index import Marks, Stream
from avqa.codec.container import display_matrix_of
from avqa.codec.registry import CODEC_NAMES, codec_named, codec_titles
from avqa.errors import AvqaError
from avqa.support.monitor import Monitor, plural
from avqa.video.demux import frame_rate, has_timestamps, open_container


@dataclass(frozen=True)
class Track:
    """What FFmpeg makes of a file's main video."""

    container: str
    codec: str
    id: int
    """In a transport stream, the PID."""


def probe(path: Path, name: str) -> Track:
    with open_container(path, name) as (container, stream):
        return Track(container.format.name, stream.codec_context.codec.canonical_name, stream.id)


def extract(path: Path, name: str, target: Path, monitor: Monitor) -> Stream:
    """Copy the main video of `path` to `target`, with what its container says about showing it."""
    offsets, times_s, hidden = array("q"), array("d"), bytearray()
    unreadable = 0
    with open_container(path, name) as (container, track), target.open("wb") as file:
        codec = track.codec_context.codec.canonical_name
        if codec not in CODEC_NAMES:
            known = ", ".join(codec_titles())
            raise AvqaError(f"{name}: holds {codec}; packets can be lost from {known} only")
        tick_s = float(track.time_base or 0) if has_timestamps(container) else 0
        framing = codec_named(codec).framing
        file.write(framing.header(None, 0))
        try:
            to_bare = BitStreamFilterContext(framing.extractor, track)
            for packet in (packet for packet in container.demux(track) if packet.size):
                offsets.append(file.tell())
                times_s.append(packet.pts * tick_s if tick_s and packet.pts is not None else np.nan)
                hidden.append(packet.is_discard)
                try:
                    file.writelines(
                        framing.picture(bytes(p), len(offsets)) for p in to_bare.filter(packet)
                    )
                except av.FFmpegError:
                    unreadable += 1
        except av.FFmpegError:
            monitor.warn(f"{name}: is unreadable after {plural(len(offsets), 'packet')}")
        unreadable += max(track.frames - len(offsets), 0) * (
            container.format.name not in ("avi", "ivf")
        )
    if unreadable:
        monitor.warn(f"{name}: {plural(unreadable, 'coded picture')} could not be read")
    marks = Marks(np.array(offsets), np.array(times_s), np.frombuffer(hidden, bool))
    stream = codec_named(codec).index(target, name, marks)
    rate: Fraction | None = frame_rate(path, name)
    return replace(stream, fps=rate, display_matrix=display_matrix_of(path, name))
