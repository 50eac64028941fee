"""For each parser of ours: valid inputs, and a reader that may raise nothing but `AvqaError`.

tests/inputs/test_fuzz.py mutates them briefly, and benchmarks/fuzz.py for as long as asked.
"""

from collections import deque
from contextlib import redirect_stdout, suppress
from io import StringIO
from pathlib import Path

from avqa.bitstream.mend.pictures import coded_pictures
from avqa.bitstream.mend.untimed import find_lost_pictures
from avqa.cli.main import execute
from avqa.codec.registry import codec_named
from avqa.errors import AvqaError
from avqa.experiment.inspect import inspect
from avqa.features.study.baseline import read_baseline
from avqa.features.study.definition import read_study
from avqa.features.study.plan import make_plan
from avqa.inputs.opening import open_inputs
from avqa.inputs.traces import read_trace
from avqa.network.capture.sdp import read_sdp
from avqa.network.rtp import as_rtp
from avqa.network.timed.links import read_link_trace
from avqa.settings.groups import DEFAULTS, TraceSettings
from avqa.support.monitor import Monitor
from avqa.video.y4m import open_y4m
from tests.captures import (
    capture,
    changed,
    fragments,
    frame_around,
    in_red,
    pieces,
    renumbered,
    segment,
    udp_payloads,
    ulpfec,
    with_resends,
    write_pcap,
)
from tests.helpers import FIXTURES, PAN, ffmpeg

_OF_FRAMES = ("vp8", "vp9", "av1")
_TEXTS = {
    "y4m": [
        b"YUV4MPEG2 W4 H2 F30:1 Ip A1:1 C420jpeg XCOLORRANGE=FULL\n" + b"FRAME\n123456789012" * 2,
        b"YUV4MPEG2 W2 H1 C444p10 It\nFRAME Ip\n" + bytes(12),
    ],
    "trace": [
        b"0100\n1,0 # a comment\n",
        b'packet;"lost"\r\n0;1.0\r\n1;FALSE\r\n',
        b"0.5 id 1 udp 1472\n0.6 id 3 udp 20 lost 1\n",
        "\ufeffTRUE\nFALSE\n".encode("utf-16-le"),
    ],
    "link": [b"1\n", b"ms\r\n0\r\n0\r\n12.0\r\n"],
    "sdp": [
        b"v=0\nm=video 0 RTP/AVP 96\na=rtpmap:96 H264/90000\na=fmtp:96 sprop-parameter-sets=aOs=\n"
    ],
    "study": [
        b'clips = ["a.264", "*.ts"]\nseeds = [1, 2]\nloss = ["5%", 0.1]\nburst = 2\nqp = [2, 30]\n',
        b'clips = "a.264"\nnetem = "loss gemodel 1% 30%"\nsize = "8x8"\nfps = 29.97\nslices = 2\n'
        b'bitrate = "1M"\nmetrics = ["psnr"]\ndrop_frames = "1-3"\nconceal = "copy"\n',
        b'clips = "a.264"\nprofile = ["srt", "webrtc"]\nfec = ["rs:20%", "smpte2d:5x5", "none"]\n'
        b'netem = "delay 40ms 5ms rate 2mbit limit 9"\n[variants.a]\ndeadline = "200ms"\n',
    ],
}


