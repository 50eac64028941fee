"""Cutting a stream into packets, and putting together the packets that arrive."""

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from avqa.bitstream.index import AccessUnit, Stream, Table
from avqa.bitstream.references.reading import References
from avqa.bitstream.syntax import Role
from avqa.codec.registry import codec_named
from avqa.errors import AvqaError

Mask = NDArray[np.bool_]
"""A flag for each packet, in the order of sending."""

PACKET = np.dtype([("first_unit", "<i8"), ("last_unit", "<i8"), ("bytes", "<i8")])
"""A packet without video has a `last_unit` before its `first_unit`."""

IP_AND_UDP_BYTES = 20 + 8


@dataclass(frozen=True)
class Packets:
    """The packets that the network can lose. Units that are in none of them always arrive."""

    transport: ClassVar[str] = "nal"
    envelope_bytes: ClassVar[int] = 0
    """What the network adds to each packet's `bytes`."""

    stream: Stream
    table: Table

    def __len__(self) -> int:
        return len(self.table)

    @property
    def owners(self) -> Table:
        """For each packet, the picture which its first byte belongs to."""
        return self.stream.units["picture"].take(self.table["first_unit"], mode="clip")

    def of_picture(self, column: str) -> Table:
        """That column of each packet's owner."""
        values: Table = self.stream.pictures[column][self.owners]
        return values

    @cached_property
    def shares(self) -> tuple[Table, Table]:
        """Each pair of a packet and a picture that it carries any of, as two columns."""
        firsts = self.owners.astype(np.int64)
        lasts = self.stream.units["picture"].take(self.table["last_unit"], mode="clip")
        counts = (lasts - firsts + 1) * (self.table["last_unit"] >= self.table["first_unit"])
        packets = np.repeat(np.arange(len(self)), counts)
        return packets, np.arange(len(packets)) + (firsts + counts - np.cumsum(counts))[packets]

    @cached_property
    def references(self) -> References:
        return codec_named(self.stream.codec).framing.referencer()(self.stream)

    def carrying(self, units: NDArray[np.bool_]) -> Mask:
        """The packets that carry any of the flagged NAL units."""
        before = np.concatenate(([0], np.cumsum(units)))
        mask: Mask = before[self.table["last_unit"] + 1] > before[self.table["first_unit"]]
        return mask

    @cached_property
    def with_headers(self) -> Mask:
        """The packets that must arrive if the receiver is to have every parameter set."""
        return self.carrying(self.stream.units["role"] == Role.PARAMETER_SET)

    def carriers(self, chosen: Mask) -> NDArray[np.int64]:
        """For each NAL unit, how many of the `chosen` packets carry it, whole or in part."""
        edges = np.zeros(len(self.stream.units) + 1, np.int64)
        np.add.at(edges, self.table["first_unit"][chosen], 1)
        np.add.at(edges, self.table["last_unit"][chosen] + 1, -1)
        return np.cumsum(edges[:-1])

    def of_pictures(self, flagged: NDArray[np.bool_]) -> Mask:
        """The packets that carry any slice of the flagged pictures."""
        return self.carrying(self.stream.slices_of(flagged))

    def lost_units(self, lost: Mask) -> NDArray[np.bool_]:
        """The NAL units that the `lost` packets carried, whole or in part."""
        return self.carriers(lost) > 0

    def lost_slices(self, lost: Mask) -> NDArray[np.bool_]:
        """A flag for each slice."""
        return self.lost_units(lost)[self.stream.is_slice]

    def deliver(self, lost: Mask, first: int = 0) -> Iterator[AccessUnit]:
        """What a receiver has of each picture, from the `first` on."""
        return self.whole_units(lost, first)

    def whole_units(self, lost: Mask, first: int = 0) -> Iterator[AccessUnit]:
        """As `deliver`, without any NAL unit that has lost a part."""
        return self.stream.access_units(self.lost_units(lost), first)

    def hit_pictures(self, lost: Mask) -> NDArray[np.bool_]:
        """The pictures whose bytes the losses change."""
        return np.logical_or.reduceat(self.lost_units(lost), self.stream.pictures["first_unit"])

    def damaged_pictures(self, lost: Mask) -> NDArray[np.bool_] | None:
        """`hit_pictures`, or None if others may suffer too, as from a garbled parameter set."""
        return self.hit_pictures(lost)

    def datagrams(self, fps: Fraction) -> Iterator[bytes]:
        """The bytes of every packet, for a stream of this frame rate."""
        raise AvqaError("bare NAL units make no datagrams; give --transport rtp or ts")


def as_nal_units(stream: Stream, *, with_headers: bool) -> Packets:
    """A packet for each slice, and for each parameter set if asked."""
    is_header = stream.units["role"] == Role.PARAMETER_SET
    units = np.flatnonzero(stream.is_slice | (is_header & with_headers))
    table = np.empty(len(units), PACKET)
    table["first_unit"] = table["last_unit"] = units
    table["bytes"] = stream.nal_bytes[units]
    return Packets(stream, table)


def as_frames(stream: Stream) -> Packets:
    """A packet for all the slices of each picture."""
    slices = np.flatnonzero(stream.is_slice)
    firsts = np.flatnonzero(np.diff(stream.units["picture"][slices], prepend=-1))
    table = np.empty(len(firsts), PACKET)
    table["first_unit"], table["last_unit"] = slices[firsts], np.maximum.reduceat(slices, firsts)
    table["bytes"] = np.add.reduceat(stream.nal_bytes[slices], firsts)
    return Packets(stream, table)
