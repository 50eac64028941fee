import base64
import random
from pathlib import Path

import pytest

from avqa.network.capture import tcp
from tests.captures import capture, changed, frame_around, renumbered, segment, units_in, write_pcap
from tests.helpers import PAN, column, messages, psnr_of

REPLY = b"RTSP/1.0 200 OK\r\nCSeq: 7\r\nSession: a$b\r\n\r\n"
FIRST = 2**32 - 3000


def interleaved(packets):
    """With sound, RTCP and answers to keep-alives in between."""
    for number, packet in enumerate(packets):
        sound = changed(packet, 8, number, 160 * number, 5, bytes(160))
        yield b"$\0" + len(packet).to_bytes(2) + packet + b"$\2\0\xac" + sound
        yield b"$\1\0\x08\x80\xc9\0\1SSRC" * (number % 7 == 0) + REPLY * (number % 9 == 0)


def bare(packets):
    for packet in packets:
        yield len(packet).to_bytes(2) + packet + b"\0\x14\0\1" + bytes(18)  # And STUN.


def segments(data, size=700, port=40000):
    return [
        segment(data[at : at + size], FIRST + at, port=port) for at in range(0, len(data), size)
    ]


@pytest.mark.parametrize("framing", [interleaved, bare])
@pytest.mark.parametrize("has_syn", [False, True])
@pytest.mark.parametrize("size", [3, 700, 30000])
def test_segments_may_be_resent_and_reordered(packets, whole, framing, has_syn, size):
    data, rng = b"".join(framing(packets)), random.Random(size)
    frames = segments(data, size)
    frames = [
        frames[at] for at in sorted(range(len(frames)), key=lambda at: at + rng.uniform(0, 5))
    ]
    frames[9:9] = segments(data, 1100)[1:4]
    report = whole(write_pcap("c.pcap", [segment(b"", FIRST - 1, 0x12)] * has_syn + frames))
    (flow,) = (flow for flow in report["flows"] if flow["kind"] == "h264")
    assert (flow["protocol"], flow["packets"], flow["lost"]) == ("tcp", len(packets), 0)
    assert report["warnings"] == []


@pytest.mark.parametrize("framing", [interleaved, bare])
def test_an_absent_segment_costs_only_the_packets_that_it_touches(cli, gops, framing):
    data = b"".join(framing(gops))
    frames, holes = segments(data), (0, 9, 11, 30)
    report = cli.json(
        "inspect",
        write_pcap("c.pcap", (f for n, f in enumerate(frames) if n not in holes)),
        "--list",
        "packets",
    )
    prefix = 4 if framing is interleaved else 2
    spans = [(data.index(packet) - prefix, data.index(packet) + len(packet)) for packet in gops]
    intact = [
        n
        for n, (a, b) in enumerate(spans)
        if not any(a < 700 * (h + 1) and b > 700 * h for h in holes)
    ]
    assert [row["sequence"] for row in report["rows"]] == intact
    assert "2,100 bytes of TCP that the capture lacks" in report["warnings"][0]


def test_a_segment_that_comes_after_the_limit_is_refused(cli, gops, monkeypatch):
    monkeypatch.setattr(tcp, "MOST_HELD_BYTES", 9000)
    frames = segments(b"".join(bare(gops)))
    frames.insert(70, frames.pop(40))
    assert "late, which is the limit" in cli.error("inspect", write_pcap("c.pcap", frames))


def test_other_connections_are_counted_and_tcp_flows_come_last(cli, packets, whole):
    noise = [
        f for port in range(300) for f in segments(random.Random(port).randbytes(2000), port=port)
    ]
    frames = segments(b"".join(bare(packets)))
    write_pcap("c.pcap", frames[:3] + noise + frames[3:] + [frame_around(p) for p in packets[:5]])
    report = whole("c.pcap", "--flow", 1)
    assert [flow["protocol"] for flow in report["flows"]] == ["udp", "tcp"]
    assert report["skipped"]["bytes of TCP outside whole RTP packets"] == 600_000


def description(sets, type=96, port=0, name="H264"):
    texts = [base64.b64encode(unit).decode() for unit in sets]
    parameters = f"packetization-mode=1; sprop-parameter-sets={','.join(texts)}"
    if name == "H265":
        parameters = "sprop-vps={};sprop-sps={};sprop-pps={}".format(*texts)
    lines = (
        "v=0",
        "m=audio 0 RTP/AVP 97",
        "a=rtpmap:97 opus/48000/2",
        f"m=video {port} RTP/AVP {type}",
    )
    return "\r\n".join((*lines, f"a=rtpmap:{type} {name}/90000", f"a=fmtp:{type} {parameters}"))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_parameter_sets_from_a_file(cli, packets, whole, encoding):
    text = "SDP:\n" + description(units_in("s.264")[:2]).replace("\r\n", " \n  ").replace(
        "H264", "h264"
    )
    Path("s.sdp").write_text(text, encoding)
    assert "--sdp" in cli.error("score", PAN, capture(packets[1:]))
    whole("c.pcap", "--sdp", "s.sdp")


