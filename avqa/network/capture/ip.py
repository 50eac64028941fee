"""From frames to UDP datagrams and TCP segments."""

import ipaddress
import struct
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from avqa.network.capture.files import Frame
from avqa.network.capture.fragments import Fragments
from avqa.network.capture.links import LINKS, UnreadableError
from avqa.network.capture.skipped import Skipped

_TCP, _UDP, _FRAGMENT, _AUTHENTICATION = 6, 17, 44, 51
_IPV6_OPTIONS = (0, 43, 60, 135, _AUTHENTICATION)
_UNOPENED = {4: "IP in IP", 41: "IP in IP", 47: "GRE", 50: "IPsec"}
_IPV4 = struct.Struct(">BxHHHxB2x4s4s")
_IPV6 = struct.Struct(">4xHBx16s16s")
_UDP_HEADER, _TCP_HEADER = struct.Struct(">HHH2x"), struct.Struct(">HHI4xBB")

Route = tuple[bytes, int, bytes, int]
"""The source's address and port, then the destination's."""


class Datagram(NamedTuple):
    route: Route
    time_s: float
    data: bytes
    is_cut: bool = False
    """Whether the capture kept only its start."""
    is_tcp: bool = False


class Segment(NamedTuple):
    route: Route
    time_s: float
    data: bytes
    sequence: int
    opens: bool


def endpoint(address: bytes, port: int) -> str:
    """'192.0.2.1:5004' or '[2001:db8::1]:5004'."""
    text = ipaddress.ip_address(address)
    return f"{text}:{port}" if text.version == 4 else f"[{text}]:{port}"


def transported(
    frames: Iterable[Frame], name: str, skipped: Skipped
) -> Iterator[Datagram | Segment]:
    fragments = Fragments(name, skipped)
    for link, time_s, frame in frames:
        try:
            if (unwrap := LINKS.get(link)) is None:
                raise UnreadableError(f"of link type {link}, which avqa does not read")
            if not (packets := unwrap(frame)):
                skipped.harmless["frame", "without IP"] += 1
            for packet in packets:
                if found := _open(packet, time_s, fragments, skipped):
                    yield found
        except UnreadableError as error:
            skipped.doubtful["frame", str(error)] += 1
        except (IndexError, ValueError, RecursionError, struct.error):
            skipped.doubtful["frame", "with malformed or cut headers"] += 1
    fragments.close()


def _open(
    packet: bytes, time_s: float, fragments: Fragments, skipped: Skipped
) -> Datagram | Segment | None:
    # A length of 0 is left by network cards that cut segments themselves.
    if (version := packet[0] >> 4) == 4:
        first, end, identifier, place, protocol, source, destination = _IPV4.unpack_from(packet)
        data = packet[4 * (first & 15) : end or None]
        offset, goes_on = 8 * (place & 0x1FFF), place & 0x2000
    elif version == 6:
        size, protocol, source, destination = _IPV6.unpack_from(packet)
        end = size and size + 40
        protocol, data = _past_options(protocol, packet[40 : end or None])
        identifier = offset = goes_on = 0
        if protocol == _FRAGMENT:
            protocol, place, identifier = struct.unpack_from(">BxHI", data)
            data, offset, goes_on = data[8:], place & ~7, place & 1
    else:
        skipped.harmless["frame", "without IP"] += 1
        return None
    if len(packet) < end and (offset or goes_on or protocol == _TCP):
        skipped.doubtful["packet", "cut short (capture with -s 0)"] += 1
        if offset or goes_on:
            return None
    if offset or goes_on:
        key = source, destination, protocol, identifier
        if not (data := fragments.add(key, time_s, offset, data, is_last=not goes_on)):
            return None
    protocol, data = _past_options(protocol, data) if version == 6 else (protocol, data)
    if protocol == _UDP:
        from_port, to_port, size = _UDP_HEADER.unpack_from(data)
        route = source, from_port, destination, to_port
        return Datagram(route, time_s, data[8 : size if size >= 8 else 65535], len(data) < size)
    if protocol == _TCP:
        from_port, to_port, sequence, words, flags = _TCP_HEADER.unpack_from(data)
        route = source, from_port, destination, to_port
        return Segment(route, time_s, data[4 * (words >> 4) :], sequence, bool(flags & 2))
    skipped.harmless["packet", f"of {_UNOPENED.get(protocol, 'neither UDP nor TCP')}"] += 1
    return None


def _past_options(protocol: int, data: bytes) -> tuple[int, bytes]:
    while protocol in _IPV6_OPTIONS:
        size = 8 + data[1] * (4 if protocol == _AUTHENTICATION else 8)
        protocol, data = data[0], data[size:]
    return protocol, data
