"""Opening a local file with FFmpeg's demuxers, and nothing but that file."""

import io
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from fractions import Fraction
from itertools import islice
from pathlib import Path
from typing import Any

import av
import numpy as np
from av.container import InputContainer
from av.stream import Disposition
from numpy.typing import NDArray

from avqa.errors import AvqaError
from avqa.video.frame import MAX_SIDE, check_size
from avqa.video.pyav import as_fraction

# Formats that name other files or addresses, and those that draw any text file as a video.
_INDIRECT = {"hls", "dash", "concat", "sdp", "rtp", "rtsp", "sap", "imf", "vobsub", "lavfi"}
_TEXT_ART = {"tty", "bin", "xbin", "adf", "idf"}
_PLAYLIST_STARTS = (b"#EXTM3U", b"ffconcat ", b"v=0", b"<?xml", b"<MPD", b"[playlist]")

# Before version 19, PyAV raises on tags that are not UTF-8 unless told otherwise.
_LENIENT_TAGS: dict[str, Any] = {"metadata_errors": "replace"} if av.__version__ < "19" else {}

DECODER_LIMITS = {"max_pixels": str(MAX_SIDE * (MAX_SIDE + 64))}

_COMMON_RATES = (
    *(Fraction(rate) for rate in (1, 5, 10, 12, 15, 20, 24, 25, 30, 48, 50, 60, 100, 120)),
    *(Fraction(rate * 1000, 1001) for rate in (24, 30, 60)),
)


def _allowed_formats() -> str:
    names = {alias for name in av.formats_available for alias in name.split(",")}
    return ",".join(sorted(names - _INDIRECT - _TEXT_ART))


@contextmanager
def open_container(path: Path, name: str) -> Iterator[tuple[InputContainer, av.VideoStream]]:
    """The file's container and its main video stream."""
    with io.FileIO(path) as file:
        if file.read(64).lstrip(b"\xef\xbb\xbf \r\n").startswith(_PLAYLIST_STARTS):
            raise AvqaError(f"{name}: is a playlist or a description; name the video file itself")
        file.seek(0)
        # FFmpeg sees an open file and a suffix. It would take a real name for a URL or a pattern.
        suffix = Path(name).suffix
        file.name = "input" + (suffix if suffix[1:].isalnum() and suffix.isascii() else "")
        try:
            container = av.open(
                file,
                "r",
                options=dict(DECODER_LIMITS),
                container_options={
                    "protocol_whitelist": "none",
                    "format_whitelist": _allowed_formats(),
                },
                buffer_size=1 << 18,
                **_LENIENT_TAGS,
            )
        except (av.FFmpegError, OSError):
            raise AvqaError(
                f"{name}: not a video that FFmpeg can open, or cut short before its index; "
                "for raw frames give --size WxH"
            ) from None
        with container:
            yield container, _main_video(container, name)


def _main_video(container: InputContainer, name: str) -> av.VideoStream:
    videos = [s for s in container.streams.video if not s.disposition & Disposition.attached_pic]
    if not videos:
        raise AvqaError(f"{name}: has no video stream")
    stream = next((s for s in videos if s.disposition & Disposition.default), videos[0])
    if stream.codec_context is None:
        raise AvqaError(f"{name}: FFmpeg has no decoder for its video")
    if stream.codec_context.width:
        check_size(name, stream.codec_context.width, stream.codec_context.height)
    return stream


def has_timestamps(container: InputContainer) -> bool:
    """False for bare streams, whose timestamps FFmpeg makes up."""
    return av.format.Flags.no_timestamps not in av.format.Flags(container.format.flags)


def frame_rate(path: Path, name: str) -> Fraction | None:
    """The rate that the first timestamps show, as headers can be far off (1000 fps in MKV)."""
    with open_container(path, name) as (container, stream):
        declared = [as_fraction(stream.average_rate), as_fraction(stream.guessed_rate)]
        if not has_timestamps(container):
            return as_fraction(stream.codec_context.framerate)
        ticks: list[int] = []
        with suppress(av.FFmpegError):  # Reading the frames reports the damage.
            ticks.extend(p.pts for p in islice(container.demux(stream), 200) if p.pts is not None)
        times_s = np.array(ticks) * float(stream.time_base or 0)
    return rate_from_times(times_s, declared)


def rate_from_times(
    times_s: NDArray[np.float64], declared: list[Fraction | None]
) -> Fraction | None:
    """The rate at which frames come, as the nearest declared or common one."""
    steps = np.diff(np.unique(times_s))
    if not len(steps):
        return next(filter(None, declared), None)
    # Gaps where frames were dropped do not count.
    usual = np.percentile(steps, 40, method="lower")
    measured = 1 / float(steps[steps < 1.4 * usual].mean())
    rates = [rate for rate in (*declared, *_COMMON_RATES) if rate]
    for tolerance in (3e-4, 0.02):
        for rate in rates:
            if abs(rate / measured - 1) < tolerance:
                return rate
    return Fraction(measured).limit_denominator(1001) or None
