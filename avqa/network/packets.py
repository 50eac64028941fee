"""Cutting a stream into packets, and putting together the packets that arrive."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from avqa.bitstream.index import AccessUnit, Stream, Table

Mask = NDArray[np.bool_]
"""A flag for each packet, in the order of sending."""

PACKET = np.dtype([("first_unit", "<i8"), ("last_unit", "<i8"), ("bytes", "<i8")])


@dataclass(frozen=True)
class Packets:
    """The packets that the network can lose. Units that are in none of them always arrive."""

    stream: Stream
    table: Table

    def __len__(self) -> int:
        return len(self.table)

    def of_picture(self, column: str) -> Table:
        """For each packet, that column of the picture which it belongs to."""
        pictures = self.stream.units["picture"][self.table["first_unit"]]
        values: Table = self.stream.pictures[column][pictures]
        return values

    def carrying(self, units: NDArray[np.bool_]) -> Mask:
        """The packets that carry any of the flagged NAL units."""
        before = np.concatenate(([0], np.cumsum(units)))
        mask: Mask = before[self.table["last_unit"] + 1] > before[self.table["first_unit"]]
        return mask

    def lost_units(self, lost: Mask) -> NDArray[np.bool_]:
        """The NAL units that the `lost` packets carried, whole or in part."""
        edges = np.zeros(len(self.stream.units) + 1, np.int64)
        np.add.at(edges, self.table["first_unit"][lost], 1)
        np.add.at(edges, self.table["last_unit"][lost] + 1, -1)
        return np.cumsum(edges[:-1]) > 0

    def deliver(self, lost: Mask) -> Iterator[AccessUnit]:
        """What a receiver has of each picture."""
        return self.stream.access_units(self.lost_units(lost))


def packetize(stream: Stream) -> Packets:
    """A packet for each slice."""
    units = np.flatnonzero(stream.is_slice)
    table = np.empty(len(units), PACKET)
    table["first_unit"] = table["last_unit"] = units
    table["bytes"] = stream.units["size"][units] - stream.units["start_code"][units]
    return Packets(stream, table)
