"""Capture files built byte by byte, without avqa and without dpkt."""

import struct
from functools import reduce
from operator import xor
from pathlib import Path

# For each kind of link: its type, and its header for an EtherType.
LINKS = {
    "ethernet": (1, lambda kind: bytes(12) + kind),
    "vlan": (1, lambda kind: bytes(12) + b"\x88\xa8\0\5\x81\0\0\7" + kind),
    "cooked": (113, lambda kind: bytes(14) + kind),
    "cooked2": (276, lambda kind: kind + bytes(18)),
    "raw": (101, lambda kind: b""),
    "loopback": (0, lambda kind: b"\2\0\0\0"),
    "check sequence": (0x24000001, lambda kind: bytes(12) + kind),
    "isl": (1, lambda kind: b"\1\0\x0c" + bytes(35) + kind),
    "mpls": (1, lambda kind: bytes(12) + b"\x88\x47\0\1\0\x40\0\2\1\x40"),
    "pppoe": (1, lambda kind: bytes(12) + b"\x88\x64" + bytes(6) + _PPP[kind]),
    "ppp": (9, lambda kind: _PPP[kind]),
    "ppp in hdlc": (9, lambda kind: b"\xff\3" + _PPP[kind][1:]),
    "wifi": (105, lambda kind: b"\x08\3" + bytes(28) + SNAP + kind),
    "radiotap": (127, lambda kind: RADIOTAP + b"\x88\1" + bytes(24) + SNAP + kind),
}
_PPP = {b"\x08\x00": b"\0\x21", b"\x86\xdd": b"\0\x57"}
SNAP = b"\xaa\xaa\3\0\0\0"
RADIOTAP = struct.pack("<HHIQB", 0, 17, 3, 2**62 + 64, 0x10)


HOSTS = bytes([192, 0, 2, 1, 192, 0, 2, 2])


def udp(payload, port=5004):
    return struct.pack(">4H", 4000, port, 8 + len(payload), 0) + payload


def ip(data, version=4, protocol=17, fragment=None):
    """`fragment` is an identifier, an offset, and whether more follows."""
    name, offset, more = fragment or (0, 0, False)
    if version == 4:
        place = more << 13 | offset // 8
        return (
            struct.pack(">BxHHHBBxx", 0x45, 20 + len(data), name, place, 64, protocol)
            + HOSTS
            + data
        )
    if fragment:
        data, protocol = struct.pack(">BxHI", protocol, offset | more, name) + data, 44
    data = bytes([protocol, 0, 1, 4, 0, 0, 0, 0]) + data  # Hop-by-hop options.
    return (
        struct.pack(">IHBB", 6 << 28, len(data), 0, 64)
        + (b"\x20\x01\x0d\xb8" + bytes(12)) * 2
        + data
    )


def framed(packet, link="ethernet"):
    return LINKS[link][1](b"\x86\xdd" if packet[0] >> 4 == 6 else b"\x08\x00") + packet


def frame_around(payload, link="ethernet", version=4, port=5004):
    return framed(ip(udp(payload, port), version), link)


def segment(data, sequence, flags=0x10, port=40000):
    return framed(
        ip(
            struct.pack(">HHIIBBHI", 554, port, sequence % 2**32, 0, 0x50, flags, 9, 0) + data,
            protocol=6,
        )
    )


def block(kind, body, order="<"):
    """Of pcapng."""
    body += bytes(-len(body) % 4)
    size = struct.pack(order + "I", len(body) + 12)
    return struct.pack(order + "I", kind) + size + body + size


def section(order="<"):
    return block(0x0A0D0D0A, struct.pack(order + "IHHq", 0x1A2B3C4D, 1, 0, -1), order)


def write_pcap(path, frames, link="ethernet", times_s=None):
    frames = list(frames)
    timed = zip(frames, (round(t * 1e6) for t in times_s or [0] * len(frames)), strict=True)
    if str(path).endswith("ng"):
        content = section() + block(1, struct.pack("<HHI", LINKS[link][0] & 0xFFFF, 0, 65535))
        records = (block(6, struct.pack("<5I", 0, 0, t, len(f), len(f)) + f) for f, t in timed)
    else:
        content = struct.pack("<IHH4I", 0xA1B2C3D4, 2, 4, 0, 0, 65535, LINKS[link][0])
        records = (struct.pack("<4I", *divmod(t, 10**6), len(f), len(f)) + f for f, t in timed)
    Path(path).write_bytes(content + b"".join(records))
    return path


