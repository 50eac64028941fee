"""YUV4MPEG2 files."""

import re
from collections.abc import Iterable, Iterator
from fractions import Fraction
from itertools import count
from pathlib import Path
from typing import BinaryIO

from avqa.errors import AvqaError
from avqa.support.monitor import Monitor, plural
from avqa.video.frame import DEFAULT_FPS, Frame, Video, VideoFormat, check_size
from avqa.video.raw import Payload, RawLayout, payload, write_planes

SIGNATURE = b"YUV4MPEG2"
_MAX_LINE = 1 << 20
_COLOUR = re.compile(r"(mono|411|420|422|444)(?:jpeg|mpeg2|paldv|(alpha)|p?(9|10|12|14|16))?")


def open_y4m(path: Path, name: str, monitor: Monitor, fps: Fraction | None = None) -> Video:
    """The video in a y4m file. Its frames carry no time, as the format has none."""
    with path.open("rb") as file:
        header = file.readline(_MAX_LINE)
    if not header.endswith(b"\n"):
        raise AvqaError(f"{name}: the y4m header is cut short or longer than {_MAX_LINE:,} bytes")
    layout = _parse_header(header.decode("latin-1"), name, fps or DEFAULT_FPS)
    length = (path.stat().st_size - len(header)) // (layout.frame_bytes + len(b"FRAME\n"))
    if length == 0:
        raise AvqaError(f"{name}: holds no whole frame of {layout.format.size}")

    def frames() -> Iterator[Frame]:
        with path.open("rb") as file:
            file.seek(len(header))
            yield from layout.frames(_payloads(file, layout.frame_bytes, name, monitor), name)

    return Video(name, layout.format, frames, length)


def _payloads(file: BinaryIO, size: int, name: str, monitor: Monitor) -> Iterator[Payload]:
    for number in count():
        start = file.tell()
        marker = file.readline(_MAX_LINE)
        data = payload(file, size)
        if marker.startswith(b"FRAME") and len(data) == size:
            yield data
        elif number == 0:
            raise AvqaError(f"{name}: no frame follows the y4m header")
        else:
            if (marker + bytes(data)).strip():
                left = file.seek(0, 2) - start
                monitor.warn(
                    f"{name}: cut short or corrupt after {plural(number, 'frame')}; the last "
                    f"{plural(left, 'byte')} ({left / (size + 6):.1f} frames) are unreadable"
                )
            return


def _parse_header(header: str, name: str, fps: Fraction) -> RawLayout:
    words = header.split()[1:]
    tags = {word[0]: word[1:] for word in words}
    extras = dict(word[1:].partition("=")[::2] for word in words if word[0] == "X")
    if not all(re.fullmatch("[0-9]{1,18}", tags.get(tag, "")) for tag in "WH"):
        raise AvqaError(f"{name}: the y4m header has no valid W and H")
    width, height = int(tags["W"]), int(tags["H"])
    check_size(name, width, height)
    colour = tags.get("C") or extras.get("YSCSS", "420").lower()
    if not (match := _COLOUR.fullmatch(colour)):
        raise AvqaError(f"{name}: unknown y4m colour format C{colour[:20]}")
    chroma, alpha, bits = match.groups()
    pix_fmt = "gray" if chroma == "mono" else f"yuv{'a' if alpha else ''}{chroma}p"
    scan = tags.get("I", "p")
    rest = VideoFormat(
        width,
        height,
        fps=_ratio(tags.get("F", "")) or fps,
        full_range=extras.get("COLORRANGE", "FULL" if chroma == "mono" else "") == "FULL",
        pixel_aspect=_ratio(tags.get("A", "")),
        scan=scan if scan in ("t", "b") else "p",
    )
    try:
        return RawLayout(pix_fmt + (f"{bits}le" if bits else ""), rest)
    except ValueError:
        raise AvqaError(f"{name}: FFmpeg has no pixel format {pix_fmt} of {bits} bits") from None


def _ratio(text: str) -> Fraction | None:
    match = re.fullmatch("0*([1-9][0-9]{0,9}):0*([1-9][0-9]{0,9})", text)
    return Fraction(int(match[1]), int(match[2])) if match else None


def write_y4m(file: BinaryIO, format: VideoFormat, frames: Iterable[Frame]) -> Iterator[Frame]:
    """Write each frame, and pass it on."""
    if format.chroma == "gray":
        colour = "mono" if format.bits == 8 else f"mono{format.bits}"
    elif format.bits == 8:
        colour = "420jpeg" if format.chroma == "420" else format.chroma
    else:
        colour = f"{format.chroma}p{format.bits}"
    aspect = format.pixel_aspect.as_integer_ratio() if format.pixel_aspect else (0, 0)
    file.write(
        f"YUV4MPEG2 W{format.width} H{format.height} "
        f"F{format.fps.numerator}:{format.fps.denominator} I{format.scan} "
        f"A{aspect[0]}:{aspect[1]} C{colour} "
        f"XCOLORRANGE={'FULL' if format.full_range else 'LIMITED'}\n".encode()
    )
    for frame in frames:
        file.write(b"FRAME\n")
        write_planes(file, frame)
        yield frame
