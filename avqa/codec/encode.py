"""Encoding to an Annex B stream whose structure is exactly what was asked for."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import av

from avqa.errors import AvqaError
from avqa.monitor import Monitor
from avqa.video.convert import at_levels
from avqa.video.frame import Frame, Video, VideoFormat
from avqa.video.geometry import padded_to_even
from avqa.video.pyav import describe_to, export, ffmpeg_warnings

# Parameters that a flag owns, or that a run depends on.
_RESERVED = {
    **dict.fromkeys(("qp", "qp-constant"), "use --qp"),
    "crf": "use --crf",
    "bitrate": "use --bitrate",
    **dict.fromkeys(("keyint", "min-keyint", "keyint-min"), "use --gop"),
    "bframes": "use --bframes",
    **dict.fromkeys(("slices", "slice-max-size", "slice-max-mbs"), "use --slices"),
    "intra-refresh": "use --intra-refresh",
    **dict.fromkeys(
        ("threads", "sliced-threads", "lookahead-threads", "deterministic", "n-deterministic"),
        "the bytes must not depend on threads",
    ),
    **dict.fromkeys(
        ("annexb", "repeat-headers", "global-header", "aud", "crop-rect", "fps"),
        "avqa depends on it",
    ),
    **dict.fromkeys(
        ("dump-yuv", "stats", "pass", "cqmfile", "opencl", "opencl-clbin"),
        "the encoder may not open files",
    ),
}


@dataclass(frozen=True)
class Encoding:
    """The encoding settings. One of `qp`, `crf` and `bitrate` is set."""

    codec: str
    qp: int | None
    crf: float | None
    bitrate: int | None
    gop: int
    bframes: int
    slices: str
    intra_refresh: bool
    preset: str
    encoder_params: str


class CodedPicture(NamedTuple):
    data: bytes
    qp: float


def encodable(video: Video, monitor: Monitor) -> Video:
    """A YUV or grey `video` at a size and a depth that the encoder takes."""
    format = video.format
    if format.bits not in (8, 10):
        monitor.note(f"{video.name}: its {format.bits} bits are encoded as 10")
        video = at_levels(video, 10, format.full_range)
    if format.width % 2 or format.height % 2:
        video = padded_to_even(video)
        monitor.note(f"{video.name}: {format.size} is encoded padded to {video.format.size}")
    if format.scan != "p":
        monitor.note(f"{video.name}: is interlaced; each pair of fields is encoded as one frame")
    return video


def encode(
    frames: Iterable[Frame], format: VideoFormat, encoding: Encoding, monitor: Monitor
) -> Iterator[CodedPicture]:
    """The coded pictures, in decoding order."""
    encoder = _open_encoder(format, encoding, monitor)
    for number, frame in enumerate(frames):
        picture = export(frame, format)
        picture.pts = number
        yield from map(_coded, encoder.encode(picture))
    yield from map(_coded, encoder.encode(None))


def _coded(packet: "av.Packet[av.VideoStream]") -> CodedPicture:
    quality = int.from_bytes(bytes(packet.get_sidedata("quality_stats"))[:4], "little")
    return CodedPicture(bytes(packet), quality / 118)  # FFmpeg's FF_QP2LAMBDA


def _open_encoder(
    format: VideoFormat, encoding: Encoding, monitor: Monitor
) -> av.VideoCodecContext:
    encoder = av.CodecContext.create("libx264", "w")
    assert isinstance(encoder, av.VideoCodecContext)
    describe_to(encoder, format)
    params = _x264_params(format, encoding) | _user_params(encoding.encoder_params)
    encoder.options = {
        "preset": encoding.preset,
        "x264-params": ":".join(f"{key}={value}" for key, value in params.items()),
    }
    failed = False
    with ffmpeg_warnings() as complaints:
        try:
            encoder.open()
        except av.FFmpegError:
            failed = True
    # FFmpeg only logs a parameter that x264 rejects, and then encodes without it.
    for complaint in complaints:
        if rejected := re.match("Error parsing option '(.*) = (.*)'", complaint):
            raise AvqaError(f"--encoder-params: x264 does not take {rejected[1]}={rejected[2]}")
    if failed:
        raise AvqaError(f"x264 refuses {format} with these settings: {'; '.join(complaints)}")
    for complaint in complaints:
        monitor.warn(f"x264: {complaint}")
    return encoder


def _x264_params(format: VideoFormat, encoding: Encoding) -> dict[str, object]:
    params: dict[str, object] = {
        "keyint": encoding.gop,
        "bframes": encoding.bframes,
        # Left to itself, x264 moves key frames and B frames to suit the content.
        "scenecut": 0,
        "b-adapt": 0,
        "b-pyramid": "none",
        # Delimiters let other programs split the damaged stream into the same pictures.
        "aud": 1,
        "cpu-independent": 1,
        **_slicing(encoding.slices, format),
    }
    if encoding.intra_refresh:
        params |= {"intra-refresh": 1, "ref": 1}  # x264 allows no more references with it.
    if encoding.bitrate is not None:
        return params | {"bitrate": round(encoding.bitrate / 1000)}
    return params | ({"qp": encoding.qp} if encoding.crf is None else {"crf": encoding.crf})


def _slicing(slices: str, format: VideoFormat) -> dict[str, int]:
    columns, rows = -(-format.width // 16), -(-format.height // 16)
    if slices == "frame":
        return {"slices": 1}
    if slices == "row":
        return {"slice-max-mbs": columns}
    if slices.endswith("B"):
        return {"slice-max-size": int(slices[:-1])}
    if int(slices) > rows:
        raise AvqaError(
            f"--slices {slices}: {format.height} lines are only {rows} rows of macroblocks; "
            f"for a size in bytes write {slices}B"
        )
    return {"slices": int(slices)}


def _user_params(text: str) -> dict[str, object]:
    params: dict[str, object] = {}
    for pair in filter(None, text.split(":")):
        key, _, value = pair.partition("=")
        key = key.replace("_", "-")
        if reason := _RESERVED.get(re.sub("^no-?", "", key)):
            raise AvqaError(f"--encoder-params cannot set {key}: {reason}")
        params[key] = value
    return params
