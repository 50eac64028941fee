"""Pictures from whatever FFmpeg demuxes and decodes."""

import math
from collections.abc import Generator, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass, field, replace
from fractions import Fraction
from pathlib import Path
from typing import Literal

import av

from avqa.codec.registry import CODEC_NAMES, codec_named
from avqa.errors import AvqaError
from avqa.support.monitor import Monitor, plural
from avqa.video.demux import DECODER_LIMITS, frame_rate, has_timestamps, open_container
from avqa.video.frame import DEFAULT_FPS, Frame, Video, VideoFormat, check_size
from avqa.video.orientation import display_matrix, upright
from avqa.video.pyav import Importer, format_of, with_decoder_facts


def configure_decoder(decoder: av.VideoCodecContext) -> None:
    """Make a decoder conceal, crop and limit itself in the same way wherever avqa decodes."""
    # Slice threads would switch FFmpeg's concealment off, and frame threads conceal differently.
    decoder.thread_count = 1
    # Without "unaligned" a left crop is ignored.
    own = codec_named(decoder.name).decoder_flags if decoder.name in CODEC_NAMES else ""
    decoder.options = {"flags": f"+unaligned{own}", **DECODER_LIMITS}


class Feeder:
    """Hands packets to a decoder. It never raises on damage: it counts and goes on."""

    def __init__(self, decoder: av.VideoCodecContext) -> None:
        self._decoder, self._is_stuck = decoder, False
        name = decoder.codec.canonical_name
        self.codec = codec_named(name) if name in CODEC_NAMES else None
        self.rejected = self.concealed = 0
        """Packets on which FFmpeg returned an error, and pictures in which it concealed."""

    def feed(self, packet: "av.Packet[av.VideoStream] | None") -> list[av.VideoFrame]:
        starts_afresh = self._is_stuck and self.codec and self.codec.starts_afresh
        if starts_afresh and packet is not None and starts_afresh(bytes(packet)):
            self._decoder.flush_buffers()
            self._is_stuck = False
        try:
            pictures = self._decoder.decode(packet)
        except av.FFmpegError:
            self.rejected, self._is_stuck = self.rejected + 1, True
            return []
        self.concealed += sum(picture.is_corrupt for picture in pictures)
        return pictures


Resizing = Literal["refuse", "scale", "keep"]
"""What becomes of pictures whose size is not the first one's."""


class SizeGuard:
    """Imports the frames of one stream, and watches for changes of their size and layout."""

    def __init__(
        self, name: str, format: VideoFormat, monitor: Monitor, resizing: Resizing, codec: str = ""
    ) -> None:
        # Where FFmpeg does not conceal, a lost slice shows what its buffer held before. Which one
        # that is must depend on the stream alone, so no frame of ours may keep one from reuse.
        self._copies = codec in CODEC_NAMES and codec_named(codec).leaves_holes
        self._name, self._monitor, self._resizing = name, monitor, resizing
        self._import = Importer(format)
        self._count = 0
        self._first: tuple[str, str] | None = None

    def __call__(self, frame: av.VideoFrame, time_s: float | None) -> Frame:
        size, pix_fmt = f"{frame.width}x{frame.height}", frame.format.name
        self._first = self._first or (size, pix_fmt)
        if size != self._first[0]:
            check_size(self._name, frame.width, frame.height)
            if self._resizing == "refuse":
                raise AvqaError(
                    f"{self._name}: the size changes from {self._first[0]} to {size} at picture "
                    f"{self._count}; --scale scales every picture to the reference's size"
                )
            scaled = f"were scaled to {self._import.format.size} (bicubic)"
            self._monitor.warn(
                f"{self._name}: the size changes to {size} on the way; those pictures "
                f"{scaled if self._resizing == 'scale' else 'keep their own size'}"
            )
        if self._resizing == "keep" and size != self._import.format.size:
            self._import = Importer(self._import.format.resized(frame.width, frame.height))
        if pix_fmt != self._first[1]:
            self._monitor.warn(
                f"{self._name}: the pixel format changes to {pix_fmt} on the way; "
                f"those pictures were converted to {self._import.format.pix_fmt}"
            )
        self._count += 1
        imported = self._import(frame, time_s)
        if self._copies:
            return imported._replace(planes=tuple(plane.copy() for plane in imported.planes))
        return imported


@dataclass
class _Tally:
    """What one reading of a file met."""

    packets: int = 0
    hidden: int = 0
    """Packets that an edit list leaves out, or that are not meant to be shown."""
    rejected: int = 0
    frames: int = 0
    concealed: int = 0
    broke_off: bool = False
    last_time_s: float = 0.0
    broken: set[int | None] = field(default_factory=set)
    """The timestamps of the packets in which the demuxer found a gap."""