def seeds(folder):
    """By parser. The files that they are made from stay in `folder`."""
    coding = ("--frames", 5, "--qp", 51, "--bframes", 2, "--slices", 2, "--gop", 4)
    layers = ("--frames", 5, "--qp", 63, "--temporal-layers", 3)
    small = ("--transport", "rtp", "--mtu", 120)
    commands = (
        ("encode", PAN, *coding, "-o", folder / "a.264"),
        ("encode", PAN, *coding, "--codec", "hevc", "-o", folder / "a.265"),
        *(("encode", PAN, *layers, "--codec", c, "-o", folder / f"{c}.ivf") for c in _OF_FRAMES),
        *(("drop", folder / f"{c}.ivf", *small, "-o", folder / f"{c}.pcap") for c in _OF_FRAMES),
        ("drop", folder / "a.264", "--transport", "ts", "-o", folder / "a.ts"),
        ("drop", folder / "a.264", "--transport", "ts", "-o", folder / "ts.pcap"),
        ("drop", folder / "a.264", "--transport", "rtp", "--mtu", 120, "-o", folder / "a.pcap"),
        ("drop", folder / "a.265", "--transport", "rtp", "--mtu", 120, "-o", folder / "b.pcap"),
    )
    with redirect_stdout(StringIO()):
        assert not any(execute([str(word) for word in command]) for command in commands)
    files = {
        "h264": ["a.264"],
        "hevc": ["a.265"],
        "ts": ["a.ts"],
        "capture": ["a.pcap", "b.pcap", "ts.pcap", *(f"{codec}.pcap" for codec in _OF_FRAMES)],
        **{codec: [f"{codec}.ivf"] for codec in _OF_FRAMES},
        "baseline": [FIXTURES / "baseline_method_2.json"],
    }
    found = _TEXTS | {k: [(folder / name).read_bytes() for name in v] for k, v in files.items()}
    found["ts"].append(b"".join(b"time" + packet for packet in pieces(found["ts"][0], 188))[9:])
    found["capture"] += [Path(path).read_bytes() for path in _untidy_captures(folder)]
    return found


def _untidy_captures(folder):
    packets, path = udp_payloads(folder / "a.pcap"), folder / "untidy.pcap"
    data = _TEXTS["sdp"][0] + b"".join(b"$\0" + len(p).to_bytes(2) + p for p in packets)
    yield write_pcap(path, (segment(part, 500 * n) for n, part in enumerate(pieces(data, 500))))
    parts = (f for name, p in enumerate(packets) for f in fragments(p, name, 6, 64))
    yield write_pcap(folder / "untidy.pcapng", parts)
    yield write_pcap(path, (frame_around(p, "radiotap") for p in packets), "radiotap")
    parity = changed(packets[-1], 117, len(packets), payload=ulpfec(packets[-4:]))
    sent = [in_red(packet) for packet in (*packets, parity)]
    yield capture(with_resends(sent, (3, len(packets) - 2)), path)
    yield capture(pieces((folder / "a.ts").read_bytes(), 700), path)
    ffmpeg("-i", folder / "a.ts", "-c", "copy", "-f", "vob", folder / "a.mpg")
    parts = pieces((folder / "a.mpg").read_bytes(), 700)
    yield capture(renumbered(changed(packets[0], payload=part) for part in parts), path)


def _units(codec):
    def read(path):
        stream = codec_named(codec).index(path, path.name)
        if stream.geometry and stream.geometry.width * stream.geometry.height < 1 << 18:
            deque(as_rtp(stream, 200).datagrams(30), 0)
            codec_named(codec).framing.referencer()(stream)
            if codec in _OF_FRAMES:
                return
            units = find_lost_pictures(stream, codec_named(codec).mender()).access_units(stream)
            deque(coded_pictures(units, codec_named(codec).mender()), 0)

    return read


def _inspect(path):
    with open_inputs(DEFAULTS.input, Monitor()) as inputs:
        inspect(path, "packets", DEFAULTS, inputs)


def _trace(path):
    with open_inputs(DEFAULTS.input, Monitor()) as inputs:
        for settings in (TraceSettings(), TraceSettings(trace_sent=str(path))):
            with suppress(AvqaError):
                read_trace(str(path), settings, DEFAULTS.network.delivery, inputs)


def _study(path):
    if b"/" not in path.read_bytes() and (study := read_study(path)).case_count < 50:
        make_plan(study, Monitor())


READERS = {
    "h264": _units("h264"),
    "hevc": _units("hevc"),
    **{codec: _units(codec) for codec in _OF_FRAMES},
    "ts": _inspect,
    "capture": _inspect,
    "y4m": lambda path: open_y4m(path, path.name, Monitor()).length(Monitor()),
    "sdp": lambda path: read_sdp(path, path.name),
    "trace": _trace,
    "link": lambda path: read_link_trace(path, path.name).server()(10**7, 4000),
    "study": _study,
    "baseline": read_baseline,
}


def is_accepted(parser, content, folder):
    (path := folder / "mutated").write_bytes(content)
    try:
        READERS[parser](path)
    except AvqaError:
        return False
    return True
