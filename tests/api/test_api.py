"""The Python functions give what their commands print, and show themselves."""

import pickle
import re
import runpy
import sys
from html import unescape
from pathlib import Path

import numpy as np
import pandas
import pytest

import avqa
from tests.helpers import FIXTURES, PAN, clip, ffmpeg, rows_of, write_y4m

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
STUDY = {"clips": [str(PAN)], "frames": 10, "seeds": 2, "loss": "20%", "gop": [10, 5]}


def shows_itself(result):
    page = result._repr_html_()
    assert "<table>" in page and 'src="data:image/svg+xml' in page
    assert re.fullmatch(rf"<avqa.{type(result).__name__}: .{{9,420}}>", repr(result))
    frame = result.to_pandas()
    assert isinstance(frame, pandas.DataFrame) and list(frame) == list(result.table)
    assert len(frame) and not any(isinstance(cell, bytes) for cell in frame.iloc[0])
    assert pickle.loads(pickle.dumps(result)).to_dict() == result.to_dict()
    assert type(result) is getattr(avqa, type(result).__name__)


@pytest.mark.parametrize(
    ("command", "inputs", "keywords"),
    [
        ("run", [PAN], {"frames": 10, "loss": "20%"}),
        ("score", [PAN, PAN], {"frames": 10}),
        ("diagnose", [PAN], {"frames": 12}),
        ("diagnose", [PAN], {"frames": 12, "method": "paper", "partitions": "2x2", "t1": 50}),
        ("importance", [PAN], {"by": "frame"}),
        ("inspect", [PAN], {"list": "units"}),
        ("tune", [PAN], {"frames": 10, "loss": "5%", "bitrate": "200k", "trials": 2, "gop": 5}),
    ],
)
def test_a_function_gives_what_its_command_prints(cli, command, inputs, keywords):
    result = getattr(avqa, command)(*inputs, **keywords)
    flags = [word for name, value in keywords.items() for word in (f"--{name}", value)]
    assert result.to_dict() == cli.json(command, *inputs, *flags)
    shows_itself(result)


def test_depth(cli):
    ffmpeg("-i", PAN, "-pix_fmt", "gray", "-frames", 12, "d.y4m")
    result = avqa.depth(PAN, "d.y4m", "out", frames=12, gop=6, loss="9%", block=8, report=False)
    flags = ("--frames", 12, "--gop", 6, "--loss", "9%", "--block", 8, "--no-report")
    assert result.to_dict() == cli.json("depth", PAN, "d.y4m", "-o", "other", *flags)
    assert result.depth.scores["total"]["psnr_y"].mean == result.table["depth_total_psnr_y"].mean()
    assert all(path.is_file() for path in result.files)
    shows_itself(result)


def test_sweep_compare_and_check(cli):
    swept = avqa.sweep(STUDY, "out", report=False)
    compared = avqa.compare(swept, by="gop", against=np.int64(5))
    assert compared.to_dict() == cli.json("compare", "out", "--by", "gop", "--against", 5)
    assert compared.rows[0]["verdict"] in repr(compared)
    assert avqa.check(STUDY, baseline="b.json", update=True, output="out").passed
    checked = avqa.check(STUDY | {"qp": 40}, baseline="b.json", junit="j.xml")
    assert not checked.passed and "psnr_y moved by -" in checked.table["problems"][0]
    lax = dict.fromkeys(("psnr_y", "psnr_u", "psnr_v", "ssim_y", "frames_missing"), 99)
    assert avqa.check(STUDY | {"qp": 40}, baseline="b.json", tolerance=lax).passed
    for result in (swept, compared, checked):
        shows_itself(result)
    avqa.sweep(STUDY | {"loss": "30%"}, "out", report=False)
    with pytest.raises(avqa.AvqaError, match="has had another sweep"):
        avqa.compare(swept)


def test_a_name_stays_text_in_a_notebook(cli):
    name = write_y4m("<img src=x>.y4m", clip(PAN)[:3])
    page = avqa.sweep({"clips": [name]}, "out", report=False)._repr_html_()
    assert name not in page and name in unescape(page)


