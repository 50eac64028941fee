import gzip
import random
import struct
from pathlib import Path

import pytest

from avqa.network.capture import files
from avqa.network.capture import fragments as reassembly
from tests.captures import (
    HOSTS,
    LINKS,
    RADIOTAP,
    SNAP,
    block,
    capture,
    fragments,
    frame_around,
    framed,
    ip,
    section,
    udp,
    write_pcap,
)
from tests.helpers import messages


@pytest.mark.parametrize("link", LINKS)
@pytest.mark.parametrize(("version", "name"), [(4, "c.pcap"), (6, "c.pcapng")])
def test_each_link_layer(packets, whole, link, version, name):
    frames = [frame_around(packet, link, version) + b"FCS!" for packet in packets]
    assert whole(write_pcap(name, frames, link))["skipped"] == {}


def test_wifi_aggregates_are_opened_and_unusable_frames_are_named(packets, whole):
    def part(packet):
        body = SNAP + b"\x08\0" + ip(udp(packet))
        return bytes(12) + len(body).to_bytes(2) + body + bytes(-(14 + len(body)) % 4)

    header = b"\x88\1" + bytes(22) + b"\x80\0"
    frames = [
        RADIOTAP + header + b"".join(map(part, packets[at : at + 3]))
        for at in range(0, len(packets), 3)
    ]
    beacon, sealed = RADIOTAP + b"\x80\0" + bytes(40), RADIOTAP + b"\x08\x41" + bytes(99)
    spoilt = RADIOTAP[:-1] + b"\x50" + header + part(packets[0][:-3] + b"bad")
    assert whole(write_pcap("c.pcap", [beacon, sealed, spoilt, *frames], "radiotap"))[
        "skipped"
    ] == {
        "frames without IP": 1,
        "frames of encrypted Wi-Fi": 1,
        "frames that failed their check sequence": 1,
    }


@pytest.mark.parametrize("order", "<>")
def test_each_pcapng_interface_has_its_own_link_and_clock(packets, whole, order):
    def interface(link, *options):
        return block(1, struct.pack(order + "HHI", link, 0, 0) + b"".join(options), order)

    nanoseconds, binary = (struct.pack(order + "HHB3x", 9, 1, unit) for unit in (9, 0x8A))
    later = struct.pack(order + "HHq", 14, 8, 100)
    content = (
        section("<>"[order == "<"]) + section(order) + interface(1) + interface(101, nanoseconds)
    )
    content += interface(113, binary, later) + interface(189) + block(5, bytes(12), order)
    for number, packet in enumerate(packets):
        index, time_s = (len(packets) - 1 - number) % 3, 1000 + number / 8
        frame = frame_around(packet, ("ethernet", "raw", "cooked")[index])
        ticks = int((time_s * 1e6, time_s * 1e9, (time_s - 100) * 1024)[index])
        head = struct.pack(order + "5I", index, *divmod(ticks, 2**32), len(frame), len(frame))
        content += block(6, head + frame, order)
    Path("c.pcapng").write_bytes(
        content + block(6, struct.pack(order + "5I", 3, 0, 0, 4, 4) + b"USB!", order)
    )
    report = whole("c.pcapng")
    assert report["flows"][0]["seconds"] == (len(packets) - 1) / 8
    assert "1 frame of link type 189" in report["warnings"][0]


def test_simple_packet_blocks(packets, whole):
    blocks = (block(3, struct.pack("<I", len(f)) + f) for f in map(frame_around, packets))
    Path("c.pcapng").write_bytes(
        section() + block(1, struct.pack("<HHI", 1, 0, 0)) + b"".join(blocks)
    )
    assert whole("c.pcapng")["flows"][0]["jitter_ms"] is None


def test_rtpdump(packets, whole):
    content = b"#!rtpplay1.0 192.0.2.9/6000\n" + struct.pack(">II4sHH", 5, 0, bytes(4), 0, 0)
    content += struct.pack(">HHI", 16, 0, 0) + b"\x80\xc9\0\1SSRC"
    content += b"".join(
        struct.pack(">HHI", 8 + len(p), len(p), 10 * n) + p for n, p in enumerate(packets)
    )
    Path("c.rtp").write_bytes(content)
    report = whole("c.rtp")
    (flow,) = report["flows"]
    assert (flow["destination"], flow["seconds"]) == ("192.0.2.9:6000", (len(packets) - 1) / 100)
    assert report["skipped"] == {"packets of RTCP": 1}


