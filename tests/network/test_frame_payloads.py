"""VP8, VP9 and AV1 in RTP, against FFmpeg's muxer and demuxer."""

import io
import socket
import struct
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import av
import numpy as np
import pytest

from avqa.bitstream.frames.av1 import obus
from tests.captures import capture, changed, timestamp_of, udp_payloads, unframed
from tests.helpers import PAN, coded_frames, ffmpeg, messages, pictures, program

CODECS = ["vp8", "vp9", "av1"]
DELIMITER = b"\x12\0"


def bare(frames):
    return [frame.removeprefix(DELIMITER) for frame in frames]


def muxed_by_ffmpeg(path):
    class Datagrams(list):
        def write(self, data):
            self.append(bytes(data))

    options = {"strict": "experimental", "rtpflags": "skip_rtcp", "packetsize": "400"}
    with (
        av.open(path) as source,
        av.open(sent := Datagrams(), "w", format="rtp", container_options=options) as muxer,
    ):
        track = muxer.add_stream_from_template(source.streams.video[0], opaque=True)
        for packet in (packet for packet in source.demux(video=0) if packet.size):
            packet.stream = track
            muxer.mux(packet)
    return sent


def demuxed_by_ffmpeg(packets, codec):
    """Over the loopback interface. A goodbye ends the stream."""
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        port, type = probe.getsockname()[1], packets[0][1] & 0x7F

    def send():
        with socket.socket(type=socket.SOCK_DGRAM) as sender:
            sender.connect(("127.0.0.1", port))
            for _ in range(2000):  # Until the port is open.
                sender.send(b"\0")
                time.sleep(0.01)
                if not sender.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR):
                    break
            for packet in (*packets, struct.pack(">BBH4s4x", 0x81, 203, 2, packets[0][8:12])):
                sender.send(packet)
                time.sleep(0.001)

    description = (
        f"v=0\nc=IN IP4 127.0.0.1\nm=video {port} RTP/AVP {type}\n"
        f"a=rtpmap:{type} {codec.upper()}/90000\n"
    )
    options = {"protocol_whitelist": "udp,rtp", "localaddr": "127.0.0.1", "buffer_size": "4000000"}
    with ThreadPoolExecutor(1) as pool:
        pool.submit(send)
        with av.open(
            io.BytesIO(description.encode()), format="sdp", container_options=options
        ) as got:
            return [bytes(packet) for packet in got.demux() if packet.size]


@pytest.fixture(params=CODECS)
def codec(request, cli):
    """With s.ivf."""
    cli.json("encode", PAN, "--codec", request.param, "--frames", 12, "--gop", 6, "-o", "s.ivf")
    return request.param


@pytest.mark.parametrize("mtu", [170, 1500])
def test_ffmpegs_demuxer_reads_our_packets(cli, codec, mtu):
    cli.json("drop", "s.ivf", "--transport", "rtp", "--mtu", mtu, "-o", "c.pcap")
    packets = udp_payloads("c.pcap")
    assert 0.8 * mtu < max(map(len, packets)) + 28 <= mtu
    assert bare(demuxed_by_ffmpeg(packets, codec)) == bare(coded_frames("s.ivf"))


def test_we_read_ffmpegs_muxer_without_a_description(cli, codec):
    capture(muxed_by_ffmpeg("s.ivf"))
    assert cli.json("inspect", "c.pcap")["flows"][0]["kind"] == codec
    cli.json("drop", "c.pcap", "-o", "r.ivf")
    assert coded_frames("r.ivf") == coded_frames("s.ivf")


@pytest.mark.parametrize("place", [0, 1, -1])
def test_a_frame_that_lacks_a_packet_is_left_out_and_no_other(cli, codec, place):
    packets = muxed_by_ffmpeg("s.ivf")
    hit = sorted({*map(timestamp_of, packets)})[5]
    lost = [packet for packet in packets if timestamp_of(packet) == hit][place]
    capture(packet for packet in packets if packet != lost)
    assert "incomplete frames" in messages(cli.json("drop", "c.pcap", "-o", "r.ivf"))
    frames = coded_frames("s.ivf")
    assert coded_frames("r.ivf") == frames[:5] + frames[6:]


