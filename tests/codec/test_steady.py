"""`--decoder steady` is the ffmpeg program, started anew at each intact IDR."""

import filecmp
import re
from pathlib import Path

import numpy as np
import pytest

from tests.helpers import PAN, SCENES, column, ffmpeg, messages, pictures

STEADY = ("--decoder", "steady")


def by_ffmpeg(data):
    Path("part.264").write_bytes(data)
    ffmpeg("-threads", 1, "-i", "part.264", "-fps_mode", "passthrough", "part.y4m", level="quiet")
    return pictures("part.y4m")


def gops(path):
    """Each starts with a sequence parameter set."""
    return re.split(b"(?=\0\0\0\1\x67)", Path(path).read_bytes())[1:]


@pytest.mark.parametrize("bframes", [0, 2])
def test_each_gop_is_what_the_ffmpeg_program_makes_of_it_alone(cli, bframes):
    flags = ("--frames", 60, "--gop", 12, "--bframes", bframes, "--slices", "row", "--loss", "15%")
    flags += ("--protect", "intra", "--align", "timestamp", "--save-video")
    cli.json("run", SCENES, *flags, *STEADY, "-o", "out")
    alone = np.concatenate([by_ffmpeg(gop) for gop in gops("out/received.264")])
    assert np.array_equal(pictures("out/repaired.y4m"), alone)
    assert not np.array_equal(by_ffmpeg(Path("out/received.264").read_bytes()), alone)


@pytest.mark.parametrize("lost", [[16], [16, 20], [30], [29, 30, 31]])
@pytest.mark.parametrize("bframes", [0, 2])
def test_no_picture_that_arrived_is_withheld(cli, lost, bframes):
    flags = ("--drop-frames", ",".join(map(str, lost)), "--bframes", bframes)
    frames = cli.json("run", PAN, *flags, *STEADY)["frames"]
    assert (frames["missing"], frames["withheld"], frames["misplaced"]) == (lost, [], 0)


def test_the_warning_about_withheld_pictures_names_it(cli):
    assert "--decoder steady" in messages(cli.json("run", PAN, "--drop-frames", 16))


@pytest.mark.parametrize(
    "losses", [("--loss", "10%", "--seed", 3), ("--drop-frames", "16,30")], ids=str
)
@pytest.mark.parametrize("bframes", [0, 2])
def test_decoding_the_received_stream_gives_the_runs_pictures(cli, losses, bframes):
    flags = ("--gop", 10 if "--loss" in losses else 30, "--bframes", bframes, "--slices", 3)
    flags += ("--align", "timestamp", "--save-video")
    cli.json("run", PAN, *flags, *losses, *STEADY, "-o", "out")
    cli.json("decode", "out/received.264", *STEADY, "-o", "d.y4m")
    came = np.array(column("out/frames.csv", "status", str)) != "missing"
    assert np.array_equal(pictures("d.y4m"), pictures("out/repaired.y4m")[came])


@pytest.mark.parametrize(
    "params", ["bframes=3:b-pyramid=normal", "open-gop=1:bframes=2", "interlaced=1", "bframes=0"]
)
def test_another_programs_intact_stream_decodes_as_in_ffmpeg(cli, params):
    ffmpeg("-i", PAN, "-c:v", "libx264", "-x264-params", f"keyint=14:{params}", "s.mp4")
    cli.json("decode", "s.mp4", *STEADY, "-o", "d.y4m")
    assert np.array_equal(pictures("d.y4m"), pictures("s.mp4"))


def test_a_stream_that_starts_mid_gop_draws_a_warning(cli):
    cli.json("run", PAN, "--drop-frames", "0-3", "-o", "out")
    said = messages(cli.json("decode", "out/received.264", *STEADY, "-o", "d.y4m"))
    assert "26 pictures come before any key frame" in said
    assert messages(cli.json("decode", "out/sent.264", *STEADY, "-o", "d.y4m")) == ""


def test_conformance_streams_decode_as_by_default(cli, data):
    streams = [each for each in (data / "streams/h264").glob("[A-Z]*") if "LOST" not in each.name]
    assert streams
    for stream in streams:
        status = cli("decode", stream, "--scale", "-o", "a.yuv").status
        assert cli("decode", stream, "--scale", *STEADY, "-o", "b.yuv").status == status
        assert status or filecmp.cmp("a.yuv", "b.yuv", shallow=False), stream.name
        filecmp.clear_cache()


def test_vp8_without_loss_scores_as_by_default(cli):
    flags = ("run", PAN, "--codec", "vp8", "--gop", 10, "--frames", 30, "--receiver", "conceal")
    assert cli.json(*flags, *STEADY)["scores"] == cli.json(*flags)["scores"]


def test_hevc_needs_a_method_that_conceals(cli):
    flags = ("run", PAN, "--frames", 5, "--codec", "hevc", *STEADY)
    assert "give --conceal copy or best" in cli.error(*flags)
    assert cli.json(*flags, "--conceal", "copy")["frames"]["missing"] == []
