"""Writing coded pictures as Annex B or into a container, as the file's suffix says."""

from collections.abc import Iterable, Iterator
from itertools import groupby
from operator import attrgetter
from pathlib import Path

import av
import numpy as np

from avqa.bitstream.index import AccessUnit, Stream
from avqa.codec.decode import as_packets
from avqa.codec.registry import codec_named
from avqa.errors import AvqaError
from avqa.video.frame import VideoFormat

_MUXERS = {".ts": "mpegts", ".mkv": "matroska", ".mp4": "mp4"}


def stream_suffix(output: Path, codec: str) -> str:
    """The suffix of `output`, which must name a format for a coded stream of `codec`."""
    suffix, bare = output.suffix.lower(), codec_named(codec).suffixes
    if suffix not in (*bare, *_MUXERS):
        choices = ", ".join((bare[0], *_MUXERS))
        raise AvqaError(f"{output}: {codec} streams are written as {choices}")
    return suffix


def write_annex_b(path: Path, units: Iterable[AccessUnit]) -> None:
    """Write the units' bytes as they are."""
    with path.open("wb") as file:
        file.writelines(unit.data for unit in units)


def write_stream(
    path: Path, suffix: str, stream: Stream, format: VideoFormat, units: Iterable[AccessUnit]
) -> None:
    """Write `units`, one for each picture of `stream`. Containers show lost pictures as gaps."""
    if suffix not in _MUXERS:
        write_annex_b(path, units)
        return
    pictures = stream.pictures[~stream.pictures["is_second_field"]]
    decode_order = np.argsort(pictures["frame"])
    delay = int((decode_order - np.arange(len(pictures))).max())
    options = {"fflags": "+bitexact"}
    with (
        path.open("wb") as file,
        av.open(file, "w", format=_MUXERS[suffix], container_options=options) as container,
    ):
        track = container.add_mux_stream(
            stream.codec, format.fps, width=format.width, height=format.height
        )
        written = 0
        for packet in as_packets(_whole_frames(units)):
            assert packet.pts is not None
            position = decode_order[packet.pts]
            packet.dts, packet.duration = int(position) - delay, 1
            packet.is_keyframe = bool(pictures["is_key"][position])
            packet.time_base, packet.stream = 1 / format.fps, track  # type: ignore[assignment]
            container.mux(packet)
            written += 1
    if not written:
        raise AvqaError(f"every picture is lost, and {suffix} cannot be empty; write Annex B")


def _whole_frames(units: Iterable[AccessUnit]) -> Iterator[AccessUnit]:
    """Both fields of a frame as one unit, since they share a timestamp."""
    for frame, group in groupby(units, attrgetter("frame")):
        fields = list(group)
        data = b"".join(field.data for field in fields)
        yield AccessUnit(frame, data, any(field.has_slices for field in fields))
