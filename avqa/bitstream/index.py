"""The index of an Annex B file: its NAL units, its coded pictures and their display order."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from avqa.bitstream import annexb
from avqa.bitstream.bits import MalformedError, UnsupportedError
from avqa.bitstream.syntax import Geometry, Parser, PictureHeader, Role
from avqa.errors import AvqaError

Table = NDArray[Any]
"""A structured array: a row per thing, and a named column per fact."""

UNIT = np.dtype(
    [
        ("start", "<i8"),  # the offset of the start code
        ("size", "<i8"),  # with the start code and the stuffing, so units tile the file
        ("stuffing", "<u4"),  # the zeros after it
        ("start_code", "u1"),  # 3 or 4 bytes
        ("type", "u1"),
        ("role", "u1"),
        ("picture", "<i4"),
        ("slice_type", "S1"),
        ("first_block", "<i4"),
        ("blocks", "<i4"),  # up to the next slice that the file holds
    ]
)
_UNIT = struct.Struct("<qqIBBBi1sii")

PICTURE = np.dtype(
    [
        ("first_unit", "<i8"),
        ("frame", "<i8"),  # its place in display order; both fields of a frame share it
        ("period", "<i4"),  # how often the order count has restarted
        ("order", "<i8"),
        ("type", "S1"),  # B if any slice is B, else P if any is P, else I
        ("is_key", "?"),
        ("is_reference", "?"),
        ("is_second_field", "?"),
        ("structure", "S6"),
        ("blocks", "<i4"),
        ("time_s", "<f8"),  # by its container, or NaN
        ("is_hidden", "?"),  # by an edit list
    ]
)
_PICTURE = struct.Struct("<qqiq1s???6sid?")


class Marks(NamedTuple):
    """What a container says of the pictures that start at these offsets of an Annex B file."""

    offsets: NDArray[np.int64]
    times_s: NDArray[np.float64]
    is_hidden: NDArray[np.bool_]
    gaps: tuple[int, ...] = ()
    """The offsets before which its counters show that packets were lost."""
    is_by_first_byte: bool = False
    """Whether a picture starts with its first unit, rather than with its first slice."""


class AccessUnit(NamedTuple):
    """The bytes of one coded picture, or as many of them as have arrived."""

    frame: int
    data: bytes
    has_slices: bool
    lost_blocks: tuple[range, ...] = ()
    """Those of its lost slices, in coding order."""


@dataclass(frozen=True)
class Stream:
    """A bare stream's file and its index. The bytes stay on disk."""

    path: Path
    name: str
    codec: str
    geometry: Geometry | None
    """That of the first picture; None where no slice is readable."""
    units: Table
    pictures: Table
    fps: Fraction | None = None
    """By its container."""
    display_matrix: bytes | None = None
    gaps: tuple[int, ...] = ()
    """As `Marks.gaps`."""

    @property
    def frames(self) -> Table:
        """For each frame in display order, the row of its first picture."""
        firsts = self.pictures[~self.pictures["is_second_field"]]
        rows: Table = firsts[np.argsort(firsts["frame"])]
        return rows

    @property
    def size(self) -> int:
        """In bytes."""
        return self.path.stat().st_size

    @cached_property
    def frame_count(self) -> int:
        return int(np.count_nonzero(~self.pictures["is_second_field"]))

    @cached_property
    def is_slice(self) -> NDArray[np.bool_]:
        return np.isin(self.units["role"], (Role.SLICE, Role.UNREADABLE))

    def slices_of(self, pictures: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """For each unit, whether it is a slice of one of the flagged pictures."""
        units: NDArray[np.bool_] = self.is_slice & pictures[self.units["picture"]]
        return units

    @property
    def gap_owners(self) -> NDArray[np.int64]:
        """For each of the `gaps`, the picture that it lies in or right before."""
        starts = self.units["start"][self.pictures["first_unit"]]
        return (np.searchsorted(starts, self.gaps, "right") - 1).clip(min=0)

    @property
    def nal_bytes(self) -> NDArray[np.int64]:
        return nal_bytes(self.units)

    def access_units(
        self, lost: NDArray[np.bool_] | None = None, first: int = 0
    ) -> Iterator[AccessUnit]:
        """Each picture from the `first` on, without its `lost` units.

        With none lost, the data add up to the file.
        """
        units, firsts = self.units, self.pictures["first_unit"]
        if not len(firsts):
            yield AccessUnit(0, self.path.read_bytes(), False)
            return
        lost = np.zeros(len(units), bool) if lost is None else lost
        has_slices = np.logical_or.reduceat(self.is_slice & ~lost, firsts)
        is_hit = np.logical_or.reduceat(lost, firsts)
        edges = np.concatenate(
            ([0], units["start"][firsts[1:]], [units["start"][-1] + units["size"][-1]])
        )
        frames = self.pictures["frame"]
        with self.path.open("rb") as file:
            file.seek(edges[first])
            for index in range(first, len(firsts)):
                data = file.read(edges[index + 1] - edges[index])
                blocks: tuple[range, ...] = ()
                if is_hit[index]:
                    span = slice(
                        firsts[index], firsts[index + 1] if index + 1 < len(firsts) else None
                    )
                    gone = units[span][lost[span]]
                    starts = gone["start"] - edges[index]
                    data = without(data, np.column_stack((starts, starts + gone["size"])))
                    starts = gone["first_block"]
                    blocks = tuple(map(range, starts, starts + gone["blocks"]))
                yield AccessUnit(int(frames[index]), data, bool(has_slices[index]), blocks)


def nal_bytes(units: Table) -> NDArray[np.int64]:
    """The size of each unit without its start code and its stuffing."""
    sizes: NDArray[np.int64] = units["size"] - units["start_code"]
    sizes -= units["stuffing"]
    return sizes


def without(data: bytes, holes: NDArray[np.int64]) -> bytes:
    """`data` less these ranges, each a row of its start and its end."""
    cuts = [0, *holes.ravel().tolist(), len(data)]
    return b"".join(data[start:end] for start, end in zip(cuts[::2], cuts[1::2], strict=True))


def index_stream(path: Path, name: str, codec: str, parser: Parser, marks: Marks | None) -> Stream:
    """Read the headers of an Annex B file of `codec`. Messages call it `name`."""
    builder = _Builder(parser)
    try:
        with path.open("rb") as file:
            for start, payload, end, zeros, head in annexb.split(file):
                builder.add(start, payload, end, zeros, head)
    except UnsupportedError as error:
        raise AvqaError(f"{name}: {error}, which FFmpeg cannot decode") from None
    if not builder.unit_count:
        raise AvqaError(f"{name}: holds no NAL units")
    units, pictures = np.frombuffer(builder.units, UNIT), np.frombuffer(builder.pictures, PICTURE)
    if len(pictures):
        _link(units, pictures)
        pictures["frame"] = _display_order(pictures)
        if marks and len(marks.offsets):
            _mark(units, pictures, marks)
    return Stream(
        path, name, codec, builder.geometry, units, pictures, gaps=marks.gaps if marks else ()
    )


def _mark(units: Table, pictures: Table, marks: Marks) -> None:
    """Give each mark to the first picture that starts after it."""
    slices = units[units["role"] == Role.SLICE]
    starts = slices["start"][np.diff(slices["picture"], prepend=-1) != 0]
    if marks.is_by_first_byte:
        starts = units["start"][pictures["first_unit"]]
    nearest = (np.searchsorted(marks.offsets, starts + 2, "right") - 1).clip(min=0)
    is_first = np.diff(nearest, prepend=-1) != 0
    pictures["time_s"] = np.where(is_first, marks.times_s[nearest], np.nan)
    pictures["is_hidden"] = marks.is_hidden[nearest]


class _Builder:
    """Packs a row for each unit and each picture, so that millions of them stay small."""

    def __init__(self, parser: Parser) -> None:
        self.units, self.pictures = bytearray(), bytearray()
        self.unit_count = 0
        self.geometry: Geometry | None = None
        self._parser = parser
        self._period = 0
        self._lead_in: int | None = 0  # The first unit since the last slice that opens a picture.
        self._delimited = True

    def add(self, start: int, payload: int, end: int, zeros: int, head: bytes) -> None:
        type, role = self._parser.role(head) if head else (0, Role.SUFFIX)
        first_block, slice_type = 0, ""
        try:
            if role == Role.SLICE:
                first_block, slice_type, header = self._parser.read_slice(
                    head, must_start=self._delimited
                )
                if header:
                    self._add_picture(header)
                self._lead_in, self._delimited = None, False
            elif role != Role.SUFFIX:
                if self._lead_in is None:
                    self._lead_in = self.unit_count
                self._delimited |= role == Role.DELIMITER
            if role != Role.SLICE and head:
                self._parser.read_other(head)
        except MalformedError:
            role = Role.UNREADABLE if role == Role.SLICE else role
        size, code = end - start, payload - start
        self.units += _UNIT.pack(
            start, size, zeros, code, type, role, 0, slice_type.encode(), first_block, 0
        )
        self.unit_count += 1

    def _add_picture(self, header: PictureHeader) -> None:
        first_unit = self.unit_count if self._lead_in is None else self._lead_in
        self._period += header.restarts_order
        self.geometry = self.geometry or header.geometry
        self.pictures += _PICTURE.pack(
            first_unit if self.pictures else 0,
            0,
            self._period,
            header.order,
            b"I",
            header.is_key,
            header.is_reference,
            header.is_second_field,
            header.structure.encode(),
            header.blocks,
            np.nan,
            False,
        )


def _link(units: Table, pictures: Table) -> None:
    """Fill in each unit's picture, each slice's extent and each picture's type."""
    counts = np.diff(pictures["first_unit"], append=len(units))
    units["picture"] = np.repeat(np.arange(len(pictures), dtype=np.int32), counts)
    slices = np.flatnonzero(units["role"] == Role.SLICE)
    owners, firsts = units["picture"][slices], units["first_block"][slices]
    is_last = np.diff(owners, append=-1) != 0
    ends = np.where(is_last, pictures["blocks"][owners], np.roll(firsts, -1))
    units["blocks"][slices] = np.maximum(ends - firsts, 0)
    for type in (b"P", b"B"):
        pictures["type"][owners[units["slice_type"][slices] == type]] = type


def _display_order(pictures: Table) -> NDArray[np.int64]:
    starts_frame = ~pictures["is_second_field"]
    starts = np.flatnonzero(starts_frame)
    orders = np.minimum.reduceat(pictures["order"], starts)
    ranks = np.empty(len(starts), np.int64)
    ranks[np.lexsort((orders, pictures["period"][starts]))] = np.arange(len(starts))
    return np.repeat(ranks, np.diff(starts, append=len(pictures)))
