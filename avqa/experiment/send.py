"""The sender's half of an experiment: stamp, encode, packetize. It is the same for every trial."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from avqa.align import stamps
from avqa.bitstream.index import Stream, index_stream
from avqa.codec.encode import encodable, encode
from avqa.codec.parameters import Encoding
from avqa.experiment.deliver import packetize
from avqa.inputs.opening import Workspace
from avqa.inputs.streams import Coded
from avqa.network.packets import Packets
from avqa.network.patterns import MacroblockPattern
from avqa.settings.groups import Settings
from avqa.support.files import StrPath
from avqa.support.monitor import Monitor, plural
from avqa.video.convert import as_yuv
from avqa.video.frame import Video, VideoFormat

_SHARE_FRAMES = 300


@dataclass(frozen=True)
class Transmission:
    """A source, and the packets that carry it."""

    source: Video
    count: int
    """Of the source's frames."""
    stamp: str | None
    coded_format: VideoFormat
    packets: Packets
    mean_qp: float | None
    """None for a stream that was encoded earlier or elsewhere."""
    first_frame: int = 0
    """The stream's frame that shows the source's first."""
    pattern: MacroblockPattern | None = None
    """What is to be erased at the receiver."""

    @property
    def stream(self) -> Stream:
        return self.packets.stream

    @cached_property
    def key_frames(self) -> NDArray[np.int64]:
        """The source's frames at which decoding can start."""
        first = self.first_frame
        return np.flatnonzero(self.stream.frames["is_key"][first : first + self.count])

    @cached_property
    def scored_area(self) -> VideoFormat:
        """The part of the source that no stamp covers."""
        format = self.source.format
        return format.resized(stamps.scored_width(self.stamp, format), format.height)


def open_source(space: Workspace, name: StrPath) -> Video:
    """The part of a source that the settings ask for, in YUV."""
    space.check_raw_flags(name)
    video = space.open_video(name)
    if video.format.chroma == "rgb":
        space.monitor.note(f"{video.name}: RGB is converted to limited-range BT.601 YUV 4:4:4")
    return as_yuv(video).head(space.settings.frames)


def check_length(video: Video, length: int, settings: Settings, monitor: Monitor) -> None:
    """Warn if the source turned out shorter than --frames."""
    if settings.frames and length < settings.frames:
        monitor.warn(f"{video.name}: has only {plural(length, 'frame')} of the {settings.frames}")


def encode_to(
    path: Path, video: Video, settings: Settings, monitor: Monitor, first_gop: int | None = None
) -> float:
    """Encode `video`, which is `encodable`, into an Annex B file. Gives the mean QP."""
    frames = monitor.track("Encoding", video.frames(), video.expected_length)
    qp_sum, count = 0.0, 0
    with path.open("wb") as file:
        for picture in encode(frames, video.format, encoding_of(settings), monitor, first_gop):
            file.write(picture.data)
            qp_sum, count = qp_sum + picture.qp, count + 1
    check_length(video, count, settings, monitor)
    return qp_sum / count


def index_encoding(path: Path, video: Video, settings: Settings, monitor: Monitor) -> Stream:
    """The index of what `encode_to` wrote."""
    stream = index_stream(path, video.name, settings.codec)
    _check_slice_sizes(stream, settings, monitor)
    return stream


def encode_source(space: Workspace, source: Video, path: Path) -> float:
    """Stamp `source` if the settings name a stamp, and encode it. Gives the mean QP."""
    return encode_to(path, _for_encoder(space, source), space.settings, space.monitor)


def send(space: Workspace, source: Video, encoded: Path | None = None) -> Transmission:
    """The packets of `source`. It is encoded unless `encode_source` has already made `encoded`."""
    path = encoded or space.new_file(".es")
    mean_qp = None if encoded else encode_source(space, source, path)
    video = _for_encoder(space, source)
    stream = index_encoding(path, video, space.settings, space.monitor)
    count, packets = stream.frame_count, packetize(space, Coded(stream))
    source = replace(source.head(count), expected_length=count)
    return Transmission(source, count, space.settings.stamp, video.format, packets, mean_qp)


def _for_encoder(space: Workspace, source: Video) -> Video:
    kind = space.settings.stamp
    return encodable(stamps.stamp(source, kind) if kind else source, space.monitor)


def stamp_share(sent: Transmission, settings: Settings, monitor: Monitor) -> float | None:
    """The share of the bits that the stamp costs, from encoding the start again without it."""
    if sent.stamp is None:
        return 0.0
    if sent.mean_qp is None:
        return None
    encoding, sample = encoding_of(settings), sent.source.head(_SHARE_FRAMES)

    def size(video: Video) -> int:
        video = encodable(video, Monitor())
        frames = monitor.track("Weighing the stamp", video.frames(), video.expected_length)
        return sum(len(coded.data) for coded in encode(frames, video.format, encoding, Monitor()))

    if encoding.bitrate is None:
        units = sent.stream.units
        in_sample = sent.stream.pictures["frame"][units["picture"]] < _SHARE_FRAMES
        stamped = int(units["size"][in_sample].sum())
    else:
        # At one bit rate both would have one size, so compare them at the quantiser it led to.
        encoding = replace(encoding, bitrate=None, qp=min(max(round(sent.mean_qp), 1), 51))
        stamped = size(stamps.stamp(sample, sent.stamp))
    return 1 - size(sample) / stamped


def encoding_of(settings: Settings) -> Encoding:
    return Encoding(**{each.name: getattr(settings, each.name) for each in fields(Encoding)})


def _check_slice_sizes(stream: Stream, settings: Settings, monitor: Monitor) -> None:
    if settings.slices.endswith("B"):
        sizes = stream.nal_bytes[stream.is_slice]
        if too_large := int(np.count_nonzero(sizes > int(settings.slices[:-1]))):
            monitor.warn(
                f"{plural(too_large, 'slice')} exceed --slices {settings.slices} (the largest has "
                f"{sizes.max():,} bytes): a slice holds at least one macroblock"
            )
