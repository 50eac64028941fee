"""For each parser of ours: valid inputs, and a reader that may raise nothing but `AvqaError`.

tests/inputs/test_fuzz.py mutates them briefly, and benchmarks/fuzz.py for as long as asked.
"""

from collections import deque
from contextlib import redirect_stdout, suppress
from io import StringIO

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
from avqa.network.rtp import as_rtp
from avqa.settings.groups import DEFAULTS, TraceSettings
from avqa.support.monitor import Monitor
from avqa.video.y4m import open_y4m
from tests.helpers import FIXTURES, PAN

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
    "study": [
        b'clips = ["a.264", "*.ts"]\nseeds = [1, 2]\nloss = ["5%", 0.1]\nburst = 2\nqp = [2, 30]\n',
        b'clips = "a.264"\nnetem = "loss gemodel 1% 30%"\nsize = "8x8"\nfps = 29.97\nslices = 2\n'
        b'bitrate = "1M"\nmetrics = ["psnr"]\ndrop_frames = "1-3"\nconceal = "copy"\n',
    ],
}


def seeds(folder):
    """By parser. The files that they are made from stay in `folder`."""
    coding = ("--frames", 5, "--qp", 51, "--bframes", 2, "--slices", 2, "--gop", 4)
    commands = (
        ("encode", PAN, *coding, "-o", folder / "a.264"),
        ("encode", PAN, *coding, "--codec", "hevc", "-o", folder / "a.265"),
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
        "capture": ["a.pcap", "b.pcap", "ts.pcap"],
        "baseline": [FIXTURES / "baseline_method_2.json"],
    }
    return _TEXTS | {k: [(folder / name).read_bytes() for name in v] for k, v in files.items()}


def _units(codec):
    def read(path):
        stream = codec_named(codec).index(path, path.name)
        if stream.geometry and stream.geometry.width * stream.geometry.height < 1 << 18:
            deque(as_rtp(stream, 200).datagrams(30), 0)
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
                read_trace(str(path), settings, inputs)


def _study(path):
    if b"/" not in path.read_bytes() and (study := read_study(path)).case_count < 50:
        make_plan(study, Monitor())


READERS = {
    "h264": _units("h264"),
    "hevc": _units("hevc"),
    "ts": _inspect,
    "capture": _inspect,
    "y4m": lambda path: open_y4m(path, path.name, Monitor()).length(Monitor()),
    "trace": _trace,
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
