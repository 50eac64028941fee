"""Sending a transport stream in datagrams, and losing some of them."""

from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from avqa.bitstream.annexb import START_CODE
from avqa.bitstream.index import AccessUnit, Stream, without
from avqa.bitstream.syntax import Role
from avqa.network.packets import IP_AND_UDP_BYTES, PACKET, Mask, Packets
from avqa.network.ts.demux import TransportStream
from avqa.network.ts.grid import TS_BYTES

_PER_DATAGRAM = 7
_SLICE_START_BYTES = 5  # The start code and the NAL unit header.


@dataclass(frozen=True)
class TsPackets(Packets):
    """UDP datagrams of a transport stream. They pay no heed to slices or pictures."""

    transport = "ts"
    envelope_bytes = IP_AND_UDP_BYTES

    source: TransportStream
    per_datagram: int
    edges: NDArray[np.int64]
    """The offsets in the elementary stream at which each datagram starts, and its end."""

    def datagrams(self, fps: Fraction) -> Iterator[bytes]:
        with self.source.path.open("rb") as file:
            yield from map(file.read, self.table["bytes"])

    @cached_property
    def with_headers(self) -> Mask:
        """Repeats of parameter sets are left to chance: they share datagrams with key frames."""
        units, is_new = self.stream.units, np.zeros(len(self.stream.units), bool)
        headers = np.flatnonzero(units["role"] == Role.PARAMETER_SET)
        known = b""
        with self.stream.path.open("rb") as file:
            for group in np.split(headers, np.flatnonzero(np.diff(units["picture"][headers])) + 1):
                content = b""
                for start, size in zip(units["start"][group], units["size"][group], strict=True):
                    file.seek(start)
                    content += file.read(size)
                is_new[group], known = content != known, content
        mask = self.carrying(is_new)
        mask[: self.source.starts[0] // self.per_datagram + 1] = True  # The programme's tables.
        return mask

    def damaged_pictures(self, lost: Mask) -> NDArray[np.bool_] | None:
        stream, units = self.stream, self.lost_units(lost)
        if lost[: self.source.starts[0] // self.per_datagram + 1].any():
            return None
        if (units & (stream.units["role"] == Role.PARAMETER_SET)).any():
            return None
        return self.hit_pictures(lost)

    def hit_pictures(self, lost: Mask) -> NDArray[np.bool_]:
        units = self.lost_units(lost)
        units[:-1] |= units[1:]  # What has lost its start code goes on from the unit before.
        return np.logical_or.reduceat(units, self.stream.pictures["first_unit"])

    def deliver(self, lost: Mask, first: int = 0) -> Iterator[AccessUnit]:
        """The bytes that arrive, joined across the holes. Decoders take those for the slice's."""
        stream = self.stream
        arrived = self.source.starts[~lost[self.source.starts // self.per_datagram]]
        # As in `demux`, nothing counts before the first PES header that arrives.
        skipped = int(self.source.video_bytes[: arrived[0] if len(arrived) else None].sum())
        holes = np.column_stack((self.edges[:-1][lost], self.edges[1:][lost]))
        holes = np.vstack(([0, skipped], holes.clip(min=skipped)))
        holes = holes[holes[:, 1] > holes[:, 0]]
        heads = stream.units["start"][stream.is_slice]
        next_hole = np.append(holes[:, 0], 2**62)[np.searchsorted(holes[:, 1], heads, "right")]
        whole = stream.units["picture"][stream.is_slice][next_hole > heads + _SLICE_START_BYTES]
        has_slices = np.isin(np.arange(len(stream.pictures)), whole)
        held, start = (
            None,
            int(stream.units["start"][stream.pictures["first_unit"][first]]) * (first > 0),
        )
        for index, unit in enumerate(stream.access_units(first=first), first):
            end = start + len(unit.data)
            inside = holes[
                np.searchsorted(holes[:, 1], start, "right") : np.searchsorted(holes[:, 0], end)
            ]
            data = without(unit.data, (inside - start).clip(0, end - start))
            if held and len(inside):
                # What has lost its start code goes on from the unit before.
                orphan = data.partition(START_CODE)[0].removesuffix(b"\0" * (START_CODE in data))
                held, data = held._replace(data=held.data + orphan), data[len(orphan) :]
            if data or not held:
                if held:
                    yield held
                held = AccessUnit(unit.frame, data, bool(has_slices[index]))
            start = end
        if held:
            yield held


def as_ts(stream: Stream, source: TransportStream, mtu: int) -> TsPackets:
    """Seven packets of `source` to a datagram, or as many as fit. `stream` is its video."""
    per_datagram = min(_PER_DATAGRAM, (mtu - IP_AND_UDP_BYTES) // TS_BYTES)
    firsts = np.arange(0, len(source.video_bytes), per_datagram)
    sizes = np.add.reduceat(source.video_bytes, firsts, dtype=np.int32)
    edges = np.concatenate(([0], np.cumsum(sizes, dtype=np.int64)))
    table = np.empty(len(firsts), PACKET)
    starts = np.ascontiguousarray(stream.units["start"])
    table["first_unit"] = (np.searchsorted(starts, edges[:-1], "right") - 1).clip(min=0)
    table["last_unit"] = (
        np.where(sizes, np.searchsorted(starts, edges[1:]), table["first_unit"]) - 1
    )
    table["bytes"] = np.diff(firsts, append=len(source.video_bytes)) * TS_BYTES
    return TsPackets(stream, table, source, per_datagram, edges)
