"""RTP for H.264 (RFC 6184, non-interleaved) and HEVC (RFC 7798, without decoding order numbers)."""

import struct
from array import array
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from fractions import Fraction
from itertools import count
from typing import NamedTuple

import numpy as np

from avqa.bitstream.index import Stream
from avqa.bitstream.syntax import Role
from avqa.network.packets import IP_AND_UDP_BYTES, PACKET, Packets

CLOCK_HZ = 90_000
_HEADER = struct.Struct(">BBHII")
_PAYLOAD_TYPE, _SSRC = 96, 0x61767161
_START, _END = 0x80, 0x40


class Syntax(NamedTuple):
    """How a codec's NAL unit header is laid out, and the types that RTP adds."""

    header_bytes: int
    shift: int
    mask: int
    aggregate: int
    fragment: int
    usual_types: frozenset[int]

    def type(self, unit: bytes) -> int:
        return unit[0] >> self.shift & self.mask

    def retyped(self, unit: bytes, type: int) -> bytes:
        """The header of `unit` with another type."""
        first = unit[0] & ~(self.mask << self.shift) | type << self.shift
        return bytes([first]) + unit[1 : self.header_bytes]


SYNTAX = {
    "h264": Syntax(1, 0, 0x1F, 24, 28, frozenset((1, 5, 6, 7, 8, 9, 10, 11, 12, 14, 15, 20))),
    "hevc": Syntax(2, 1, 0x3F, 48, 49, frozenset((*range(10), *range(16, 22), *range(32, 41)))),
}


class RtpPacket(NamedTuple):
    payload_type: int
    sequence: int
    timestamp: int
    ssrc: int
    payload: bytes


def parse_rtp(datagram: bytes) -> RtpPacket | None:
    """The packet without contributors, extension and padding. None for RTCP and for non-RTP."""
    if len(datagram) < _HEADER.size or datagram[0] >> 6 != 2 or 192 <= datagram[1] <= 223:
        return None
    flags, type, sequence, timestamp, ssrc = _HEADER.unpack_from(datagram)
    start = _HEADER.size + 4 * (flags & 15)
    if flags & 0x10:
        start += 4 + 4 * int.from_bytes(datagram[start + 2 : start + 4])
    end = len(datagram) - (datagram[-1] if flags & 0x20 else 0)
    return RtpPacket(type & 0x7F, sequence, timestamp, ssrc, datagram[start : max(start, end)])


@dataclass(frozen=True)
class RtpPackets(Packets):
    """`bytes` is the size of the RTP packet, header included."""

    transport = "rtp"
    envelope_bytes = IP_AND_UDP_BYTES

    def datagrams(self, fps: Fraction) -> Iterator[bytes]:
        units, syntax = self.stream.units, SYNTAX[self.stream.codec]
        frames = self.of_picture("frame")
        ends_frame = np.diff(frames, append=-1) != 0
        previous, unit, done = -1, b"", 0
        with self.stream.path.open("rb") as file:

            def read(index: int) -> bytes:
                file.seek(units["start"][index] + units["start_code"][index])
                return file.read(units["size"][index] - units["start_code"][index])

            for number, row in enumerate(self.table):
                first, last, size = row.tolist()
                room = size - _HEADER.size
                if last > first:
                    payload = _aggregate([read(index) for index in range(first, last + 1)], syntax)
                else:
                    if first != previous:
                        previous, unit, done = first, read(first), syntax.header_bytes
                    payload = unit if room == len(unit) else _fragment(unit, done, room, syntax)
                    done += room - syntax.header_bytes - 1
                timestamp = round(int(frames[number]) * CLOCK_HZ / fps) % 2**32
                type = _PAYLOAD_TYPE | 0x80 * bool(ends_frame[number])
                yield _HEADER.pack(0x80, type, number % 2**16, timestamp, _SSRC) + payload


