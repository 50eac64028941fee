import os
import subprocess
import sys
from pathlib import Path

import av
import pytest

from avqa.codec.encode import encode
from avqa.inputs.opening import open_inputs
from avqa.settings.parsing import parse_settings
from avqa.support.monitor import Monitor
from tests.helpers import PAN, SCENES, clip, ffmpeg, pictures, traced


def picture_types(path):
    with av.open(path) as container:
        return "".join(" IPB"[frame.pict_type] for frame in container.decode(video=0))


@pytest.mark.parametrize(
    ("gop", "bframes", "one_gop"),
    [(30, 0, "I" + "P" * 29), (10, 2, "IBBPBBPBBP"), (12, 3, "IBBBPBBBPBBP"), (1, 0, "I")],
)
def test_the_stream_has_the_asked_gop_despite_a_cut(cli, gop, bframes, one_gop):
    cli.json("encode", SCENES, "--frames", 60, "--gop", gop, "--bframes", bframes, "-o", "s.264")
    assert picture_types("s.264") == one_gop * (60 // gop)


@pytest.mark.parametrize(
    ("slices", "starts"), [("frame", [0]), ("row", list(range(0, 99, 11))), ("3", [0, 33, 66])]
)
def test_each_picture_has_the_asked_slices(cli, slices, starts):
    cli.json("encode", PAN, "--frames", 10, "--slices", slices, "-o", "s.264")
    assert traced("s.264", "first_mb_in_slice")["first_mb_in_slice"] == starts * 10


def test_no_slice_exceeds_the_asked_size(cli):
    cli.json("encode", PAN, "--slices", "400B", "-o", "s.264")
    units = Path("s.264").read_bytes().split(b"\0\0\1")[1:]
    sizes = [len(unit.rstrip(b"\0")) for unit in units if unit[0] & 31 in (1, 5)]
    assert 350 < max(sizes) <= 400


def test_intra_refresh_leaves_one_idr(cli):
    cli.json("encode", PAN, "--intra-refresh", "--gop", 10, "--slices", "frame", "-o", "s.264")
    fields = traced("s.264", "nal_unit_type", "recovery_frame_cnt")
    assert fields["nal_unit_type"].count(5) == 1
    assert len(fields["recovery_frame_cnt"]) == 5


def test_the_quantiser_is_that_of_p_frames(cli):
    cli.json("encode", PAN, "--qp", 33, "--frames", 5, "--slices", "frame", "-o", "s.264")
    fields = traced("s.264", "pic_init_qp_minus26", "slice_qp_delta")
    qps = [26 + fields["pic_init_qp_minus26"][0] + delta for delta in fields["slice_qp_delta"]]
    assert qps == [30, 33, 33, 33, 33]


def test_a_bit_rate_is_roughly_met(cli):
    cli.json("encode", SCENES, "--bitrate", "400k", "--preset", "veryfast", "-o", "s.264")
    assert Path("s.264").stat().st_size * 8 / 4 == pytest.approx(400_000, rel=0.2)


@pytest.mark.parametrize("suffix", [".264", ".mp4", ".mkv", ".ts"])
def test_qp_0_is_lossless_in_every_container(cli, suffix):
    cli.json("encode", PAN, "--qp", 0, "--frames", 5, "-o", f"s{suffix}")
    assert (pictures(f"s{suffix}") == clip(PAN)[:5]).all()


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs Linux")
def test_the_bytes_do_not_depend_on_the_cores(cli):
    arguments = ["encode", str(SCENES), "--frames", "20", "--crf", "25", "--bframes", "2", "-o"]
    cli.json(*arguments, "all.264")
    core = {min(os.sched_getaffinity(0))}
    subprocess.run(
        [sys.executable, "-m", "avqa", *arguments, "one.264"],
        preexec_fn=lambda: os.sched_setaffinity(0, core),
        check=True,
    )
    assert Path("one.264").read_bytes() == Path("all.264").read_bytes()


@pytest.mark.parametrize(
    "given",
    [
        {},
        {"gop": 1, "slices": "frame"},
        {"gop": 7, "bframes": 2, "slices": "row"},
        {"gop": 16, "bframes": 3, "preset": "ultrafast", "qp": 40},
        {"gop": 33, "slices": "200B", "preset": "slow"},
        {"gop": 10, "bframes": 2, "preset": "slower"},
        {"gop": 15, "qp": 0},
    ],
    ids=str,
)
@pytest.mark.parametrize("pix_fmt", ["yuv420p", "yuv422p10le"])
def test_gops_encoded_side_by_side_have_the_bytes_of_one_encoder(tmp_path, given, pix_fmt):
    ffmpeg("-i", SCENES, "-s", "96x64", "-pix_fmt", pix_fmt, "-strict", -1, tmp_path / "s.y4m")
    settings = parse_settings("run", given)
    with open_inputs(settings.input, Monitor()) as inputs:
        video = inputs.open_source(tmp_path / "s.y4m")
        # Where key frames may be asked for, one encoder does all.
        pieces, whole = (
            list(encode(video.frames(), video.format, settings.encoding, Monitor(), is_key=is_key))
            for is_key in (None, lambda _: False)
        )
    assert len(pieces) == 120
    assert pieces == whole


def test_encoder_parameters_reach_the_encoder(cli):
    cli.json("encode", PAN, "--frames", 2, "--encoder-params", "cabac=0", "-o", "s.264")
    assert traced("s.264", "entropy_coding_mode_flag")["entropy_coding_mode_flag"] == [0]


@pytest.mark.parametrize(
    ("params", "cause"),
    [("nonsense=1", "does not take nonsense"), ("keyint=5", "use --gop"), ("threads=4", "threads")],
)
def test_parameters_that_would_be_ignored_or_contradict_a_flag_are_refused(cli, params, cause):
    assert cause in cli.error("encode", PAN, "--encoder-params", params, "-o", "s.264")
