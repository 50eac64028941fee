"""From frames to UDP datagrams and TCP segments, with IP fragments put together."""

import ipaddress
import struct
from collections import OrderedDict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from avqa.errors import AvqaError
from avqa.network.capture.files import Frame
from avqa.network.capture.links import LINKS, UnreadableError
from avqa.network.capture.skipped import Skipped

WAIT_S, WAIT_FRAGMENTS, MOST_HELD_BYTES = 30, 32768, 64 << 20
"""A datagram is given up after that time, or after so many fragments, as identifiers come again."""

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
    fragments = _Fragments(name, skipped)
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
    packet: bytes, time_s: float, fragments: "_Fragments", skipped: Skipped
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


@dataclass(slots=True)
class _Partial:
    time_s: float
    ordinal: int
    pieces: dict[int, bytes] = field(default_factory=dict)
    held: int = 0
    size: int | None = None


class _Fragments:
    def __init__(self, name: str, skipped: Skipped) -> None:
        self._name, self._skipped = name, skipped
        self._open = OrderedDict[object, _Partial]()
        self._whole = OrderedDict[object, set[int]]()  # The hashes of the latest ones' pieces.
        self._count = self._held = 0

    def add(self, key: object, time_s: float, offset: int, data: bytes, *, is_last: bool) -> bytes:
        """The datagram that this fragment completes, if it does."""
        self._count += 1
        while self._open and self._is_stale(next(iter(self._open.values())), time_s):
            self._give_up(next(iter(self._open)))
        partial = self._open.get(key)
        if partial and (known := partial.pieces.get(offset)):
            if known.startswith(data):
                self._skipped.harmless["IP fragment", "that came twice"] += 1
                return b""
            if not data.startswith(known):  # The identifier has been used again.
                self._give_up(key)
        partial = self._open.setdefault(key, _Partial(time_s, self._count))
        growth = len(data) - len(partial.pieces.get(offset, b""))
        partial.pieces[offset], partial.held = data, partial.held + growth
        partial.size = offset + len(data) if is_last else partial.size
        self._held += growth
        if self._held > MOST_HELD_BYTES:
            raise AvqaError(
                f"{self._name}: has over {MOST_HELD_BYTES >> 20} MB of IP fragments that wait for "
                "the rest of their datagrams, which is the limit; filter the capture"
            )
        return self._complete(key, partial)

    def _complete(self, key: object, partial: _Partial) -> bytes:
        if partial.size is None or partial.held < partial.size:
            return b""
        whole = bytearray()
        for offset, piece in sorted(partial.pieces.items()):
            if offset > len(whole):
                return b""
            whole += piece[len(whole) - offset :]
        self._held -= self._open.pop(key).held
        self._whole[key] = set(map(hash, partial.pieces.values()))
        if len(self._whole) > 2 * WAIT_FRAGMENTS:
            self._whole.popitem(last=False)
        return bytes(whole[: partial.size])

    def _is_stale(self, partial: _Partial, time_s: float) -> bool:
        return time_s - partial.time_s > WAIT_S or self._count - partial.ordinal > WAIT_FRAGMENTS

    def _give_up(self, key: object) -> None:
        partial = self._open.pop(key)
        self._held -= partial.held
        if set(map(hash, partial.pieces.values())) <= self._whole.get(key, set()):
            self._skipped.harmless["IP fragment", "that came twice"] += len(partial.pieces)
        else:
            self._skipped.doubtful["IP fragment", "of incomplete datagrams"] += len(partial.pieces)

    def close(self) -> None:
        for key in list(self._open):
            self._give_up(key)
