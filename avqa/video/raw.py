"""Files of bare samples, whose size and layout must come from somewhere else."""

import mmap
import os
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from pathlib import Path
from typing import Any, BinaryIO

import av
import numpy as np

from avqa.errors import AvqaError
from avqa.support.monitor import Monitor, plural
from avqa.video.frame import DEFAULT_FPS, Frame, Video, VideoFormat, check_size, unpack
from avqa.video.pyav import Importer, is_planar, layout_of

Payload = bytes | memoryview

_WORTH_MAPPING = 1 << 20

# The suffixes of raw files, and the layout that each implies.
SUFFIXES = {
    ".yuv": None,
    ".raw": None,
    ".cif": None,
    ".qcif": None,
    ".i420": "yuv420p",
    ".nv12": "nv12",
    ".rgb": "rgb24",
    ".gray": "gray",
}
NAMED_SIZES = {
    "sqcif": (128, 96),
    "qcif": (176, 144),
    "qvga": (320, 240),
    "sif": (352, 240),
    "cif": (352, 288),
    "360p": (640, 360),
    "vga": (640, 480),
    "4cif": (704, 576),
    "720p": (1280, 720),
    "1080p": (1920, 1080),
    "1440p": (2560, 1440),
    "2160p": (3840, 2160),
}


@dataclass(frozen=True)
class RawHints:
    """What the user said about inputs that have no header."""

    size: tuple[int, int] | None = None
    pix_fmt: str | None = None
    fps: Fraction | None = None
    like: VideoFormat | None = None
    """The other video of a pair: the last resort where flags and name are silent."""