@pytest.mark.parametrize("name", ["vp8", "av1"])
def test_a_real_capture_decodes_to_ffmpegs_pictures(cli, data, name):
    path = data / f"traces/pcap/rtp_{name}_webrtc.pcap"
    decoder = av.CodecContext.create({"av1": "libdav1d"}.get(name, name), "r")
    frames = [*map(av.Packet, demuxed_by_ffmpeg(real_packets(path), name)), None]
    theirs = [picture.to_ndarray() for frame in frames for picture in decoder.decode(frame)]
    cli.json("decode", path, "-o", "d.yuv")
    assert Path("d.yuv").read_bytes() == b"".join(picture.tobytes() for picture in theirs)
    assert len(theirs) > 40


def real_packets(path):
    told = program("tshark", "-nr", path, "-Tfields", "-eudp.payload")
    return [bytes.fromhex(line) for line in told.split()]


def test_the_real_vp9_capture_starts_after_its_key_frame(cli, data):
    path = data / "traces/pcap/rtp_vp9_webrtc.pcap"
    assert cli.json("inspect", path)["flows"][0]["kind"] == "vp9"
    assert "no whole key frame" in cli.error("decode", path, "-o", "d.yuv")
    frames = demuxed_by_ffmpeg(real_packets(path), "vp9")
    assert (
        [frame[0] & 0x04 for frame in frames] == [0x04] * len(frames) != []
    )  # No key frame for FFmpeg either.


@pytest.mark.parametrize("name", ["vp8", "vp9"])
def test_gstreamers_packets_and_their_longer_descriptors(cli, name):
    cli.json("encode", PAN, "--codec", name, "--frames", 12, "--gop", 6, "-o", "s.webm")
    pay = f"matroskademux ! rtp{name}pay mtu=400 picture-id-mode=15-bit ! rtpstreampay"
    program(
        "gst-launch-1.0",
        "-q",
        *f"filesrc location=s.webm ! {pay} ! filesink location=s.rtp".split(),
    )
    cli.json("decode", capture(unframed("s.rtp")), "-o", "d.y4m")
    assert np.array_equal(pictures("d.y4m"), pictures("s.webm"))


def test_spatial_layers_are_refused_by_name(cli):
    ffmpeg("-i", PAN, "-frames", 8, "-c:v", "libvpx-vp9", "-deadline", "realtime", "s.ivf")
    layered = (
        changed(packet, payload=bytes([packet[12] | 0x20, 2 * (n > 20), 0]) + packet[13:])
        for n, packet in enumerate(muxed_by_ffmpeg("s.ivf"))
    )
    assert "has spatial layers" in cli.error("decode", capture(layered), "-o", "d.y4m")


def test_an_av1_frame_is_not_taken_up_again_after_a_hole(cli):
    """Each OBU has a packet of its own, and some frames have hidden ones before them."""
    for number in (1, 2):
        ffmpeg(
            "-i",
            PAN,
            "-frames",
            20,
            "-c:v",
            "libaom-av1",
            "-cpu-used",
            8,
            "-crf",
            50,
            "-pass",
            number,
            "s.ivf",
        )
    frames, packets = coded_frames("s.ivf"), []
    for frame, data in enumerate(frames):
        parts = [bytes([0x10, head[0] & ~2]) + rest for head, rest in obus(data)][1:]
        for part in parts:
            type = 96 | 0x80 * (part is parts[-1])
            packets.append(struct.pack(">BBHII", 0x80, type, len(packets), 3000 * frame, 1) + part)
    hit = [packet for packet in packets if timestamp_of(packet) == 3000]
    assert len(hit) > 2
    result = cli.json("inspect", capture(packet for packet in packets if packet != hit[1]))
    assert result["frames"]["source"] == len(frames) - 1


@pytest.mark.parametrize("is_described", [False, True])
def test_resends_repair_a_capture_with_or_without_a_description(cli, codec, is_described):
    flags = ("--mtu", 300, "--loss", "15%", "--delay", "20ms", "--jitter", "5ms", "--retransmit", 9)
    dropped = cli.json("drop", "s.ivf", *flags, "-o", "c.pcap")
    assert (dropped["packets"]["lost"], dropped["delivery"]["dropped"] > 5) == (0, True)
    Path("s.sdp").write_text(
        f"m=video 5004 RTP/AVP 96 97\na=rtpmap:96 {codec.upper()}/90000\n"
        "a=rtpmap:97 rtx/90000\na=fmtp:97 apt=96\n"
    )
    cli.json("drop", "c.pcap", *("--sdp", "s.sdp") * is_described, "-o", "r.ivf")
    assert coded_frames("r.ivf") == coded_frames("s.ivf")