def test_pandas_is_optional(monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    result = avqa.inspect(PAN)
    assert len(result.table["bytes"]) == 60
    with pytest.raises(avqa.AvqaError, match="needs pandas"):
        result.to_pandas()


def test_numpy_values_and_ranges_are_axes(cli):
    fixed = {"clips": [str(PAN)], "frames": 4, "metrics": "psnr"}
    natural = {"qp": [24, 36], "loss": [0.05], "intra_refresh": [False], "gop": [2, 3]}
    arrays = {
        "qp": np.linspace(24, 36, 2),
        "loss": np.array([0.05], np.float32),
        "intra_refresh": np.array([False]),
        "gop": range(2, 4),
    }
    avqa.sweep(fixed | natural | {"seeds": 2}, "out", report=False)
    before = rows_of("out/trials.csv")
    again = avqa.sweep(
        fixed | arrays | {"seeds": np.arange(2)}, "out", report=False, jobs=np.int64(1)
    )
    assert (again.counts.reused, rows_of("out/trials.csv")) == (8, before)


@pytest.mark.parametrize(
    ("more", "limit"),
    [
        ({"qp": range(1, 51), "gop": range(1, 201), "mtu": range(500, 1500)}, "1,000,000 is"),
        ({"drop_packets": range(10**30), "qp": []}, "1,000,000 is"),
        ({"seeds": 10**9}, "10,000,000 is"),
        ({"seeds": range(10**12)}, "10,000,000 is"),
    ],
)
def test_a_study_past_the_limits_is_refused_by_its_size_alone(cli, more, limit):
    with pytest.raises(avqa.AvqaError, match=f"{limit} the most"):
        avqa.sweep({"clips": [PAN], **more}, "out")


@pytest.mark.parametrize(
    ("pix_fmt", "shape", "dtype"),
    [
        ("yuv420p", (216, 176), "u1"),
        ("yuv420p10le", (216, 176), "u2"),
        ("yuv444p", (3, 144, 176), "u1"),
        ("gray", (144, 176), "u1"),
        ("rgb24", (144, 176, 3), "u1"),
        ("bgr24", (144, 176, 3), "u1"),
    ],
)
def test_arrays_score_like_the_files_that_ffmpeg_made_them_from(cli, pix_fmt, shape, dtype):
    arrays = []
    for name, filters in (("a", "null"), ("b", "noise=alls=9")):
        raw = ("-f", "rawvideo", "-pix_fmt", pix_fmt)
        ffmpeg("-i", PAN, "-frames", 6, "-vf", filters, *raw, f"{name}.bin")
        ffmpeg(
            *raw, "-s", "176x144", "-r", 30, "-i", f"{name}.bin", "-c:v", "rawvideo", f"{name}.nut"
        )
        arrays.append(np.fromfile(f"{name}.bin", dtype).reshape(6, *shape))
    ours = avqa.score(np.asfortranarray(arrays[0]), iter(arrays[1]), pix_fmt=pix_fmt)
    assert ours.to_dict()["scores"] == avqa.score("a.nut", "b.nut").to_dict()["scores"]


def test_run_takes_an_array_and_score_an_array_beside_a_file(cli):
    given = {"loss": "9%", "frames": 20, "align": "timestamp"}
    result = avqa.run(clip(PAN), pix_fmt="yuv420p", output="out", **given)
    same = avqa.run(write_y4m("s.y4m", clip(PAN)), **given)
    assert result.scores["coding"]["psnr_y"].mean == same.scores["coding"]["psnr_y"].mean
    assert avqa.score(PAN, list(clip(PAN)), pix_fmt="yuv420p").scores["total"]["psnr_y"].min == 60


def test_an_endless_source_is_read_only_as_far_as_asked():
    frames = iter(clip(PAN))
    assert avqa.run(frames, pix_fmt="yuv420p", frames=5).frames.source == 5
    assert len(list(frames)) == 55


def test_the_layout_of_rgb_arrays_is_not_forced_on_a_yuv_file(cli):
    clip(PAN)[:4].tofile("a_qcif.yuv")
    with pytest.raises(avqa.AvqaError, match="would be read as rgb24"):
        avqa.score("a_qcif.yuv", np.zeros((4, 144, 176, 3), "u1"), pix_fmt="rgb24")


@pytest.mark.parametrize(
    ("frames", "pix_fmt", "cause"),
    [
        (np.zeros((2, 16, 16), "u1"), None, "do not say their layout"),
        (np.zeros((2, 16, 16)), "gray", "takes uint8, but frame 0 is float64"),
        (np.zeros((16, 16, 3), "u1"), "rgb24", "frame 0 has the shape"),
        (np.zeros((16, 16, 3), "u1"), "gray", "frame 0 has the shape"),
        (np.zeros((2, 3, 16, 16), "u1"), "rgb24", "frame 0 has the shape"),
        (np.zeros((2, 16, 16), "u1"), "yuv420p", "frame 0 has the shape"),
        ([np.zeros((16, 16), "u1"), np.zeros((8, 32), "u1")], "gray", "frame 1 has the shape"),
        ([], "gray", "holds no frame"),
        (5, "gray", "must be the name of a file"),
    ],
)
def test_arrays_that_do_not_fit_their_layout_are_refused(frames, pix_fmt, cause):
    with pytest.raises(avqa.AvqaError, match=cause):
        avqa.run(frames, pix_fmt=pix_fmt)


def test_the_example_runs(cli, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["which_gop.py", str(PAN)])
    names = runpy.run_path(str(FIXTURES.parent / "examples/which_gop.py"))
    assert names["answer"].bjontegaard[0]["verdict"] in capsys.readouterr().out
    assert Path("gop_study/report.html").is_file()
