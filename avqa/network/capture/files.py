"""The UDP datagrams in a pcap or pcapng file."""

import ipaddress
import struct
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple

import dpkt

from avqa.errors import AvqaError
from avqa.network.capture.links import LINKS, is_fragment
from avqa.support.monitor import Monitor, plural

_PCAPNG = b"\n\r\r\n"
CAPTURE_SIGNATURES = (
    _PCAPNG,
    *(m[::way] for m in (b"\xa1\xb2\xc3\xd4", b"\xa1\xb2\x3c\x4d") for way in (1, -1)),
)
_DPKT_ERRORS = (dpkt.Error, ValueError, LookupError, AttributeError, TypeError, struct.error)


class Datagram(NamedTuple):
    route: tuple[bytes, int, bytes, int]
    """The source's address and port, then the destination's."""
    time_s: float
    data: bytes
    is_cut: bool
    """Whether the capture kept only its start."""


def endpoint(address: bytes, port: int) -> str:
    """'192.0.2.1:5004' or '[2001:db8::1]:5004'."""
    text = ipaddress.ip_address(address)
    return f"{text}:{port}" if text.version == 4 else f"[{text}]:{port}"


def read_datagrams(path: Path, name: str, monitor: Monitor) -> Iterator[Datagram]:
    """In the file's order. A corrupt file is read as far as it goes."""
    records = fragments = 0
    with path.open("rb") as file:
        try:
            is_ng = file.read(4) == _PCAPNG
            file.seek(0)
            reader = (dpkt.pcapng.Reader if is_ng else dpkt.pcap.Reader)(file)
            if (unwrap := LINKS.get(reader.datalink())) is None:
                raise AvqaError(f"{name}: link type {reader.datalink()} is not one that avqa reads")
            for time_s, frame in reader:
                records += 1
                try:
                    ip = unwrap(frame)
                    udp = ip.data
                except _DPKT_ERRORS:
                    continue
                if is_fragment(ip):
                    fragments += 1
                elif isinstance(udp, dpkt.udp.UDP):
                    route, data = (ip.src, udp.sport, ip.dst, udp.dport), bytes(udp.data)
                    size = udp.ulen - 8 if udp.ulen >= 8 else len(data)
                    yield Datagram(route, float(time_s), data[:size], len(data) < size)
        except (*_DPKT_ERRORS, MemoryError):
            if not records:
                raise AvqaError(f"{name}: is a capture, but a corrupt one") from None
            monitor.warn(f"{name}: is cut short or corrupt after {plural(records, 'packet')}")
    if fragments:
        monitor.warn(f"{name}: left out {plural(fragments, 'IP fragment')}; they count as lost")


def write_capture(path: Path, datagrams: Iterable[tuple[float, bytes]]) -> None:
    """A pcap file of timed datagrams, between two addresses that are reserved for examples."""
    with path.open("wb") as file:
        writer = dpkt.pcap.Writer(file, snaplen=65600)
        for time_s, data in datagrams:
            udp = dpkt.udp.UDP(sport=5004, dport=5004, ulen=8 + len(data), data=data)
            ip = dpkt.ip.IP(src=bytes([192, 0, 2, 1]), dst=bytes([192, 0, 2, 2]), p=17, data=udp)
            writer.writepkt(bytes(dpkt.ethernet.Ethernet(data=ip)), time_s)
