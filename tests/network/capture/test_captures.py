import random
from pathlib import Path

import pytest

from tests.captures import frame_around, write_pcap
from tests.helpers import PAN, column, messages, pictures

CODING = ("--frames", 20, "--bframes", 2, "--slices", "frame")


def decodes_whole(cli, path, *flags):
    cli.json("decode", path, *flags, "-o", "d.y4m")
    return (pictures("d.y4m") == pictures("s.264")).all()


def test_an_untidy_call_is_put_in_order(cli, packets):
    rng, untidy = random.Random(1), []
    for number, packet in enumerate(packets):
        # A contributor, an extension and padding; both counters wrap.
        timestamp = (int.from_bytes(packet[4:8]) - 9000) % 2**32
        header = (
            bytes([0xB1, packet[1]]) + ((number - 10) % 2**16).to_bytes(2) + timestamp.to_bytes(4)
        )
        more = packet[8:12] + b"CSRC" + b"\xbe\xde\0\1four"
        untidy += [header + more + packet[12:] + b"\0\0\3"] * (2 if number % 9 == 0 else 1)
    order = sorted(range(len(untidy)), key=lambda index: index + rng.uniform(0, 6))
    untidy = [untidy[index] for index in order]
    untidy[5:5] = [
        b"\x80\xc8\0\6" + packets[0][8:12] + bytes(20),
        b"\0\1\0\0" + bytes(16),
    ]  # RTCP, STUN
    write_pcap("c.pcap", map(frame_around, untidy))
    assert decodes_whole(cli, "c.pcap")
    report = cli.json("inspect", "c.pcap")
    (flow,) = report["flows"]
    assert (flow["lost"], flow["duplicates"]) == (0, len(packets[::9]))
    assert flow["reordered"] > 0
    assert report["source"]["fps"] == 30


def test_the_user_picks_among_several_flows(cli, packets):
    other = [frame_around(packet, port=6000) for packet in packets[:9]]
    write_pcap("c.pcap", other + [frame_around(packet) for packet in packets])
    assert "--flow N: 0: h264" in cli.error("decode", "c.pcap", "-o", "d.y4m")
    assert [flow["packets"] for flow in cli.json("inspect", "c.pcap")["flows"]] == [9, len(packets)]
    assert decodes_whole(cli, "c.pcap", "--flow", 1)


def test_sound_beside_the_video_is_passed_over(cli, packets):
    sound = [b"\x80\0" + n.to_bytes(2) + bytes(8) + b"\x41" * 160 for n in range(50)]
    assert decodes_whole(cli, write_pcap("c.pcap", map(frame_around, sound + packets)))


def test_encryption_is_named_and_its_gaps_are_still_a_trace(cli, packets):
    rng = random.Random(0)
    sealed = [packet[:12] + rng.randbytes(len(packet)) for packet in packets]
    write_pcap("c.pcap", map(frame_around, sealed[:7] + sealed[9:]))
    assert "seems encrypted" in cli.error("score", PAN, "c.pcap")
    cli.json("run", PAN, *CODING, "--loss-trace", "c.pcap", "-o", "out")
    assert column("out/packets.csv", "lost", int) == [0] * 7 + [1, 1] + [0] * 11


def test_missing_parameter_sets_are_named(cli, packets):
    write_pcap("c.pcap", map(frame_around, packets[1:]))
    assert "parameter sets" in cli.error("decode", "c.pcap", "-o", "d.y4m")


@pytest.mark.parametrize("transport", ["rtp", "ts"])
@pytest.mark.parametrize("codec", ["h264", "hevc"])
def test_a_recording_scores_like_the_run_that_made_it(cli, codec, transport):
    network = ("--transport", transport, "--loss", "8%", "--seed", 1)
    ran = cli.json("run", PAN, "--codec", codec, "--preset", "veryfast", *network, "-o", "out")
    cli.json("drop", next(Path("out").glob("sent.26?")), *network, "-o", "call.pcap")
    assert ran["packets"]["lost"] > 0
    assert cli.json("score", PAN, "call.pcap")["scores"]["total"] == ran["scores"]["total"]
    repaired = cli.json("repair", "call.pcap", "--frames", 60, "-o", "r.y4m")
    assert repaired["frames"]["missing"] == ran["frames"]["missing"]


def test_rtp_timestamps_show_the_missing_frames(cli, packets):
    cli.json("drop", "s.264", "--transport", "rtp", "--drop-frames", "4,8", "-o", "c.pcap")
    result = cli.json("score", PAN, "c.pcap", "--frames", 20, "--align", "timestamp")
    assert result["frames"]["missing"] == [4, 8]


def test_a_real_hevc_call_gives_the_published_stream(cli, data):
    report = cli.json("drop", data / "traces/pcap/rtp_h265_wilson.pcap", "-o", "s.265")
    assert (
        Path("s.265").read_bytes()
        == (data / "traces/pcap/rtp_h265_wilson.expected.h265").read_bytes()
    )
    assert "1,000,000 Hz" in messages(report)


@pytest.mark.parametrize(
    ("name", "kind", "count", "lost"),
    [
        ("rtp_h264_webrtc.pcap", "h264", 298, 3),
        ("rtp_mp2t_vlan.pcap", "ts", 16, 0),
        ("udp_mp2t.pcapng", "ts", 47, 0),
    ],
)
def test_real_captures(cli, data, name, kind, count, lost):
    (flow,) = cli.json("inspect", data / "traces/pcap" / name)["flows"]
    assert (flow["kind"], flow["packets"], flow.get("lost")) == (kind, count, lost)


@pytest.mark.parametrize("transport", ["rtp", "ts"])
def test_a_capture_is_never_read_as_raw_samples(cli, packets, transport):
    cli.json("drop", "s.264", "--transport", transport, "-o", "c.pcap")
    result = cli.json("score", "s.264", "c.pcap", "--size", "188x140", "--align", "order")
    assert "ignored --size" in messages(result)
    assert result["scores"]["total"]["psnr_y"]["min"] == 60