def _aggregate(units: list[bytes], syntax: Syntax) -> bytes:
    # The header has the highest importance (H.264), or the lowest layer and level (HEVC).
    if syntax.header_bytes == 1:
        model = max(units, key=lambda unit: unit[0] & 0x60)
    else:
        model = min(units, key=lambda unit: (unit[0] & 1, unit[1]))
    parts = (len(unit).to_bytes(2) + unit for unit in units)
    return syntax.retyped(model, syntax.aggregate) + b"".join(parts)


def _fragment(unit: bytes, start: int, room: int, syntax: Syntax) -> bytes:
    end = start + room - syntax.header_bytes - 1
    flags = _START * (start == syntax.header_bytes) | _END * (end == len(unit))
    header = syntax.retyped(unit, syntax.fragment) + bytes([flags | syntax.type(unit)])
    return header + unit[start:end]


def as_rtp(stream: Stream, mtu: int) -> RtpPackets:
    """Units of one picture share a packet while they fit, and larger ones are fragmented.

    Parameter sets share only with each other, so that sparing them spares no slice. Delimiters are
    not sent, as RTP's timestamps do their job.
    """
    header, room = SYNTAX[stream.codec].header_bytes, mtu - IP_AND_UDP_BYTES - _HEADER.size
    units, rows = stream.units, array("q")
    sizes = stream.nal_bytes
    groups = 2 * units["picture"].astype(np.int64) + (units["role"] == Role.PARAMETER_SET)
    groups[(units["role"] == Role.DELIMITER) | (sizes < header)] = -1
    open_group, used = -1, 0
    for index, size, group in zip(count(), sizes.data, groups.data):
        if group < 0:
            open_group = -1
        elif group == open_group and used + 2 + size <= room:
            used += 2 + size
            rows[-2], rows[-1] = index, _HEADER.size + used
        elif size <= room:
            open_group, used = group, header + 2 + size
            rows.extend((index, index, _HEADER.size + size))
        else:
            open_group, piece = -1, room - header - 1
            for done in range(header, size, piece):
                rows.extend((index, index, _HEADER.size + header + 1 + min(piece, size - done)))
    return RtpPackets(stream, np.frombuffer(rows, PACKET))


def depacketize(payloads: Iterable[tuple[int, bytes]], codec: str) -> Iterator[tuple[int, bytes]]:
    """The whole NAL units in numbered payloads, each with the number of its last payload.

    A unit that lacks a fragment is left out.
    """
    syntax, pieces, expected = SYNTAX[codec], list[bytes](), -1
    header = syntax.header_bytes
    for number, payload in payloads:
        if number != expected:
            pieces.clear()
        expected = number + 1
        if len(payload) < header:
            continue
        if syntax.type(payload) != syntax.fragment:
            pieces.clear()
            units = (
                _split(payload, header) if syntax.type(payload) == syntax.aggregate else [payload]
            )
            yield from ((number, unit) for unit in units or ())
        elif len(payload) > header:
            if payload[header] & _START:
                pieces[:] = [syntax.retyped(payload, payload[header] & syntax.mask)]
            if pieces:
                pieces.append(payload[header + 1 :])
                if payload[header] & _END:
                    yield number, b"".join(pieces)
                    pieces.clear()


def _split(payload: bytes, start: int) -> list[bytes] | None:
    """The units of an aggregation packet, or None if their sizes do not add up."""
    units = []
    while start + 2 < len(payload) and (size := int.from_bytes(payload[start : start + 2])):
        units.append(payload[start + 2 : start + 2 + size])
        start += 2 + size
    return units if start == len(payload) else None


def looks_like(payload: bytes, codec: str) -> bool:
    """Whether a payload is well formed for the codec, and holds a usual kind of NAL unit."""
    syntax = SYNTAX[codec]
    if len(payload) <= syntax.header_bytes or payload[0] & 0x80:
        return False
    if codec == "hevc" and (payload[0] & 1 or not 1 <= payload[1] <= 7):
        return False
    type = syntax.type(payload)
    if type == syntax.aggregate:
        return bool(_split(payload, syntax.header_bytes))
    return (
        payload[syntax.header_bytes] & 0x3F if type == syntax.fragment else type
    ) in syntax.usual_types
