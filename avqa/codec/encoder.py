"""Opening one of FFmpeg's encoders, and reading its packets."""

import re
from typing import NamedTuple

import av

from avqa.codec.encoding import Encoding
from avqa.codec.registry import codec_named
from avqa.errors import AvqaError
from avqa.support.monitor import Monitor
from avqa.video.frame import VideoFormat
from avqa.video.pyav import describe_to, ffmpeg_warnings

_REJECTION = re.compile(
    r"(?:Error (?:parsing|setting) option '?|Unknown option: |Invalid value for )([\w-]+)"
)


class CodedPicture(NamedTuple):
    data: bytes
    qp: float


def coded_picture(packet: "av.Packet[av.VideoStream]") -> CodedPicture:
    quality = int.from_bytes(bytes(packet.get_sidedata("quality_stats"))[:4], "little")
    return CodedPicture(bytes(packet), quality / 118)  # FFmpeg's FF_QP2LAMBDA


def open_encoder(format: VideoFormat, encoding: Encoding, monitor: Monitor) -> av.VideoCodecContext:
    kind = codec_named(encoding.codec).encoder
    name = kind.name
    encoder = av.CodecContext.create(f"lib{name}", "w")
    assert isinstance(encoder, av.VideoCodecContext)
    describe_to(encoder, format)
    encoder.options = kind.options(format, encoding)
    failed = False
    with ffmpeg_warnings() as complaints:
        try:
            encoder.open()
        except (av.FFmpegError, ValueError):
            failed = True
    # FFmpeg only logs a parameter that the encoder rejects, and then encodes without it.
    for complaint in complaints:
        if rejected := _REJECTION.match(complaint):
            key, params = rejected[1], kind.parameters(format, encoding)
            raise AvqaError(f"--encoder-params: {name} does not take {key}={params.get(key)}")
    if failed:
        raise AvqaError(f"{name} refuses {format} with these settings: {'; '.join(complaints)}")
    if unread := encoder.options:
        key, value = next(iter(unread.items()))
        raise AvqaError(f"--encoder-params: {name} does not take {key}={value}")
    for complaint in complaints:
        monitor.warn(f"{name}: {complaint}")
    return encoder
