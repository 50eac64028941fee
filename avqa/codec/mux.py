"""Writing coded pictures as a bare stream or into a container, as the file's suffix says."""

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
from avqa.video.demux import open_container
from avqa.video.frame import VideoFormat

_MUXERS = {".ts": "mpegts", ".mkv": "matroska", ".webm": "webm", ".mp4": "mp4"}


def stream_suffix(output: Path, name: str) -> str:
    """The suffix of `output`, which must name a format for a coded stream of that codec."""
    suffix, codec = output.suffix.lower(), codec_named(name)
    if suffix not in (*codec.suffixes, *codec.containers):
        choices = ", ".join((codec.suffixes[0], *codec.containers))
        raise AvqaError(f"{output}: {name} streams are written as {choices}")
    return suffix


def write_bare(path: Path, codec: str, format: VideoFormat, units: Iterable[AccessUnit]) -> None:
    """Write the units' bytes as they are, in the codec's framing."""
    framing, count = codec_named(codec).framing, 0
    with path.open("wb") as file:
        file.write(framing.header(format, 0))
        for unit in units:
            file.write(framing.picture(unit.data, unit.frame))
            count += unit.has_slices
        file.seek(0)
        file.write(framing.header(format, count))


def write_stream(
    path: Path, suffix: str, stream: Stream, format: VideoFormat, units: Iterable[AccessUnit]
) -> None:
    """Write `units`, one for each picture of `stream`. Containers show lost pictures as gaps."""
    if suffix not in _MUXERS:
        write_bare(path, stream.codec, format, units)
        return
    pictures = stream.pictures[~stream.pictures["is_second_field"]]
    decode_order = np.argsort(pictures["frame"])
    delay = int((decode_order - np.arange(len(pictures))).max())
    options = {"fflags": "+bitexact"}
    with (
        path.open("wb") as file,
        av.open(file, "w", format=_MUXERS[suffix], container_options=options) as container,
    ):
        written, has_nal_units = 0, codec_named(stream.codec).has_nal_units
        if has_nal_units:
            size = {"width": format.width, "height": format.height}
            track = container.add_mux_stream(stream.codec, format.fps, **size)
        else:  # Containers repeat the pixel format and the like, which only a decoder finds.
            with open_container(stream.path, stream.name) as (_, bare):
                track = container.add_stream_from_template(bare, opaque=True)
            track.time_base = 1 / format.fps
        for packet in as_packets(_whole_frames(units) if has_nal_units else units):
            assert packet.pts is not None
            position = decode_order[packet.pts]
            packet.dts, packet.duration = int(position) - delay, 1
            packet.is_keyframe = bool(pictures["is_key"][position])
            packet.time_base, packet.stream = 1 / format.fps, track  # type: ignore[assignment]
            container.mux(packet)
            written += 1
    if not written:
        raise AvqaError(f"every picture is lost, and {suffix} cannot be empty; write a bare stream")


def _whole_frames(units: Iterable[AccessUnit]) -> Iterator[AccessUnit]:
    """Both fields of a frame as one unit, since they share a timestamp."""
    for frame, group in groupby(units, attrgetter("frame")):
        fields = list(group)
        data = b"".join(field.data for field in fields)
        yield AccessUnit(frame, data, any(field.has_slices for field in fields))
