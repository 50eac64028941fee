"""Parity packets: ULPFEC (RFC 5109) and SMPTE 2022-1. Each is the XOR of some RTP packets."""

import struct
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from avqa.network.rtp import HEADER, HEADER_BYTES

_FIELDS = struct.Struct(">BBIH")  # The flags, the marker and type, the timestamp and the length.


class Parity(NamedTuple):
    base: int
    """The first protected sequence number, as it was sent."""
    members: Sequence[int]
    """How far each protected packet is from that."""
    bits: bytes
    """The XOR of their `_FIELDS`, and of all that follows their fixed headers."""


def read_ulpfec(packet: bytes, payload: bytes) -> Parity | None:
    """Its first level, which is the only one that senders of video use."""
    if len(payload) < 14 or payload[0] & 0x80:
        return None
    start = 18 if payload[0] & 0x40 else 14
    mask, width = int.from_bytes(payload[12:start]), 8 * (start - 12)
    end = start + int.from_bytes(payload[10:12])
    members = [index for index in range(width) if mask >> (width - 1 - index) & 1]
    if not members or end > len(payload):
        return None
    bits = payload[:2] + payload[4:10] + payload[start:end]
    return Parity(int.from_bytes(payload[2:4]), members, bits)


def read_smpte(packet: bytes, payload: bytes) -> Parity | None:
    """A row or a column. Its own flags are parity too, so its `payload` may be misjudged."""
    data = packet[HEADER_BYTES:]
    if len(data) < 16 or any(data[5:8]) or data[12] & 0xBF or not (data[13] and data[14]):
        return None
    flags = bytes([packet[0], packet[1] & 0x80 | data[4] & 0x7F])
    members = range(0, data[13] * data[14], data[13])
    return Parity(int.from_bytes(data[:2]), members, flags + data[8:12] + data[2:4] + data[16:])


SCHEMES = {"ULPFEC": read_ulpfec, "SMPTE 2022-1": read_smpte}


def remainder(parity: Parity, packets: Iterable[bytes]) -> bytes:
    """What is left of the parity without these packets."""
    bits = int.from_bytes(parity.bits, "little")
    for packet in packets:
        length = (len(packet) - HEADER_BYTES).to_bytes(2)
        bits ^= int.from_bytes(packet[:2] + packet[4:8] + length + packet[HEADER_BYTES:], "little")
    return (bits & (1 << 8 * len(parity.bits)) - 1).to_bytes(len(parity.bits), "little")


def is_spent(rest: bytes) -> bool:
    """Whether a remainder stands for no packet."""
    return not any(rest[2 : _FIELDS.size])


def as_packet(rest: bytes, number: int, ssrc: int) -> bytes | None:
    """The one packet that a remainder stands for, if it holds a whole one and no more."""
    flags, type, timestamp, length = _FIELDS.unpack_from(rest)
    body = rest[_FIELDS.size :]
    if length > min(len(body), 0xFFFF - HEADER_BYTES) or any(body[length:]):
        return None
    return HEADER.pack(0x80 | flags & 0x3F, type, number & 0xFFFF, timestamp, ssrc) + body[:length]