def _decode(
    container: av.container.InputContainer, stream: av.VideoStream, tally: _Tally
) -> Generator[av.VideoFrame]:
    decoder = stream.codec_context
    configure_decoder(decoder)
    feeder = Feeder(decoder)
    is_unshown = feeder.codec and feeder.codec.is_unshown

    def packets() -> Iterator["av.Packet[av.VideoStream] | None"]:
        try:
            yield from (packet for packet in container.demux(stream) if packet.size)
        except av.FFmpegError:
            tally.broke_off = True
        yield None

    for packet in packets():
        if packet is not None:
            tally.packets += 1
            tally.hidden += packet.is_discard or bool(is_unshown and is_unshown(bytes(packet)))
            tally.broken.update([packet.pts] * packet.is_corrupt)
        tally.frames += len(frames := feeder.feed(packet))
        tally.rejected, tally.concealed = feeder.rejected, feeder.concealed
        while frames:  # Keeps no reference; see `SizeGuard`.
            yield frames.pop(0)


def describe_damage(unreadable: int, concealed: int) -> list[str]:
    """Phrases for a warning about a file; none if it is whole."""
    findings = [f"{plural(unreadable, 'coded picture')} gave no output"] if unreadable > 0 else []
    if concealed:
        findings.append(f"the decoder concealed errors in {plural(concealed, 'picture')}")
    return findings


def _damage(tally: _Tally, stream: av.VideoStream, format: VideoFormat) -> list[str]:
    # Fields can come a packet each, so there only the decoder's refusals count.
    is_progressive = format.scan == "p" and stream.codec_context.field_order in (0, 1)
    silent = tally.packets - tally.hidden - tally.frames if is_progressive else 0
    findings = describe_damage(max(silent, tally.rejected), tally.concealed)
    if (absent := _absent_frames(tally, stream, format.fps)) > 0:
        findings.append(f"it ends about {plural(absent, 'frame')} before its header says")
    elif tally.broke_off:
        findings.append(f"it is unreadable after {plural(tally.packets, 'packet')}")
    return findings


def _absent_frames(tally: _Tally, stream: av.VideoStream, fps: Fraction) -> int:
    """How much earlier the video ends than its header promises."""
    if stream.frames and tally.packets >= stream.frames:
        return 0
    if stream.duration and stream.time_base:
        end_s = float(((stream.start_time or 0) + stream.duration) * stream.time_base)
    elif tag := stream.metadata.get("DURATION"):  # Matroska's H:MM:SS.sss
        try:
            end_s = sum(float(part) * 60**i for i, part in enumerate(reversed(tag.split(":"))))
        except ValueError:
            return 0
    else:
        return 0
    absent = round((end_s - tally.last_time_s) * fps) - 1
    return absent if absent > 1 else 0


def first_picture(
    container: av.container.InputContainer, stream: av.VideoStream, name: str
) -> av.VideoFrame:
    """The first picture that decodes."""
    with closing(_decode(container, stream, _Tally())) as decoded:
        first = next(decoded, None)
    if first is None:
        raise AvqaError(f"{name}: FFmpeg decodes no picture from it")
    check_size(name, first.width, first.height)
    return first


def picture_flags(path: Path, name: str) -> Iterator[tuple[bool, bool, bool, bool, float]]:
    """For each picture: key frame, concealed, one refused before it, a gap in its packets, time."""
    tally, rejected = _Tally(), 0
    with open_container(path, name) as (container, stream):
        for picture in _decode(container, stream, tally):
            has_gap = picture.pts in tally.broken
            tally.broken.discard(picture.pts)
            time = math.nan if picture.pts is None else picture.pts
            yield picture.key_frame, picture.is_corrupt, tally.rejected > rejected, has_gap, time
            rejected = tally.rejected


def display_matrix_of(path: Path, name: str) -> bytes | None:
    """That of the file's first picture, if it has one and that decodes."""
    with suppress(AvqaError), open_container(path, name) as (container, stream):
        return display_matrix(first_picture(container, stream, name))
    return None


def open_with_ffmpeg(
    path: Path,
    name: str,
    monitor: Monitor,
    *,
    fps: Fraction | None = None,
    resizing: Resizing = "refuse",
) -> Video:
    """The main video of a file, upright. `fps` is for files that state no rate."""
    rate = frame_rate(path, name) or fps or DEFAULT_FPS
    with open_container(path, name) as (container, stream):
        first = first_picture(container, stream, name)
        format = with_decoder_facts(format_of(first, rate), stream.codec_context)
        if aspect := stream.sample_aspect_ratio:
            format = replace(format, pixel_aspect=Fraction(aspect.numerator, aspect.denominator))
        length = stream.frames or round((container.duration or 0) / av.time_base * rate)

    def frames() -> Iterator[Frame]:
        tally = _Tally()
        with open_container(path, name) as (container, stream):
            convert = SizeGuard(name, format, monitor, resizing, stream.codec_context.name)
            tick_s = float(stream.time_base or 0) if has_timestamps(container) else 0

            def timed(frame: av.VideoFrame) -> Frame:
                time_s = frame.pts * tick_s if tick_s and frame.pts is not None else None
                tally.last_time_s = max(tally.last_time_s, time_s or tally.frames / float(rate))
                return convert(frame, time_s)

            yield from map(timed, _decode(container, stream, tally))
            if findings := _damage(tally, stream, format):
                monitor.warn(f"{name}: is damaged or starts mid-GOP: {'; '.join(findings)}")

    return upright(Video(name, format, frames, length or None), display_matrix(first), monitor)