@pytest.mark.parametrize("name", ["c.pcap", "c.pcapng"])
def test_gzip_is_unpacked_as_far_as_it_goes_and_up_to_a_limit(
    cli, packets, whole, name, monkeypatch
):
    packed = gzip.compress(Path(capture(packets, name)).read_bytes())
    Path("c.gz").write_bytes(packed)
    whole("c.gz")
    Path("c.gz").write_bytes(packed[:-300])
    assert "cut short" in messages(cli.json("inspect", "c.gz"))
    monkeypatch.setattr(files, "GZIP_LEAST_BYTES", 1 << 20)
    Path("c.gz").write_bytes(gzip.compress(Path(capture([bytes(60000)] * 40, name)).read_bytes()))
    assert "the limit is 200 times" in cli.error("inspect", "c.gz")
    Path("s.gz").write_bytes(gzip.compress(Path("s.264").read_bytes()))
    assert "only captures" in cli.error("inspect", "s.gz")


@pytest.mark.parametrize("version", [4, 6])
def test_fragments_in_any_order_and_twice(packets, whole, version):
    frames = [f for name, packet in enumerate(packets) for f in fragments(packet, name, version)]
    frames += frames[5::7]
    random.Random(version).shuffle(frames)
    report = whole(write_pcap("c.pcap", frames))
    assert (report["flows"][0]["lost"], report["warnings"]) == (0, [])


def test_a_lost_fragment_loses_its_datagram_even_if_the_identifier_comes_again(cli, packets):
    cut = [fragments(packet, 7) for packet in packets]
    assert len(cut[3]) == len(cut[4]) == 4
    for absent in range(4):
        frames = [
            f for n, parts in enumerate(cut) for k, f in enumerate(parts) if (n, k) != (3, absent)
        ]
        times_s = [31 * (index >= sum(map(len, cut[:4])) - 1) for index in range(len(frames))]
        report = cli.json("inspect", write_pcap("c.pcap", frames, times_s=times_s))
        assert report["flows"][0]["lost"] == 1
        assert "3 IP fragments of incomplete datagrams" in report["warnings"][0]


def test_waiting_fragments_are_bounded(cli, packets, monkeypatch):
    monkeypatch.setattr(reassembly, "MOST_HELD_BYTES", 1 << 20)
    frames = (fragments(bytes(9000), name, size=8000)[0] for name in range(200))
    assert "over 1 MB of IP fragments" in cli.error("inspect", write_pcap("c.pcap", frames))


def test_a_refusal_lists_what_the_capture_holds(cli):
    frames = [
        bytes(12) + b"\x08\x06" + bytes(28),
        frame_around(b"name?"),
        framed(ip(bytes(30), protocol=47)),
    ]
    said = cli.error("inspect", write_pcap("c.pcap", frames))
    assert (
        "only 1 frame without IP; 1 datagram with neither RTP nor MPEG-TS; 1 packet of GRE" in said
    )


@pytest.mark.parametrize("way", [1, -1])
def test_a_mirror_port_with_few_identifiers_splices_nothing(gops, whole, way):
    frames = (
        f for n, packet in enumerate(gops) for f in fragments(packet, n % 8)[::way] for _ in "ab"
    )
    assert whole(write_pcap("c.pcap", frames))["warnings"] == []


@pytest.mark.parametrize("way", [1, -1])
@pytest.mark.parametrize("absent", range(4))
def test_a_leftover_fragment_spoils_no_later_datagram(cli, gops, way, absent):
    cut = [fragments(packet, number % 8)[::way] for number, packet in enumerate(gops)]
    at = next(at for at in range(20, len(cut)) if len(gops[at]) == len(gops[at + 8]) > 400)
    del cut[at][absent]
    cli.json("drop", write_pcap("c.pcap", (f for parts in cut for f in parts)), "-o", "got.264")
    cli.json("drop", capture(gops[:at] + gops[at + 1 :]), "-o", "right.264")
    assert Path("got.264").read_bytes() == Path("right.264").read_bytes()


def test_a_checksum_tells_two_datagrams_of_one_identifier_apart(cli, gops):
    def checked(packet, name):
        """RFC 768: the sum of all words is 0 modulo 65535."""
        data = udp(packet)
        words = HOSTS + b"\0\x11" + data[4:6] + data + bytes(len(data) % 2)
        data = data[:6] + (65535 - int.from_bytes(words) % 65535).to_bytes(2) + data[8:]
        places = range(0, len(data), 256)
        return [
            framed(ip(data[at : at + 256], fragment=(name, at, at + 256 < len(data))))
            for at in places
        ]

    first, second = [at for at, packet in enumerate(gops) if len(packet) == 472][8:40:31]
    cut = [
        checked(packet, first if number == second else number) for number, packet in enumerate(gops)
    ]
    del cut[first][0]
    cli.json("drop", write_pcap("c.pcap", (f for parts in cut for f in parts)), "-o", "got.264")
    cli.json("drop", capture(gops[:first] + gops[first + 1 :]), "-o", "right.264")
    assert Path("got.264").read_bytes() == Path("right.264").read_bytes()
