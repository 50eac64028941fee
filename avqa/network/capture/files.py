"""The frames in a pcap, pcapng or rtpdump file, which may be packed with gzip.

dpkt's readers take every interface of a pcapng file to be like the first, so they are not used.
"""

import gzip
import ipaddress
import struct
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from pathlib import Path

import dpkt

from avqa.errors import AvqaError
from avqa.network.capture.links import RAW_IP
from avqa.support.monitor import Monitor, plural

Frame = tuple[int, float, bytes]
"""The link type, the time in seconds, and the bytes."""

GZIP = b"\x1f\x8b\x08"
GZIP_RATIO, GZIP_LEAST_BYTES = 200, 256 << 20
"""A packed file may unpack to that many times its size, or to so many bytes if that is more."""

_PCAPNG, _RTPDUMP = b"\n\r\r\n", b"#!rtpplay1.0 "
_PCAPS = {  # The byte order, the ticks in a second, and the spare bytes in a record's header.
    struct.pack(order + "I", magic): (order, ticks, spare)
    for order in "<>"
    for magic, ticks, spare in (
        (0xA1B2C3D4, 10**6, 4),
        (0xA1B23C4D, 10**9, 4),
        (0xA1B2CD34, 10**6, 12),
    )
}
_INTERFACE, _OLD_PACKET, _SIMPLE_PACKET, _PACKET = 1, 2, 3, 6
_MOST_RECORD_BYTES = 16 << 20

Read = Callable[[int], bytes]


class _CorruptError(Exception):
    pass


def is_capture(head: bytes) -> bool:
    """By the first bytes of a file."""
    if head.startswith(GZIP):
        with suppress(zlib.error):
            head = zlib.decompressobj(wbits=31).decompress(head, len(_RTPDUMP))
    return head.startswith((_PCAPNG, _RTPDUMP, *_PCAPS))


def read_frames(path: Path, name: str, monitor: Monitor) -> Iterator[Frame]:
    """In the file's order. A corrupt file is read as far as it goes."""
    count = 0
    with path.open("rb", buffering=1 << 18) as file:
        is_packed = file.read(len(GZIP)) == GZIP
        file.seek(0)
        read = _unpacking(gzip.GzipFile(fileobj=file), path, name) if is_packed else file.read
        try:
            magic = read(4)
            reader = _pcapng if magic == _PCAPNG else _pcap if magic in _PCAPS else _rtpdump
            for frame in reader(read, magic):
                count += 1
                yield frame
        except (_CorruptError, struct.error, EOFError, zlib.error, gzip.BadGzipFile):
            if not count:
                raise AvqaError(f"{name}: is a capture, but a corrupt one") from None
            monitor.warn(f"{name}: is cut short or corrupt after {plural(count, 'packet')}")


def _unpacking(file: gzip.GzipFile, path: Path, name: str) -> Read:
    most, done = max(GZIP_RATIO * path.stat().st_size, GZIP_LEAST_BYTES), 0

    def read(size: int) -> bytes:
        nonlocal done
        done += len(data := file.read(size))
        if done > most:
            raise AvqaError(
                f"{name}: unpacks to over {most >> 20:,} MB, and the limit is {GZIP_RATIO} times "
                f"a file's size or {GZIP_LEAST_BYTES >> 20} MB; unpack it with gunzip"
            )
        return data

    return read


def _exactly(read: Read, size: int) -> bytes:
    if not 0 <= size <= _MOST_RECORD_BYTES or len(data := read(size)) < size:
        raise _CorruptError
    return data


def _pcap(read: Read, magic: bytes) -> Iterator[Frame]:
    order, ticks, spare = _PCAPS[magic]
    # The upper half tells of check sequences, which lie past the length that IP states.
    link = struct.unpack(order + "16xI", read(20))[0] & 0xFFFF
    unpack = struct.Struct(f"{order}III{spare}x").unpack
    while header := read(12 + spare):
        seconds, part, size = unpack(header)
        yield link, seconds + part / ticks, _exactly(read, size)


