"""MPEG transport streams (ITU-T H.222.0): where the video's bytes lie, and losing datagrams."""

from array import array
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from avqa.bitstream.annexb import START_CODE
from avqa.bitstream.index import AccessUnit, Marks, Stream, without
from avqa.bitstream.syntax import Role
from avqa.errors import AvqaError
from avqa.network.packets import IP_AND_UDP_BYTES, PACKET, Mask, Packets
from avqa.network.rtp import CLOCK_HZ

TS_BYTES, SYNC = 188, 0x47
_PER_DATAGRAM = 7
_SLICE_START_BYTES = 5  # The start code and the NAL unit header.
_CHUNK_BYTES = TS_BYTES * 8192


@dataclass(frozen=True)
class TransportStream:
    path: Path
    video_bytes: NDArray[np.uint8]
    """For each 188-byte packet, how many bytes of the elementary stream it holds."""
    starts: NDArray[np.int64]
    """The packets in which a PES packet of the video starts."""


def ts_in(datagram: bytes) -> bytes:
    """The TS packets that the datagram consists of, without DVB's 16 parity bytes. Else nothing."""
    for step in (TS_BYTES, TS_BYTES + 16):
        if not len(datagram) % step and set(datagram[::step]) == {SYNC}:
            return b"".join(datagram[at : at + TS_BYTES] for at in range(0, len(datagram), step))
    return b""


def demux(path: Path, name: str, pid: int, target: Path) -> tuple[TransportStream, Marks] | None:
    """Write the elementary stream of `pid` to `target`, as a receiver would put it together.

    None if the file does not keep to a grid of 188 bytes.
    """
    sizes, starts, offsets, ticks = bytearray(), array("q"), array("q"), array("d")
    gaps, last = list[int](), np.empty(0, np.int32)
    with path.open("rb") as file, target.open("wb") as out:
        for chunk in iter(partial(file.read, _CHUNK_BYTES), b""):
            whole = len(chunk) // TS_BYTES
            packets = np.frombuffer(chunk, np.uint8, whole * TS_BYTES).reshape(-1, TS_BYTES)
            if (packets[:, 0] != SYNC).any():
                return None
            control = packets[:, 3].astype(np.int32)
            is_video = (packets[:, 1].astype(np.int32) << 8 | packets[:, 2]) & 0x1FFF == pid
            is_video &= control & 0x10 > 0
            if (control[is_video] >> 6).any():
                raise AvqaError(f"{name}: its video is scrambled")
            begins = np.where(control & 0x20, 5 + packets[:, 4].astype(np.int32), 4)
            firsts = np.flatnonzero(is_video & (packets[:, 1] & 0x40 > 0))
            if not starts:  # A receiver cannot use what comes before the first PES header.
                is_video[: firsts[0] if len(firsts) else whole] = False
            for row in firsts.tolist():
                length, time = _pes_header(packets[row, begins[row] :].tobytes())
                begins[row] += length
                ticks.append(time)
            begins = np.where(is_video, np.minimum(begins, TS_BYTES), TS_BYTES).astype(np.uint8)
            counts = TS_BYTES - begins
            starts.extend((len(sizes) + firsts).tolist())
            places = out.tell() + np.cumsum(counts, dtype=int) - counts
            offsets.extend(places[firsts].tolist())
            if len(counters := control[is_video] & 15):
                may_jump = (control & 0x20 > 0) & (packets[:, 4] > 0) & (packets[:, 5] & 0x80 > 0)
                steps = np.diff(counters, prepend=last if len(last) else counters[0]) % 16
                gaps += places[is_video][(steps > 1) & ~may_jump[is_video]].tolist()
                last = counters[-1:]
            sizes += counts.tobytes()
            out.write(packets[np.arange(TS_BYTES, dtype=np.uint8) >= begins[:, None]].data)
    times = np.array(ticks)
    times[~np.isnan(times)] = np.unwrap(times[~np.isnan(times)], period=2**33)
    marks = Marks(np.array(offsets), times / CLOCK_HZ, np.zeros(len(times), bool), tuple(gaps))
    return TransportStream(path, np.frombuffer(sizes, np.uint8), np.array(starts)), marks


def _pes_header(data: bytes) -> tuple[int, float]:
    """Its length, and its presentation time in ticks or NaN."""
    if len(data) < 9 or not data.startswith(START_CODE):
        return 0, np.nan
    if not data[7] & 0x80 or len(data) < 14:
        return 9 + data[8], np.nan
    high, middle, low = data[9] >> 1 & 7, int.from_bytes(data[10:12]), int.from_bytes(data[12:14])
    return 9 + data[8], high << 30 | middle >> 1 << 15 | low >> 1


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
        units[:-1] |= units[1:]  # What has lost its start code goes on from the unit before.
        return np.logical_or.reduceat(units, stream.pictures["first_unit"])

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
