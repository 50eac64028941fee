"""RTP packets (RFC 3550). What their payloads hold is up to each codec."""

import struct
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from avqa.bitstream.index import Stream
from avqa.codec.registry import codec_named
from avqa.network.packets import IP_AND_UDP_BYTES, PACKET, Packets

CLOCK_HZ = 90_000
HEADER = struct.Struct(">BBHII")
HEADER_BYTES = HEADER.size
_PAYLOAD_TYPE, _RTX_TYPE, _TS_TYPE, _SSRC = 96, 97, 33, 0x61767161


def is_rtcp(datagram: bytes) -> bool:
    return len(datagram) >= 8 and datagram[0] >> 6 == 2 and 192 <= datagram[1] <= 223


def is_rtp(datagram: bytes) -> bool:
    return len(datagram) >= HEADER_BYTES and datagram[0] >> 6 == 2 and not 192 <= datagram[1] <= 223


def payload_span(packet: bytes) -> tuple[int, int]:
    """Where the payload starts and ends: after contributors and extension, and before padding."""
    flags, size = packet[0], len(packet)
    if flags == 0x80:
        return HEADER_BYTES, size
    start = HEADER_BYTES + 4 * (flags & 15)
    if flags & 0x10:
        start += 4 + 4 * int.from_bytes(packet[start + 2 : start + 4])
    start = min(start, size)
    return start, max(start, size - (packet[-1] if flags & 0x20 else 0))


@dataclass(frozen=True)
class RtpPackets(Packets):
    """`bytes` is the size of the RTP packet, header included."""

    transport = "rtp"
    envelope_bytes = IP_AND_UDP_BYTES

    def datagrams(self, fps: Fraction) -> Iterator[bytes]:
        frames = self.of_picture("frame")
        format = codec_named(self.stream.codec).payload
        marked = self.table["first_unit"] if format.marks_each_unit else frames
        ends_frame = np.diff(marked, append=-1) != 0
        rows = (row.tolist() for row in self.table)
        plan = ((first, last, size - HEADER_BYTES) for first, last, size in rows)
        payloads = format.pack(self.stream, plan)
        for number, payload in enumerate(payloads):
            timestamp = round(int(frames[number]) * CLOCK_HZ / fps) % 2**32
            type = _PAYLOAD_TYPE | 0x80 * bool(ends_frame[number])
            yield HEADER.pack(0x80, type, number % 2**16, timestamp, _SSRC) + payload


def as_rtp(stream: Stream, mtu: int) -> RtpPackets:
    """In the payload format of the stream's codec."""
    room = mtu - IP_AND_UDP_BYTES - HEADER_BYTES
    table = np.frombuffer(codec_named(stream.codec).payload.plan(stream, room), PACKET)
    table["bytes"] += HEADER_BYTES
    return RtpPackets(stream, table)


def around_ts(datagrams: Iterable[bytes], times_s: Iterable[float]) -> Iterator[bytes]:
    """As RFC 2250 sends a transport stream, stamped with the times of sending."""
    for number, (data, time_s) in enumerate(zip(datagrams, times_s, strict=True)):
        timestamp = round(time_s * CLOCK_HZ) % 2**32
        yield HEADER.pack(0x80, _TS_TYPE, number % 2**16, timestamp, _SSRC) + data


def as_resend(packet: bytes, number: int) -> bytes:
    """One of our packets as RFC 4588 repeats it, with that number in a stream of its own."""
    flags, type, _, timestamp, ssrc = HEADER.unpack_from(packet)
    header = HEADER.pack(flags, type & 0x80 | _RTX_TYPE, number % 2**16, timestamp, ssrc + 1)
    return header + packet[2:4] + packet[HEADER_BYTES:]