def _pcapng(read: Read, magic: bytes) -> Iterator[Frame]:
    order, interfaces, time_s, head = "<", list[tuple[int, int, int, int]](), 0.0, magic + read(8)
    while head:
        if head.startswith(_PCAPNG):
            order, interfaces = "<" if head[8:] == b"\x4d\x3c\x2b\x1a" else ">", []
        kind, size, first = struct.unpack(order + "III", head)
        body = _exactly(read, size - 12)  # From the block's fourth word on.
        if body and body[-4:] != head[4:8]:
            raise _CorruptError
        if kind == _INTERFACE:
            interfaces.append(_interface(head[8:] + body[:-4], order))
        elif kind in (_PACKET, _OLD_PACKET):
            index = first if kind == _PACKET else struct.unpack_from(order + "H", head, 8)[0]
            high, low, kept = struct.unpack_from(order + "III", body)
            if index >= len(interfaces):
                raise _CorruptError
            link, _, ticks, offset_s = interfaces[index]
            time_s = (high << 32 | low) / ticks + offset_s
            yield link, time_s, body[16 : 16 + kept]
        elif kind == _SIMPLE_PACKET:  # It has no time of its own.
            if not interfaces:
                raise _CorruptError
            link, snap, _, _ = interfaces[0]
            yield link, time_s, body[: min(first, snap or first, len(body) - 4)]
        head = read(12)


def _interface(body: bytes, order: str) -> tuple[int, int, int, int]:
    """Its link type, its snap length, the ticks in a second, and the seconds to add."""
    link, snap = struct.unpack_from(order + "H2xI", body)
    ticks, offset_s, at = 10**6, 0, 8
    while at + 4 < len(body):
        code, size = struct.unpack_from(order + "HH", body, at)
        if code == 9:
            ticks = (2 if body[at + 4] & 0x80 else 10) ** (body[at + 4] & 0x7F)
        elif code == 14:
            (offset_s,) = struct.unpack_from(order + "q", body, at + 4)
        at += 4 + size + -size % 4
    return link, snap, ticks, offset_s


def _rtpdump(read: Read, magic: bytes) -> Iterator[Frame]:
    """It keeps only UDP payloads, so the headers are made up from what it says of the session."""
    line = magic + bytes(_line(read))
    host, _, port = line.removeprefix(_RTPDUMP).decode("latin-1").strip().rpartition("/")
    destination, to_port = bytes(4), int(port) % 2**16 if port.isdecimal() else 0
    with suppress(ValueError):
        destination = ipaddress.IPv4Address(host).packed
    start_s, start_us, source, from_port = struct.unpack(">II4sH2x", read(16))
    while header := read(8):
        size, whole, ms = struct.unpack(">HHI", header)
        data = _exactly(read, size - 8)
        whole = min(max(whole, len(data)), 0xFFFF - 28)
        ip = struct.pack(">BxH5xB2x4s4s", 0x45, 28 + whole, 17, source, destination)
        udp = struct.pack(">HHH2x", from_port, to_port, 8 + whole)
        yield RAW_IP, start_s + start_us / 1e6 + ms / 1e3, ip + udp + data


def _line(read: Read) -> Iterator[int]:
    for _ in range(300):
        if (byte := _exactly(read, 1)) == b"\n":
            return
        yield byte[0]
    raise _CorruptError


def write_capture(path: Path, datagrams: Iterable[tuple[float, bytes]]) -> None:
    """A pcap file of timed datagrams, between two addresses that are reserved for examples."""
    with path.open("wb") as file:
        writer = dpkt.pcap.Writer(file, snaplen=65600)
        for time_s, data in datagrams:
            udp = dpkt.udp.UDP(sport=5004, dport=5004, ulen=8 + len(data), data=data)
            ip = dpkt.ip.IP(src=bytes([192, 0, 2, 1]), dst=bytes([192, 0, 2, 2]), p=17, data=udp)
            writer.writepkt(bytes(dpkt.ethernet.Ethernet(data=ip)), time_s)
