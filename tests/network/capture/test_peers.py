"""Against FFmpeg and GStreamer as senders, and tshark as a reader."""

import random
import socket
from pathlib import Path

import pytest

from tests.captures import (
    capture,
    changed,
    frame_around,
    segment,
    timestamp_of,
    unframed,
    write_pcap,
)
from tests.helpers import PAN, ffmpeg, pictures, program


def gstreamer(pipeline):
    program("gst-launch-1.0", "-q", *f"filesrc location=s.ts ! {pipeline}".split())


@pytest.fixture
def plays(cli):
    """Makes s.ts, and gives a check that a capture has its pictures."""
    cli.json("encode", PAN, "--frames", 30, "--gop", 10, "--slices", "frame", "-o", "s.ts")

    def check(path, *flags):
        cli.json("decode", path, *flags, "-o", "d.y4m")
        assert pictures("d.y4m").tobytes() == pictures("s.ts").tobytes()
        return cli.json("inspect", path, *flags)["flows"]

    return check


PAY = "tsdemux ! h264parse ! rtph264pay mtu=400"
TO_FILE = "rtpstreampay ! filesink async=false location="


def test_gstreamers_rfc_4571(plays):
    gstreamer(f"{PAY} ! {TO_FILE}sent.rtp")
    data = Path("sent.rtp").read_bytes()
    plays(
        write_pcap(
            "c.pcap", (segment(data[at : at + 1448], at) for at in range(0, len(data), 1448))
        )
    )


def test_gstreamers_resends(plays):
    program("/usr/bin/python3", Path(__file__).parents[2] / "gst_resends.py")
    sent = unframed("sent.rtp")
    asked = {packet[12:14] for packet in sent if packet[1] & 0x7F == 97}
    flows = plays(capture(p for p in sent if p[1] & 0x7F == 97 or p[2:4] not in asked))
    assert flows[0]["repaired"] == {"RTX": len(asked)}
    assert len(asked) > 2


@pytest.mark.parametrize("red", ["", "rtpredenc pt=116 allow-no-red-blocks=true !"])
def test_gstreamers_ulpfec(plays, red):
    gstreamer(f"{PAY} ! rtpulpfecenc pt=117 percentage=100 ! {red} {TO_FILE}sent.rtp")
    sent = unframed("sent.rtp")
    lost = [packet for packet in sent if packet[12 if red else 1] & 0x7F == 96][5::12]
    (flow,) = plays(capture(packet for packet in sent if packet not in lost))
    assert (flow["lost"], flow["repaired"]) == (len(lost), {"ULPFEC": len(lost)})


def test_gstreamers_redundant_blocks(plays):
    gstreamer(f"{PAY} ! rtpredenc pt=116 distance=2 allow-no-red-blocks=true ! {TO_FILE}sent.rtp")
    sent = unframed("sent.rtp")
    (flow,) = plays(capture(sent[:9] + sent[11:30] + sent[31:]))
    assert flow["repaired"] == {"RED": 3}


def test_gstreamers_smpte_2022_1(plays):
    gstreamer(
        "tsparse alignment=2 ! rtpmp2tpay mtu=400 ssrc=0 "
        "! rtpst2022-1-fecenc name=fec rows=4 columns=4 "
        f"! {TO_FILE}media fec.fec_0 ! {TO_FILE}columns fec.fec_1 ! {TO_FILE}rows"
    )
    media = [
        frame_around(p) for n, p in enumerate(unframed("media")) if n not in (17, 18, 22, 23, 27)
    ]
    parity = [
        frame_around(p, port=port)
        for port, n in ((5006, "columns"), (5008, "rows"))
        for p in unframed(n)
    ]
    # Each stream is spread evenly over the capture.
    timed = [
        (at / len(part), frame) for part in (media, parity) for at, frame in enumerate(part, 1)
    ]
    flows = plays(write_pcap("c.pcap", (frame for _, frame in sorted(timed))))
    assert (flows[0]["repaired"], flows[0]["still_lost"]) == ({"SMPTE 2022-1": 5}, 0)


def test_gstreamers_program_stream(plays, packets):
    gstreamer("tsdemux ! h264parse ! mpegpsmux ! filesink location=s.mpg")
    data = Path("s.mpg").read_bytes()
    plays(
        capture(
            changed(packets[0], number=at // 1400, payload=data[at : at + 1400])
            for at in range(0, len(data), 1400)
        )
    )


def test_gstreamers_srtp_is_named(cli, plays):
    gstreamer(f"{PAY} ! srtpenc key={'07' * 30} ! {TO_FILE}sent.rtp")
    assert "SRTP" in cli.error("decode", capture(unframed("sent.rtp")), "-o", "d.y4m")


def sent_by_ffmpeg(*arguments):
    """The datagrams that FFmpeg sends to a port of this machine, which fills each {port}."""
    with socket.socket(type=socket.SOCK_DGRAM) as receiver:
        receiver.bind(("127.0.0.1", 0))
        port = receiver.getsockname()[1]
        ffmpeg(*(word.format(port=port) for word in arguments))
        receiver.sendto(b"", ("127.0.0.1", port))
        return list(iter(lambda: receiver.recv(2000), b""))


def test_ffmpegs_plain_udp(plays):
    sent = sent_by_ffmpeg("-i", "s.ts", "-c", "copy", "-f", "mpegts", "udp://127.0.0.1:{port}")
    assert any(len(datagram) % 188 for datagram in sent)
    assert plays(capture(sent))[0]["lost"] == 0


def test_ffmpegs_rtp_with_its_description(cli, plays):
    ffmpeg("-i", "s.ts", "-c", "copy", "-bsf:v", "extract_extradata=remove=1", "s.mp4")
    address = "rtp://127.0.0.1:{port}?rtcpport={port}&localaddr=127.0.0.1"
    capture(sent_by_ffmpeg("-i", "s.mp4", "-c", "copy", "-sdp_file", "s.sdp", "-f", "rtp", address))
    assert "--sdp" in cli.error("decode", "c.pcap", "-o", "d.y4m")
    plays("c.pcap", "--sdp", "s.sdp")


@pytest.mark.parametrize("seed", [0, 1])
def test_the_counts_and_the_jitter_are_tsharks(cli, gops, seed):
    rng = random.Random(seed)
    # tshark knows the clock of a static payload type, and leaves marked packets out of its mean.
    kept = [
        bytes([0x80, 34]) + changed(p, number=65450 + n)[2:]
        for n, p in enumerate(gops)
        if not 0 < rng.random() * (n > 0) < 0.08
    ]
    times_s = sorted(timestamp_of(packet) / 90000 + rng.uniform(0, 0.03) for packet in kept)
    (flow,) = cli.json("inspect", capture(kept, times_s=times_s))["flows"]
    table = program(
        "tshark", "-n", "-q", "-r", "c.pcap", "-d", "udp.port==5004,rtp", "-z", "rtp,streams"
    )
    left, right = next(line for line in table.splitlines() if "192.0.2.1" in line).split("%)")
    assert [flow["packets"], flow["lost"]] == [
        int(word) for word in left.split("(")[-2].split()[-2:]
    ]
    theirs = [float(word) for word in right.split()[4:6]]
    assert [flow["jitter_ms"]["mean"], flow["jitter_ms"]["max"]] == pytest.approx(theirs, abs=0.002)
