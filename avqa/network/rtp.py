"""RTP packets (RFC 3550). What their payloads hold is up to each codec."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from avqa.bitstream.index import Stream
from avqa.codec.registry import codec_named
from avqa.network.packets import IP_AND_UDP_BYTES, PACKET, Packets

CLOCK_HZ = 90_000
_HEADER = struct.Struct(">BBHII")
_PAYLOAD_TYPE, _SSRC = 96, 0x61767161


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
        frames = self.of_picture("frame")
        ends_frame = np.diff(frames, append=-1) != 0
        rows = (row.tolist() for row in self.table)
        plan = ((first, last, size - _HEADER.size) for first, last, size in rows)
        payloads = codec_named(self.stream.codec).payload.pack(self.stream, plan)
        for number, payload in enumerate(payloads):
            timestamp = round(int(frames[number]) * CLOCK_HZ / fps) % 2**32
            type = _PAYLOAD_TYPE | 0x80 * bool(ends_frame[number])
            yield _HEADER.pack(0x80, type, number % 2**16, timestamp, _SSRC) + payload


def as_rtp(stream: Stream, mtu: int) -> RtpPackets:
    """In the payload format of the stream's codec."""
    room = mtu - IP_AND_UDP_BYTES - _HEADER.size
    table = np.frombuffer(codec_named(stream.codec).payload.plan(stream, room), PACKET)
    table["bytes"] += _HEADER.size
    return RtpPackets(stream, table)
