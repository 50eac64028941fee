import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.codec.test_encode import picture_types
from tests.helpers import PAN, SCENES, clip, pictures, traced

HEVC = ("--codec", "hevc", "--preset", "veryfast")


def test_slices_come_without_weighted_prediction_which_would_race(cli):
    for slices, expected in ((1, 1), (2, 0)):
        cli.json("encode", PAN, *HEVC, "--frames", 2, "--slices", slices, "-o", "a.265")
        assert traced("a.265", "weighted_pred_flag")["weighted_pred_flag"] == [expected]


def test_the_stream_has_the_asked_structure(cli):
    flags = ("--frames", 50, "--gop", 10, "--bframes", 2, "--slices", "row")
    cli.json("encode", SCENES, *HEVC, *flags, "-o", "s.265")
    assert picture_types("s.265") == "IBBPBBPBBP" * 5
    assert traced("s.265", "slice_segment_address")["slice_segment_address"] == [6, 12, 18, 24] * 50


@pytest.mark.parametrize("suffix", [".265", ".mp4", ".mkv", ".ts"])
def test_qp_0_is_lossless_in_every_container(cli, suffix):
    cli.json("encode", PAN, *HEVC, "--qp", 0, "--frames", 3, "-o", f"s{suffix}")
    assert (pictures(f"s{suffix}") == clip(PAN)[:3]).all()


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (("--slices", "1200B"), "cannot limit a slice's bytes"),
        (("--slices", 4), "only 3 rows"),
        (("--encoder-params", "nonsense=1"), "x265 does not take nonsense"),
        (("--encoder-params", "csv=log.csv"), "may not open files"),
    ],
)
def test_what_x265_cannot_do_is_said(cli, flags, cause):
    assert cause in cli.error("run", PAN, *HEVC, *flags)


@pytest.mark.parametrize("coding", [(), ("--slices", "row"), ("--slices", 3, "--bframes", 2)])
def test_stamps_work_and_the_stages_chain(cli, coding):
    ran = cli.json("run", PAN, *HEVC, *coding, "--loss", "10%", "-o", "out")
    assert ran["packets"]["lost"] > 0
    assert ran["frames"]["misplaced"] == 0
    cli.json("decode", "out/received.265", "-o", "d.y4m")
    assert cli.json("score", PAN, "d.y4m")["scores"]["total"] == ran["scores"]["total"]


def test_pictures_after_a_lost_one_still_come_out(cli):
    assert cli.json("run", PAN, *HEVC, "--drop-frames", 5)["frames"]["missing"] == [5]


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs Linux")
@pytest.mark.parametrize("transport", ["nal", "ts"])
def test_lost_slices_do_not_depend_on_cores_memory_or_frames_held(cli, transport):
    flags = [*HEVC, "--slices", "row", "--bframes", "2", "--loss", "15%", "--transport", transport]
    flags += ["--frames", "40", "--protect", "none", "--seed", "4", "--save-video"]
    here = cli.json("run", SCENES, *flags, "-o", "a")
    core = {min(os.sched_getaffinity(0))}
    done = subprocess.run(
        [sys.executable, "-m", "avqa", "run", SCENES, *flags, "-o", "b", "--json"],
        env=os.environ | {"MALLOC_PERTURB_": "77"},  # glibc fills fresh memory with this.
        preexec_fn=lambda: os.sched_setaffinity(0, core),
        capture_output=True,
        check=True,
    )
    assert json.loads(done.stdout) == here
    assert Path("a/repaired.y4m").read_bytes() == Path("b/repaired.y4m").read_bytes()
