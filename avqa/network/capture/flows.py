"""A flow of a capture: a row for each of its packets, whose bytes stay on disk."""

import struct
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from avqa.bitstream.index import Table
from avqa.codec.registry import CODEC_NAMES
from avqa.network import rtp
from avqa.network.capture.ip import Route
from avqa.network.capture.sdp import Format

ROW = np.dtype(
    [
        ("sequence", "<i8"),  # going on past 65535, and across restarts
        ("time_s", "<f8"),
        ("offset", "<i8"),  # of the packet in the store; it also tells the order of arrival
        ("timestamp", "<u4"),
        ("sent_number", "<u2"),
        ("size", "<u2"),
        ("start", "<u2"),  # of the payload in the packet
        ("bytes", "<u2"),  # of the payload
        ("check", "<u2"),  # two of the payload's bytes, to tell repeats from other packets
        ("payload_type", "u1"),
        ("flags", "u1"),
    ]
)
_ROW = struct.Struct("<qdqIHHHH2sBB")
MARKER, CUT, STRAY = 1, 2, 4
"""A packet is cut if the capture kept only its start, and stray if it is out of sequence."""

VIDEO_KINDS = (*CODEC_NAMES, "ts", "ps")


def rtp_row(packet: bytes, time_s: float, offset: int, is_cut: bool = False) -> bytes:
    _, type, number, timestamp, _ = rtp.HEADER.unpack_from(packet)
    start, end = rtp.payload_span(packet)
    middle, flags = (start + end) >> 1, type >> 7 | CUT * is_cut
    place = len(packet), start, end - start, packet[middle : min(middle + 2, end)]
    return _ROW.pack(number, time_s, offset, timestamp, number, *place, type & 0x7F, flags)


def bare_row(size: int, time_s: float, offset: int, is_cut: bool) -> bytes:
    """For a datagram of a transport stream without RTP."""
    return _ROW.pack(0, time_s, offset, 0, 0, size, 0, size, b"", 33, CUT * is_cut)


def each(rows: Table, *columns: str) -> Iterator[tuple[Any, ...]]:
    """Those columns of each row as Python's numbers, without converting all at once."""
    parts = (rows[at : at + 4096] for at in range(0, len(rows), 4096))
    return chain.from_iterable(part[list(columns)].tolist() for part in parts)


class Store:
    """The packets of all flows."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file

    def read(self, offset: int, size: int) -> bytes:
        self._file.seek(offset)
        return self._file.read(size)

    def packet(self, row: Any) -> bytes:
        return self.read(int(row["offset"]), int(row["size"]))

    def payloads(self, rows: Table) -> Iterator[bytes]:
        for offset, start, size in each(rows, "offset", "start", "bytes"):
            yield self.read(offset + start, size)

    def append(self, packet: bytes) -> int:
        """Its offset."""
        offset = self._file.seek(0, 2)
        self._file.write(packet)
        return offset


@dataclass(eq=False)
class Flow:
    """The RTP packets of one source on one route, or the bare transport stream on a route."""

    route: Route
    ssrc: int | None
    is_tcp: bool
    rows: Table
    """As they arrived."""
    formats: dict[int, Format] = field(default_factory=dict)
    restarts: list[int] = field(default_factory=list)
    """The sequence numbers at which the sender began to count anew."""

    kind: str = "other"
    """One of `VIDEO_KINDS`, encrypted or other."""
    content: str | None = None
    """For people: what it carries, if that is known."""
    is_video: bool = False
    """Also of codecs that avqa does not read."""
    payload_types: list[int] = field(default_factory=list)
    """Those that carry that content, with the main one first."""
    red_types: set[int] = field(default_factory=set)
    """Those that came wrapped in RED."""

    repaired: dict[str, Table] = field(default_factory=dict)
    """By the means: the rows of the lost packets that were made good."""
    repair_types: set[int] = field(default_factory=set)
    """Its payload types that repair this flow or another."""
    counts_losses: bool = True
    lost_is_estimate: bool = False
    """Whether the continuity counters leave the length of a loss in doubt."""

    @property
    def format(self) -> Format | None:
        return self.formats.get(self.payload_types[0])

    @property
    def only_repairs(self) -> bool:
        return self.payload_types[0] in self.repair_types

    @property
    def numbered(self) -> Table:
        """The rows that are not stray."""
        is_stray = self.rows["flags"] & STRAY > 0
        return self.rows[~is_stray] if is_stray.any() else self.rows

    @property
    def cut_count(self) -> int:
        return int(np.count_nonzero(self.rows["flags"] & CUT))

    @property
    def stray_count(self) -> int:
        """Of its own payload types."""
        return int(np.count_nonzero(self.rows["flags"][self.is_own(self.rows)] & STRAY))

    @property
    def other_types(self) -> dict[int, int]:
        """The packets of each payload type that is not its own, as those come first."""
        return Counter(self.rows["payload_type"][~self.is_own(self.rows)].tolist())

    def is_own(self, rows: Table) -> NDArray[np.bool_]:
        """Which of the rows have one of its `payload_types`."""
        return np.isin(rows["payload_type"], self.payload_types)

    def runs_of(self, numbers: Table) -> NDArray[np.int64]:
        """For each sequence number, how many restarts have come up to it."""
        return np.searchsorted(self.restarts, numbers, "right")

    def in_order(self) -> Table:
        """Each sequence number's first arrival, or its repair."""
        rows = (
            np.concatenate((self.numbered, *self.repaired.values()))
            if self.repaired
            else self.numbered
        )
        if (np.diff(rows["sequence"]) > 0).all():
            return rows
        return rows[np.unique(rows["sequence"], return_index=True)[1]]

    def span(self) -> range:
        """From the lowest sequence number to the highest."""
        parts = [rows["sequence"] for rows in (self.numbered, *self.repaired.values())]
        return range(min(part.min() for part in parts), max(part.max() for part in parts) + 1)

    def losses(self) -> NDArray[np.bool_]:
        """For each number of the span, whether it was lost on the wire."""
        lost = np.ones(len(span := self.span()), bool)
        lost[self.numbered["sequence"] - span.start] = False
        return lost
