"""From the frames of a link to the IP packets in them. Link types are tcpdump's.

dpkt's classes would take most of the time of reading, and do not open Wi-Fi's aggregates.
"""

import struct
from collections.abc import Callable, Sequence

RAW_IP = 101
Packets = Sequence[bytes]

_IP = (b"\x08\x00", b"\x86\xdd")
_VLAN = (b"\x81\x00", b"\x88\xa8", b"\x91\x00", b"\x92\x00")
_PPPOE, _MPLS = b"\x88\x64", (b"\x88\x47", b"\x88\x48")
_ISL = (b"\x01\x00\x0c\x00\x00", b"\x03\x00\x0c\x00\x00")
_SNAP = b"\xaa\xaa\x03\x00\x00"


class UnreadableError(Exception):
    """A frame that may hold IP. The message says why it cannot be read, after 'frames'."""


def _typed(kind: bytes, frame: bytes, at: int) -> Packets:
    """What follows an EtherType."""
    while kind in _VLAN:
        kind, at = frame[at + 2 : at + 4], at + 4
    if kind in _IP:
        return (frame[at:],)
    if kind == _PPPOE:
        return _ppp(frame[at + 6 :])
    if kind in _MPLS:
        while not frame[at + 2] & 1:
            at += 4
        # A pseudowire carries Ethernet, after a control word.
        return _ethernet(frame[at + 8 :]) if frame[at + 4] < 0x10 else (frame[at + 4 :],)
    return _typed(frame[at + 6 : at + 8], frame, at + 8) if frame.startswith(_SNAP, at) else ()


def _ethernet(frame: bytes) -> Packets:
    at = 26 * frame.startswith(_ISL)
    return _typed(frame[at + 12 : at + 14], frame, at + 14)


def _ppp(frame: bytes) -> Packets:
    """The address, the control byte and the protocol's first byte may each be left out."""
    frame = frame.removeprefix(b"\xff\x03").removeprefix(b"\0")
    return (frame[1:],) if frame[0] in (0x21, 0x57) else ()


def _wifi(frame: bytes) -> Packets:
    control, flags = frame[:2]
    if control & 0x4C != 0x08:  # No data.
        return ()
    if flags & 0x04 or frame[22] & 0x0F:
        raise UnreadableError("that are 802.11 fragments")
    at, is_aggregate = 24 + 6 * (flags & 3 == 3), False
    if control & 0x80:  # With quality of service.
        at, is_aggregate = at + 2 + 4 * (flags >> 7), bool(frame[at] & 0x80)
    # Padding, a mesh header or what is left of an encryption header may come first.
    first = at + 14 * is_aggregate
    if (at := frame.find(_SNAP, first, first + 32)) < 0:
        if flags & 0x40:
            raise UnreadableError("of encrypted Wi-Fi")
        return ()
    packets = list[bytes]()
    while frame.startswith(_SNAP, at):
        size = int.from_bytes(frame[at - 2 : at]) if is_aggregate else len(frame)
        packets += _typed(b"", frame[at : at + size], 0)
        at += 14 + size + -(14 + size) % 4
    return packets


def _radiotap(frame: bytes) -> Packets:
    size, present = struct.unpack_from("<2xHI", frame)
    at = 8
    while frame[at - 1] & 0x80:
        at += 4
    if present & 1:
        at += -at % 8 + 8
    if present & 2 and frame[at] & 0x40:
        raise UnreadableError("that failed their check sequence")
    return _wifi(frame[size:])


def _ppi(frame: bytes) -> Packets:
    size, link = struct.unpack_from("<2xHI", frame)
    return _wifi(frame[size:]) if link == 105 else _ethernet(frame[size:])


def _prism(frame: bytes) -> Packets:
    """Its length is in the byte order of the machine that captured."""
    return _wifi(frame[min(int.from_bytes(frame[4:8]), int.from_bytes(frame[4:8], "little")) :])


LINKS: dict[int, Callable[[bytes], Packets]] = {
    1: _ethernet,
    113: lambda frame: _typed(frame[14:16], frame, 16),  # Linux cooked
    276: lambda frame: _typed(frame[:2], frame, 20),
    **dict.fromkeys((0, 108), lambda frame: (frame[4:],)),  # BSD loopback
    **dict.fromkeys((12, 14, RAW_IP, 228, 229), lambda frame: (frame,)),
    **dict.fromkeys((9, 50), _ppp),
    51: lambda frame: _ppp(frame[6:]),  # PPPoE
    204: lambda frame: _ppp(frame[1:]),  # with its direction
    105: _wifi,
    **dict.fromkeys((119, 163), _prism),
    127: _radiotap,
    192: _ppi,
}