def test_hevcs_parameter_sets(packets_of, whole):
    packets = packets_of("s.265")
    Path("s.sdp").write_text(description(units_in("s.265")[:3], name="H265"))
    whole(capture(packets[1:]), "--sdp", "s.sdp", suffix=".265")


def test_the_streams_own_sets_win_over_stale_ones(packets, whole):
    Path("s.sdp").write_text(description([b"\x67stale", b"\x68stale"]))
    whole(capture(packets), "--sdp", "s.sdp")


def test_each_camera_gets_the_description_of_its_own_session(packets, whole):
    frames = []
    for port, sets in ((5004, units_in("s.264")[:2]), (6000, [b"\x67other", b"\x68other"])):
        setup = f"RTSP/1.0 200 OK\r\nTransport: RTP/AVP;client_port={port}-{port + 1}\r\n\r\n"
        frames += segments(REPLY + (description(sets) + setup).encode(), 100, port + 30000)
    whole(write_pcap("c.pcap", frames + [frame_around(packet) for packet in packets[1:]]))


def test_a_description_in_sip_or_before_interleaved_packets(packets, whole):
    text = description(units_in("s.264")[:2], port=5004).encode()
    invite = frame_around(b"INVITE sip:b SIP/2.0\r\n\r\n" + text, port=5060)
    whole(write_pcap("c.pcap", [invite, *map(frame_around, packets[1:])]))
    whole(write_pcap("c.pcap", segments(REPLY + text + b"".join(interleaved(packets[1:])))))


def test_the_clock_rate_and_a_static_payload_type(packets, whole):
    Path("s.sdp").write_text("m=video 0 RTP/AVP 20\na=rtpmap:20 H264/45000\n")
    report = whole(capture(changed(packet, 20) for packet in packets), "--sdp", "s.sdp")
    assert report["source"]["fps"] == 15


@pytest.mark.parametrize(
    ("text", "payload", "name"),
    [
        ("RTP/AVP 96\na=rtpmap:96 raw/90000", bytes(99), "holds RAW"),
        ("RTP/SAVPF 96\na=rtpmap:96 H264/90000", None, "SRTP"),
        ("RTP/AVP 96\na=fmtp:96 packetization-mode=2", b"\x19\0\1\0\2\x65\x88", "interleaved mode"),
    ],
)
def test_a_description_names_what_is_refused(cli, packets, text, payload, name):
    Path("s.sdp").write_text(f"m=video 0 {text}")
    capture(changed(p, payload=payload or random.Random(p).randbytes(50)) for p in packets[:4])
    assert name in cli.error("decode", "c.pcap", "--sdp", "s.sdp", "-o", "d.y4m")


def test_a_description_that_does_not_apply_is_named(cli, packets):
    Path("s.sdp").write_text("m=video 0 RTP/AVP 111")
    assert "no flow has a payload type" in messages(
        cli.json("inspect", capture(packets), "--sdp", "s.sdp")
    )
    assert "ignored --sdp" in messages(cli.json("inspect", "s.264", "--sdp", "s.sdp"))
    assert "no session description" in cli.error("inspect", "c.pcap", "--sdp", "s.264")


def test_a_study_takes_a_description(cli, packets):
    Path("study").mkdir()
    Path("study/s.sdp").write_text(description(units_in("s.264")[:2]))
    capture(packets[1:], "study/c.pcap")
    Path("study/s.toml").write_text(
        f'clips = "{PAN}"\nframes = 20\nstream = "c.pcap"\nsdp = "s.sdp"'
    )
    cli.json("sweep", "study/s.toml", "-o", "out", "--jobs", 1)
    expected = psnr_of(cli.json("run", PAN, "--frames", 20, "--stream", "s.264"))
    assert column("out/trials.csv", "psnr_y") == [pytest.approx(expected, abs=1e-3)]


def with_decoding_order(units):
    """RFC 7798's payloads: pairs of small units aggregated, large ones in two fragments."""
    numbered = [((65530 + index) % 2**16, unit) for index, unit in enumerate(units)]
    while numbered:
        order, unit = numbered.pop(0)
        number = order.to_bytes(2)
        if len(unit) > 300:
            yield [
                b"\x62" + unit[1:2] + bytes([0x80 | unit[0] >> 1]) + number + unit[2:99],
                b"\x62" + unit[1:2] + bytes([0x40 | unit[0] >> 1]) + unit[99:],
            ]
        elif unit[0] == 0x40:
            other = numbered.pop(0)[1]
            sized = [len(each).to_bytes(2) + each for each in (unit, other)]
            yield [b"\x60\1" + number + b"\0".join(sized)]
        else:
            yield [unit[:2] + number + unit[2:]]


@pytest.mark.parametrize("flags", [(), ("--sdp", "s.sdp")])
def test_hevc_is_put_in_decoding_order(packets_of, whole, flags):
    first = packets_of("s.265")[0]
    Path("s.sdp").write_text(
        "m=video 0 RTP/AVP 96\na=rtpmap:96 H265/90000\na=fmtp:96 sprop-max-don-diff=3"
    )
    groups = list(with_decoding_order(units_in("s.265")))
    groups[4], groups[6] = groups[6], groups[4]
    packets = (changed(first, payload=payload) for group in groups for payload in group)
    whole(capture(renumbered(packets)), *flags, suffix=".265")
