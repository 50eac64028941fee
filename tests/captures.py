"""Capture files built byte by byte, without avqa and without dpkt."""

import struct
from pathlib import Path

# For each kind of link: its type, and its header for an EtherType.
LINKS = {
    "ethernet": (1, lambda kind: bytes(12) + kind),
    "vlan": (1, lambda kind: bytes(12) + b"\x88\xa8\0\5\x81\0\0\7" + kind),
    "cooked": (113, lambda kind: bytes(14) + kind),
    "cooked2": (276, lambda kind: kind + bytes(18)),
    "raw": (101, lambda kind: b""),
    "loopback": (0, lambda kind: b"\2\0\0\0"),
}


def frame_around(payload, link="ethernet", version=4, port=5004):
    udp = struct.pack(">4H", 4000, port, 8 + len(payload), 0) + payload
    if version == 6:
        ip = struct.pack(">IHBB", 6 << 28, len(udp), 17, 64) + (b"\x20\x01\x0d\xb8" + bytes(12)) * 2
        return LINKS[link][1](b"\x86\xdd") + ip + udp
    ip = struct.pack(">BBHIBBH", 0x45, 0, 20 + len(udp), 0, 64, 17, 0) + bytes([192, 0, 2, 1] * 2)
    return LINKS[link][1](b"\x08\x00") + ip + udp


def write_pcap(path, frames, link="ethernet"):
    def block(kind, body):
        body += bytes(-len(body) % 4)
        return struct.pack("<II", kind, len(body) + 12) + body + struct.pack("<I", len(body) + 12)

    if str(path).endswith("ng"):
        content = block(0x0A0D0D0A, struct.pack("<IHHq", 0x1A2B3C4D, 1, 0, -1))
        content += block(1, struct.pack("<HHI", LINKS[link][0], 0, 65535))
        records = (block(6, struct.pack("<5I", 0, 0, 0, len(f), len(f)) + f) for f in frames)
    else:
        content = struct.pack("<IHH4I", 0xA1B2C3D4, 2, 4, 0, 0, 65535, LINKS[link][0])
        records = (struct.pack("<4I", 0, 0, len(f), len(f)) + f for f in frames)
    Path(path).write_bytes(content + b"".join(records))
    return path


def udp_payloads(path):
    """Of a little-endian pcap file with Ethernet and IPv4."""
    content, at, payloads = Path(path).read_bytes(), 24, []
    while at < len(content):
        size = struct.unpack_from("<I", content, at + 8)[0]
        payloads.append(content[at + 16 + 42 : at + 16 + size])
        at += 16 + size
    return payloads
