import socket
import subprocess
import time
from collections import Counter
from fractions import Fraction
from pathlib import Path

import imageio_ffmpeg
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from avqa.codec.registry import codec_named
from avqa.network import rtp
from tests.captures import frame_around, udp_payloads, write_pcap
from tests.helpers import PAN, column, ffmpeg, pictures, rows_of

CODECS = [("h264", "s.264"), ("hevc", "s.265")]


def encode(cli, codec, name, *flags):
    cli.json(
        "encode", PAN, "--codec", codec, "--preset", "veryfast", "--bframes", 2, *flags, "-o", name
    )


@pytest.fixture(scope="module", params=CODECS)
def opening(request, tmp_path_factory):
    """A codec, and a file with one picture of it."""
    codec, name = request.param
    path = tmp_path_factory.mktemp("rtp") / name
    ffmpeg("-i", PAN, "-frames", 1, path)
    return codec, path


@given(st.lists(st.integers(1, 3000) | st.integers(1, 40), max_size=12), st.integers(64, 1500))
def test_packetizing_then_depacketizing_is_the_identity(opening, sizes, mtu):
    codec, path = opening
    filler = b"\x0c" if codec == "h264" else b"\x4c\x01"
    units = [unit.rstrip(b"\0") for unit in path.read_bytes().split(b"\0\0\1")[1:]]
    units += [filler + bytes(1 + (size + k) % 255 for k in range(size)) for size in sizes]
    (longer := path.with_stem("longer")).write_bytes(b"".join(b"\0\0\1" + unit for unit in units))
    packets = rtp.as_rtp(codec_named(codec).index(longer, "s"), mtu)
    datagrams = list(packets.datagrams(Fraction(30)))
    assert [len(datagram) for datagram in datagrams] == packets.table["bytes"].tolist()
    assert max(map(len, datagrams)) <= mtu - 28
    payloads = enumerate(datagram[12:] for datagram in datagrams)
    assert [unit for _, unit in codec_named(codec).payload.unpack(payloads, {}, Counter())] == units


def test_a_lost_fragment_loses_its_unit(cli):
    encode(cli, "h264", "s.264", "--slices", "frame")
    flags = ("--transport", "rtp", "--mtu", 300)
    rows = cli.json("inspect", "s.264", *flags, "--list", "packets")["rows"]
    fragments = [row["packet"] for row in rows if row["frame"] == 3]
    assert len(fragments) > 2
    counts = cli.json("drop", "s.264", *flags, "--drop-packets", fragments[1], "-o", "a.264")[
        "packets"
    ]
    cli.json("drop", "s.264", "--drop-frames", 3, "-o", "b.264")
    assert Path("a.264").read_bytes() == Path("b.264").read_bytes()
    assert (counts["lost"], counts["slices"]["lost"], counts["by_frame_type"]["P"]["lost"]) == (
        1,
        1,
        1,
    )


def test_rtp_overhead_is_that_of_the_captured_packets(cli):
    encode(cli, "h264", "s.264", "--slices", "row")
    counts = cli.json("drop", "s.264", "--transport", "rtp", "-o", "s.pcap")["packets"]
    units = [unit.rstrip(b"\0") for unit in Path("s.264").read_bytes().split(b"\0\0\1")[1:]]
    carried = sum(len(unit) for unit in units if unit[0] != 9)
    sizes = [28 + len(payload) for payload in udp_payloads("s.pcap")]
    assert counts["sent"] == len(sizes) < len(units) / 3  # Small slices share packets.
    assert counts["overhead"] == pytest.approx(sum(sizes) / carried - 1)


@pytest.mark.parametrize("transport", ["nal", "rtp", "ts"])
def test_parameter_sets_arrive_unless_they_may_be_lost(cli, transport):
    encode(cli, "h264", "s.264")
    flags = ("drop", "s.264", "--transport", transport, "--loss", "100%", "--protect", "none")
    cli.json(*flags, "-o", "a.264")
    cli.json(*flags, "--lose-headers", "-o", "b.264")
    assert b"\0\0\1\x67" in Path("a.264").read_bytes()
    assert b"\0\0\1\x67" not in Path("b.264").read_bytes()
    ran = cli.json("run", PAN, *flags[2:], "--lose-headers")
    assert ran["frames"]["decoded"] == 0