def capture(payloads, path="c.pcap", times_s=None):
    return write_pcap(path, map(frame_around, payloads), times_s=times_s)


def changed(packet, type=None, number=None, timestamp=None, ssrc=None, payload=None):
    """An RTP packet with other fields."""
    flags, old_type, *old = struct.unpack_from(">BBHII", packet)
    new = (a if b is None else b for a, b in zip(old, (number, timestamp, ssrc), strict=True))
    fields = (value % 2**bits for value, bits in zip(new, (16, 32, 32), strict=True))
    type = old_type if type is None else old_type & 0x80 | type
    return struct.pack(">BBHII", flags, type, *fields) + (
        packet[12:] if payload is None else payload
    )


def renumbered(packets, first=0):
    return [changed(packet, number=first + index) for index, packet in enumerate(packets)]


def timestamp_of(packet):
    return int.from_bytes(packet[4:8])


def units_in(path):
    """Those of an Annex B file, without the delimiters, which RTP does not carry."""
    units = (unit.rstrip(b"\0") for unit in Path(path).read_bytes().split(b"\0\0\1")[1:])
    return [unit for unit in units if not (len(unit) < 4 and unit[0] in (0x09, 0x46))]


def udp_payloads(path):
    """Of a little-endian pcap file with Ethernet and IPv4."""
    content, at, payloads = Path(path).read_bytes(), 24, []
    while at < len(content):
        size = struct.unpack_from("<I", content, at + 8)[0]
        payloads.append(content[at + 16 + 42 : at + 16 + size])
        at += 16 + size
    return payloads


def fragments(packet, name, version=4, size=128):
    data = udp(packet)
    places = range(0, len(data), size)
    return [
        framed(ip(data[at : at + size], version, fragment=(name, at, at + size < len(data))))
        for at in places
    ]


def with_resends(packets, lost, spare=(), first=0):
    sent = []
    for index, packet in enumerate(packets):
        sent += [packet] * (index not in lost)
        if index - 5 in (*lost, *spare):
            old, first = packets[index - 5], first + 1
            sent.append(changed(old, 97, first, ssrc=2, payload=old[2:4] + old[12:]))
    return sent


def in_red(packet, *copies):
    heads = (
        bytes([0x80 | copy[1]])
        + (timestamp_of(packet) - timestamp_of(copy) << 10 | len(copy) - 12).to_bytes(3)
        for copy in copies
    )
    bodies = (each[12:] for each in (*copies, packet))
    return changed(packet, 116, payload=b"".join((*heads, bytes([packet[1] & 0x7F]), *bodies)))


def xor_of(parts):
    size = max(map(len, parts))
    return reduce(xor, (int.from_bytes(part.ljust(size, b"\0")) for part in parts)).to_bytes(size)


def ulpfec(group, mask_bytes=2):
    head = xor_of([p[:2] + p[4:8] + (len(p) - 12).to_bytes(2) for p in group])
    body, base = xor_of([packet[12:] for packet in group]), int.from_bytes(group[0][2:4])
    mask = sum(1 << 8 * mask_bytes - 1 - (int.from_bytes(p[2:4]) - base) % 2**16 for p in group)
    first = bytes([head[0] & 0x3F | 0x40 * (mask_bytes == 6), head[1]])
    return (
        first + group[0][2:4] + head[2:] + len(body).to_bytes(2) + mask.to_bytes(mask_bytes) + body
    )


def pieces(data, size):
    return [data[at : at + size] for at in range(0, len(data), size)]


def unframed(path):
    """The packets that rtpstreampay has written."""
    data, at, packets = Path(path).read_bytes(), 0, []
    while at < len(data):
        packets.append(data[at + 2 : (at := at + 2 + int.from_bytes(data[at : at + 2]))])
    return packets