class RawLayout:
    """Frames of one of FFmpeg's pixel formats, packed without padding."""

    def __init__(self, pix_fmt: str, rest: VideoFormat) -> None:
        chroma, bits = layout_of(pix_fmt)
        self.pix_fmt = pix_fmt
        self.format = replace(rest, chroma=chroma, bits=bits)
        if chroma == "rgb" or pix_fmt.startswith("yuvj"):
            self.format = replace(self.format, full_range=True)

    @property
    def frame_bytes(self) -> int:
        if is_planar(self.pix_fmt):
            return self.format.frame_bytes
        layout = av.VideoFormat(self.pix_fmt, self.format.width, self.format.height)
        if layout.is_planar:
            return sum(part.width * part.height * -(-part.bits // 8) for part in layout.components)
        columns = 2 * layout.chroma_width() if self.format.chroma == "422" else layout.width
        return -(-columns * layout.padded_bits_per_pixel // 8) * layout.height

    def frames(self, payloads: Iterable[Payload], name: str) -> Iterator[Frame]:
        format = self.format
        if not is_planar(self.pix_fmt):
            yield from self._through_ffmpeg(payloads)
            return
        for number, data in enumerate(payloads):
            frame = unpack(data, format)
            if format.bits not in (8, 16) and frame.luma.max() >> format.bits:
                raise AvqaError(
                    f"{name}: frame {number} holds the value {frame.luma.max()}, too large for "
                    f"{format.bits} bits; the file is not {self.pix_fmt}"
                )
            yield frame

    def _through_ffmpeg(self, payloads: Iterable[Payload]) -> Iterator[Frame]:
        decoder = av.CodecContext.create("rawvideo", "r")
        assert isinstance(decoder, av.VideoCodecContext)
        decoder.width, decoder.height = self.format.width, self.format.height
        decoder.pix_fmt = self.pix_fmt
        convert = Importer(replace(self.format, full_range=None))
        for data in payloads:
            yield from map(convert, decoder.decode(av.Packet(bytes(data))))


def open_raw(path: Path, name: str, hints: RawHints, monitor: Monitor) -> Video:
    """The video in a raw file. Flags come first, then the file's name, then `hints.like`."""
    like, stem = hints.like, Path(name).name.lower()
    size, size_origin = _first(
        (hints.size, "--size"),
        (size_in_name(stem), "its name"),
        (like and (like.width, like.height), "the other video"),
    )
    if size is None:
        raise AvqaError(f"{name}: a raw file does not say its size; give --size WxH")
    check_size(name, *size)
    pix_fmt, layout_origin = _first(
        (hints.pix_fmt, "--pix-fmt"),
        (_pix_fmt_in_name(stem), "its name"),
        (like.pix_fmt if like and like.chroma != "rgb" else None, "the other video"),
        ("yuv420p", "the default"),
    )
    fps = hints.fps or _fps_in_name(stem) or (like.fps if like else DEFAULT_FPS)
    if not _is_pix_fmt(pix_fmt):
        raise AvqaError(
            f"--pix-fmt {pix_fmt}: not a pixel format of FFmpeg's; common ones are yuv420p, "
            "yuv422p, yuv444p, yuv420p10le, nv12, gray and rgb24"
        )
    layout = RawLayout(pix_fmt, VideoFormat(size[0], size[1], fps=fps, full_range=None))
    file_bytes = path.stat().st_size
    length, spare = divmod(file_bytes, layout.frame_bytes)
    if spare:
        raise AvqaError(
            f"{name}: {file_bytes:,} bytes is not a whole number of {layout.format.size} {pix_fmt} "
            f"frames; check --size and --pix-fmt{_alternatives(file_bytes, size, pix_fmt)}"
        )
    monitor.note(
        f"{name}: read as {plural(length, 'raw frame')} of {layout.format.size} (from "
        f"{size_origin}), {pix_fmt} (from {layout_origin}), at {float(fps):.5g} fps"
    )

    def frames() -> Iterator[Frame]:
        with path.open("rb") as file:
            yield from layout.frames(
                (payload(file, layout.frame_bytes) for _ in range(length)), name
            )

    return Video(name, layout.format, frames, length)


def payload(file: BinaryIO, size: int) -> Payload:
    """The next `size` bytes, or as many as are left. Large frames are mapped rather than copied."""
    start = file.tell()
    if size < _WORTH_MAPPING or start + size > os.fstat(file.fileno()).st_size:
        return file.read(size)
    lead = start % mmap.ALLOCATIONGRANULARITY
    try:
        mapped = mmap.mmap(file.fileno(), lead + size, access=mmap.ACCESS_READ, offset=start - lead)
    except OSError:  # Some file systems cannot.
        return file.read(size)
    file.seek(start + size)
    return memoryview(mapped)[lead:]


def write_planes(file: BinaryIO, frame: Frame) -> None:
    """Write a frame's samples, without the padding of its rows."""
    for plane in frame.planes:
        file.write(np.ascontiguousarray(plane).data)


def _first(*choices: tuple[Any, str]) -> tuple[Any, str]:
    return next((choice for choice in choices if choice[0]), (None, ""))


def _is_pix_fmt(name: str) -> bool:
    try:
        format = av.VideoFormat(name)
    except ValueError:
        return False
    return format.bits_per_pixel > 0 and not format.has_palette


def size_in_name(name: str) -> tuple[int, int] | None:
    # The last one wins: a name like src_1920x1080_to_640x360 ends with what the file is.
    if sizes := re.findall(r"(?<!\d)(\d{1,6})x(\d{1,6})(?!\d)", name):
        return int(sizes[-1][0]), int(sizes[-1][1])
    words = (re.sub(r"(?<=\dp)\d+$", "", word) for word in reversed(re.split("[^a-z0-9]", name)))
    return next((NAMED_SIZES[word] for word in words if word in NAMED_SIZES), None)


def _pix_fmt_in_name(name: str) -> str | None:
    words = re.split("[^a-z0-9]", name)
    for word in reversed(words):
        for candidate in (word + "le", word):
            # The digit keeps out words such as "gray" in a title.
            if re.search(r"\d", word) and _is_pix_fmt(candidate):
                return candidate
    if implied := SUFFIXES.get(Path(name).suffix):
        return implied
    chroma = next(
        (m[1] for word in words if (m := re.fullmatch("(?:yuv|p|i)?(42[02]|444)p?", word))), ""
    )
    bits = next((m[1] for word in words if (m := re.fullmatch("(10|12|16)b(?:its?)?", word))), "")
    if chroma or bits:
        return f"yuv{chroma or 420}p{bits and bits + 'le'}"
    return "gray" if "gray" in words[-2:] and len(words) > 2 else None


def _fps_in_name(name: str) -> Fraction | None:
    match = re.search(r"(?<![\d.])([1-9]\d{0,2}(?:\.\d{1,3})?)(?:fps|hz)", name)
    return Fraction(match[1]) if match else None


def _alternatives(file_bytes: int, size: tuple[int, int], pix_fmt: str) -> str:
    """Sizes and layouts of which `file_bytes` is a whole number of frames, as a hint."""
    layouts = ("yuv420p", "yuv422p", "yuv444p", "yuv420p10le", "gray")
    sizes = (*reversed(NAMED_SIZES.values()), (720, 576), (720, 480), (416, 240), (832, 480))
    tries = [(other, pix_fmt) for other in sizes] + [(size, other) for other in layouts]
    fits = [
        f"{width}x{height} {layout}"
        for (width, height), layout in tries
        if file_bytes % RawLayout(layout, VideoFormat(width, height)).frame_bytes == 0
    ]
    return (
        f" (these would fit: {', '.join(fits[:8])})"
        if fits
        else " (no common size fits: cut short?)"
    )
