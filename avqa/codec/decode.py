"""Decoding what is left of a stream, through FFmpeg."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import chain
from typing import cast

import av
import numpy as np
from av.video.reformatter import ColorRange

from avqa.bitstream.index import AccessUnit, Stream
from avqa.codec.container import Feeder, Resizing, SizeGuard, configure_decoder, describe_damage
from avqa.codec.registry import codec_named
from avqa.errors import AvqaError
from avqa.support.monitor import Monitor
from avqa.video.frame import DEFAULT_FPS, Frame, Video, VideoFormat, check_size
from avqa.video.orientation import upright
from avqa.video.pyav import format_of, with_decoder_facts


@dataclass
class Decoder:
    """One pass over a stream."""

    codec: str
    in_loop: bool = False
    """Whether to leave concealment to the caller, who takes each `picture` at once."""
    exports: bool = False
    """Whether to give uncropped pictures, with their vectors and QPs as side data."""

    def __post_init__(self) -> None:
        context = av.CodecContext.create(codec_named(self.codec).decoder or self.codec, "r")
        assert isinstance(context, av.VideoCodecContext)
        configure_decoder(context)
        if self.in_loop:
            context.options |= {"ec": "0", "apply_cropping": "0", "flags2": "+export_mvs"}
            context.reorder_depth = 1  # Else it drops a picture that seems out of order.
        if self.exports:
            context.options |= {"apply_cropping": "0", "export_side_data": "+mvs+venc_params"}
        self.context, self.feeder = context, Feeder(context)

    def picture(self, data: bytes) -> av.VideoFrame | None:
        """In the loop: the picture of one access unit, uncropped, unless FFmpeg withholds it."""
        pictures = self.feeder.feed(as_packet(data))
        if not pictures and (release := codec_named(self.codec).release):
            pictures = self.feeder.feed(as_packet(release))
        return pictures[-1] if pictures else None

    def pictures(
        self, units: Iterable[AccessUnit], *, flush: bool = True
    ) -> Iterator[av.VideoFrame]:
        """PyAV's frames in output order. Each `pts` is the `frame` of its access unit."""
        for packet in chain(as_packets(units), [None] * flush):
            pictures = self.feeder.feed(packet)
            while pictures:  # Keeps no reference; see `SizeGuard`.
                yield pictures.pop(0)

    def frames(
        self,
        units: Iterable[AccessUnit],
        name: str,
        format: VideoFormat,
        monitor: Monitor,
        *,
        resizing: Resizing = "refuse",
    ) -> Iterator[Frame]:
        """The frames in output order, timed as their access unit's `frame` at `format.fps`."""
        convert, fps = (
            SizeGuard(name, format, monitor, resizing, self.codec),
            float(format.fps),
        )

        def timed(picture: av.VideoFrame) -> Frame:
            if format.full_range and not codec_named(self.codec).states_range:
                picture.color_range = ColorRange.JPEG
            return convert(picture, None if picture.pts is None else picture.pts / fps)

        return map(timed, self.pictures(units))


def as_packets(units: Iterable[AccessUnit]) -> Iterator["av.Packet[av.VideoStream]"]:
    """A packet for each picture that has a slice left, with its `frame` as `pts`.

    FFmpeg's own parser would merge damaged pictures.
    """
    waiting: list[bytes] = []
    for unit in units:
        # What remains of a lost picture, such as parameter sets, rides with the next one.
        waiting.append(unit.data)
        if unit.has_slices:
            packet = as_packet(b"".join(waiting), unit.frame)
            waiting.clear()
            yield packet


def as_packet(data: bytes, pts: int | None = None) -> "av.Packet[av.VideoStream]":
    # A packet that FFmpeg allocates has the zero padding that its bit readers run into.
    packet = cast("av.Packet[av.VideoStream]", av.Packet(len(data)))
    packet.update(data)
    packet.pts = pts
    return packet


def stated_format(stream: Stream, fps: Fraction | None = None) -> VideoFormat:
    """What the headers say of the pictures. `fps` is for streams that state no rate."""
    geometry = stream.geometry
    if geometry is None:
        raise AvqaError(f"{stream.name}: holds no slice together with its parameter sets")
    check_size(stream.name, geometry.width, geometry.height)
    rate = stream.fps or geometry.fps or fps or DEFAULT_FPS
    return VideoFormat(geometry.width, geometry.height, geometry.chroma, geometry.bits, rate)


def decoded_format(stream: Stream, fps: Fraction | None = None) -> VideoFormat:
    """The format of the pictures that the decoder gives."""
    stated, decoder = stated_format(stream, fps), Decoder(stream.codec)
    first = next(decoder.pictures(stream.access_units()), None)
    if first is None:
        return stated
    format = with_decoder_facts(format_of(first, stated.fps), decoder.context)
    # FFmpeg hands out grey H.264 as 4:2:0.
    return replace(format, chroma="gray") if stated.chroma == "gray" else format


def decoded_video(
    stream: Stream,
    monitor: Monitor,
    *,
    fps: Fraction | None = None,
    resizing: Resizing = "refuse",
    new_decoder: Callable[[str], Decoder] = Decoder,
) -> Video:
    """All that FFmpeg decodes from a stream, with a warning if it finds damage.

    The frames carry their container's times. A bare stream has none, and does not say how many
    pictures it has lost.
    """
    format, rows = decoded_format(stream, fps), stream.frames
    expected = int(np.count_nonzero(~rows["is_hidden"]))

    def frames() -> Iterator[Frame]:
        decoder, count = new_decoder(stream.codec), 0
        for frame in decoder.frames(
            stream.access_units(), stream.name, format, monitor, resizing=resizing
        ):
            row = None if frame.time_s is None else rows[round(frame.time_s * format.fps)]
            if row is None or not row["is_hidden"]:
                count += 1
                is_timed = row is not None and not np.isnan(row["time_s"])
                yield Frame(
                    frame.planes, float(row["time_s"]) if row is not None and is_timed else None
                )
        if not count:
            cause = "" if rows["is_key"].any() else ", as it has no key frame"
            raise AvqaError(f"{stream.name}: FFmpeg decodes no picture from it{cause}")
        if findings := describe_damage(expected - count, decoder.feeder.concealed):
            monitor.warn(f"{stream.name}: is damaged or starts mid-GOP: {'; '.join(findings)}")

    return upright(Video(stream.name, format, frames, expected), stream.display_matrix, monitor)