@pytest.mark.parametrize(("codec", "name"), CODECS)
def test_ffmpeg_plays_our_rtp(cli, codec, name):
    encode(cli, codec, name, "--slices", 3)
    cli.json("drop", name, "--transport", "rtp", "--mtu", 600, "-o", "s.pcap")
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    sdp = f"c=IN IP4 127.0.0.1\nm=video {port} RTP/AVP 96\na=rtpmap:96 H{name[2:]}/90000\n"
    Path("s.sdp").write_text("v=0\n" + sdp)
    command = [imageio_ffmpeg.get_ffmpeg_exe(), "-v", "debug", "-nostdin", "-protocol_whitelist"]
    command += ["file,udp,rtp", "-localaddr", "127.0.0.1", "-probesize", "32", "-i", "s.sdp"]
    command += ["-frames", "40", "-fps_mode", "passthrough", "got.y4m"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, errors="replace") as player:
        try:
            next(line for line in player.stderr if "jitter buffer size" in line)  # It listens.
            with socket.socket(type=socket.SOCK_DGRAM) as sender:
                for payload in udp_payloads("s.pcap"):
                    sender.sendto(payload, ("127.0.0.1", port))
                    time.sleep(0.002)
            player.communicate(timeout=60)
        finally:
            player.kill()
    assert (pictures("got.y4m") == pictures(name)[:40]).all()


@pytest.mark.parametrize("muxer", ["rtp", "rtp_mpegts"])
@pytest.mark.parametrize("codec", ["h264", "hevc"])
def test_we_decode_ffmpegs_rtp(cli, codec, muxer):
    encode(cli, codec, "s.mp4", "--slices", 3, "--frames", 20, "--qp", 34)
    with socket.socket(type=socket.SOCK_DGRAM) as receiver:
        receiver.bind(("127.0.0.1", 0))
        port = receiver.getsockname()[1]
        address = f"rtp://127.0.0.1:{port}?rtcpport={port}&pkt_size=700&localaddr=127.0.0.1"
        ffmpeg("-i", "s.mp4", "-c", "copy", "-bsf:v", f"{codec}_mp4toannexb", "-f", muxer, address)
        receiver.sendto(b"", ("127.0.0.1", port))
        write_pcap("c.pcap", map(frame_around, iter(lambda: receiver.recv(2000), b"")))
    cli.json("decode", "c.pcap", "-o", "d.y4m")
    # FFmpeg's rtp_mpegts never sends its last, unfilled packet.
    assert (pictures("d.y4m")[:15] == pictures("s.mp4")[:15]).all()


@pytest.mark.parametrize(("codec", "name"), CODECS)
@pytest.mark.parametrize("seed", [0, 1])
def test_a_damaged_ts_holds_the_bytes_that_ffmpeg_gets_from_it(cli, codec, name, seed):
    flags = ("--codec", codec, "--preset", "veryfast", "--slices", 3, "--bframes", 2)
    ran = cli.json(
        "run", PAN, *flags, "--transport", "ts", "--loss", "12%", "--seed", seed, "-o", "out"
    )
    sent, lost = Path("out/sent.ts").read_bytes(), column("out/packets.csv", "lost", int)
    kept = [sent[at : at + 1316] for at in range(0, len(sent), 1316) if not lost[at // 1316]]
    assert Path("out/received.ts").read_bytes() == b"".join(kept) != sent
    ffmpeg(
        "-i", "out/received.ts", "-map", "0:v", "-c", "copy", "-copyinkf", "-f", "data", "theirs"
    )
    assert Path("theirs").read_bytes() == Path(f"out/received{name[1:]}").read_bytes()
    assert cli.json("score", PAN, "out/received.ts")["scores"]["total"] == ran["scores"]["total"]


def test_a_ts_from_elsewhere_loses_its_own_datagrams(cli):
    ffmpeg(
        "-i", PAN, "-f", "lavfi", "-i", "sine=d=2", "-c:v", "libx264", "-muxrate", "900k", "s.ts"
    )
    cli.json("drop", "s.ts", "--transport", "ts", "--drop-packets", "20-21", "-o", "r.ts")
    sent = Path("s.ts").read_bytes()
    assert Path("r.ts").read_bytes() == sent[: 20 * 1316] + sent[22 * 1316 :]
    cli.json("run", PAN, "--stream", "s.ts", "--transport", "ts", "--loss", "5%", "-o", "out")
    assert set(column("out/packets.csv", "bytes", int)[:-1]) == {1316}
    assert "0" in {row["units"] for row in rows_of("out/packets.csv")}  # Sound and stuffing.
    assert min(column("out/frames.csv", "packets", int)) >= 1


def test_nothing_counts_before_the_first_pes_header_that_arrives(cli):
    encode(cli, "h264", "s.264")
    for name in ("r.ts", "r.264"):
        cli.json("drop", "s.264", "--transport", "ts", "--drop-packets", 0, "-o", name)
    cli.json("drop", "r.ts", "-o", "again.264")
    assert Path("again.264").read_bytes() == Path("r.264").read_bytes()
    assert np.frombuffer(Path("r.264").read_bytes()[:5], np.uint8).tolist() == [0, 0, 0, 1, 9]
