"""IVF, the bare form of these codecs: a header, and each unit after its size and its time."""

import struct
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from avqa.bitstream.bits import MalformedError, UnsupportedError
from avqa.bitstream.frames.syntax import SPATIAL_LAYERS, FrameHeader, FrameParser
from avqa.bitstream.index import PICTURE, UNIT, AccessUnit, Marks, Stream
from avqa.bitstream.references.reading import Referencer, References
from avqa.bitstream.syntax import Role
from avqa.errors import AvqaError
from avqa.video.frame import DEFAULT_FPS, VideoFormat

_HEADER, _RECORD = struct.Struct("<4sHH4sHHIII4x"), struct.Struct("<Iq")
_UNREADABLE = FrameHeader(is_shown=True, uses=-1, refreshes=-1, is_reference=True)
_SLOTS = range(9)


class FrameStream(Stream):
    """Its units leave out IVF's own bytes. A hidden frame is a unit of the next shown picture."""

    @property
    def size(self) -> int:
        return int(self.units["size"].sum())

    def access_units(
        self, lost: NDArray[np.bool_] | None = None, first: int = 0
    ) -> Iterator[AccessUnit]:
        """One for each unit, as a decoder takes no two at once."""
        with self.path.open("rb") as file:
            for index in range(np.searchsorted(self.units["picture"], first), len(self.units)):
                start, size, picture = self.units[["start", "size", "picture"]][index].tolist()
                is_here = lost is None or not lost[index]
                file.seek(start)
                yield AccessUnit(picture, file.read(size * is_here), is_here)


@dataclass(frozen=True)
class Ivf:
    """A `Framing`."""

    fourcc: bytes
    parser: Callable[[], FrameParser]
    opening: bytes = b""
    """What each unit starts with here, though containers and RTP leave it out."""
    extractor = "null"

    def header(self, format: VideoFormat | None, count: int) -> bytes:
        """Without a format, it has no size, and a rate only because FFmpeg wants one."""
        fps = (format.fps if format else DEFAULT_FPS).as_integer_ratio()
        size = (format.width, format.height) if format else (0, 0)
        return _HEADER.pack(b"DKIF", 0, _HEADER.size, self.fourcc, *size, *fps, count)

    def picture(self, data: bytes, frame: int) -> bytes:
        if data and not data.startswith(self.opening):
            data = self.opening + data
        return _RECORD.pack(len(data), frame) + data if data else b""

    unit = picture

    def indexer(self, codec: str) -> Callable[[Path, str, Marks | None], Stream]:
        return partial(_index, codec, self.parser())

    def referencer(self) -> Referencer:
        """What cannot be read is taken to use all slots, and to refresh them."""
        parser, slots, count = self.parser(), dict[int, int](), 0

        def read(stream: Stream) -> References:
            nonlocal count
            first, count = count, count + len(stream.pictures)
            found = [set[int]() for _ in stream.pictures]
            for picture, data, *_ in stream.access_units():
                for header in _headers(parser, data, closely=True):
                    found[picture] |= {held for n, held in slots.items() if header.uses >> n & 1}
                    slots.update((n, first + picture) for n in _SLOTS if header.refreshes >> n & 1)
            return References([tuple(used - {own}) for own, used in enumerate(found, first)], True)

        return read


def _headers(parser: FrameParser, data: bytes, *, closely: bool) -> list[FrameHeader]:
    try:
        return parser.read(data, closely=closely)
    except MalformedError:
        return [_UNREADABLE]


def _records(file: BinaryIO, end: int) -> Iterator[tuple[int, bytes]]:
    while len(head := file.read(_RECORD.size)) == _RECORD.size:
        start, size = file.tell(), _RECORD.unpack(head)[0]
        if data := file.read(min(size, end - start)):
            yield start, data


def _index(codec: str, parser: FrameParser, path: Path, name: str, marks: Marks | None) -> Stream:
    units, pictures, geometry, waiting = bytearray(), bytearray(), None, list[FrameHeader]()
    unit, picture, shown_at = np.zeros((), UNIT), np.zeros((), PICTURE), list[int]()
    picture["structure"], picture["time_s"] = b"frame", np.nan
    with path.open("rb") as file:
        *_, height, rate, scale, _ = _HEADER.unpack(
            file.read(_HEADER.size).ljust(_HEADER.size, b"\0")
        )
        for start, data in _records(file, path.stat().st_size):
            try:
                headers = _headers(parser, data, closely=False)
                if (shown := sum(header.is_shown for header in headers)) > 1:
                    raise UnsupportedError(SPATIAL_LAYERS)
            except UnsupportedError as error:
                raise AvqaError(f"{name}: {error}") from None
            waiting += headers
            geometry = geometry or next((each.geometry for each in headers if each.geometry), None)
            type = b"I" if all(header.is_intra for header in waiting) else b"P"
            unit["start"], unit["size"], unit["slice_type"] = start, len(data), type
            unit["role"] = Role.UNREADABLE if _UNREADABLE in headers else Role.SLICE
            unit["picture"] = picture["frame"] = picture["order"] = len(shown_at)
            units += unit.tobytes()
            if shown:
                picture["type"], picture["is_key"] = type, waiting[0].is_key
                picture["is_reference"] = any(header.is_reference for header in waiting)
                pictures += picture.tobytes()
                picture["first_unit"], waiting = len(units) // UNIT.itemsize, []
                shown_at.append(start)
    if not shown_at:
        raise AvqaError(f"{name}: holds no whole frame")
    rows, frames = (
        np.frombuffer(units, UNIT)[: picture["first_unit"]],
        np.frombuffer(pictures, PICTURE),
    )
    if geometry:
        geometry = replace(
            geometry, fps=Fraction(rate, scale) if height and rate and scale else None
        )
        rows["blocks"] = frames["blocks"] = -(-geometry.width // 16) * -(-geometry.height // 16)
    if marks:
        nearest = np.searchsorted(marks.offsets, shown_at, "right") - 1
        frames["time_s"], frames["is_hidden"] = marks.times_s[nearest], marks.is_hidden[nearest]
    return FrameStream(path, name, codec, geometry, rows, frames, gaps=marks.gaps if marks else ())
