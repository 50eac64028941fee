from pathlib import Path

import numpy as np
import pytest

from avqa.features.diagnose.blocks import NAMES, BlockMeter
from avqa.features.diagnose.labels import findings
from avqa.features.diagnose.paper import Paper
from tests.helpers import PAN, SCENES, clip, column, ffmpeg, write_y4m


def banded(inside, edge, below):
    """One block and the lines below it, with those levels in A, B and C."""
    return np.repeat([inside] * 14 + [edge] * 2 + [below] * 16, 16).reshape(32, 16).astype(np.uint8)


@pytest.mark.parametrize(
    ("levels", "printed", "swapped"),
    [
        ((100, 100, 100), False, False),
        ((100, 141, 151), True, False),  # 41 > 4 * 10
        ((100, 140, 150), False, False),
        ((100, 110, 151), False, True),
    ],
)
def test_both_readings_of_equation_2(levels, printed, swapped):
    maps = (Paper(reading).blocky_map(banded(*levels)) for reading in ("printed", "swapped"))
    assert [each.ravel().tolist() for each in maps] == [[printed, False], [swapped, False]]


def test_equations_3_to_5(cli):
    flat, even, clustered = np.full((3, 256 * 3 // 2 + 3, 256), 100, np.uint8)
    for line in (14, 15, 16, 17):  # Such a band makes the 16 blocks on each side of it blocky.
        even[line:256:64] = 160  # One in each quarter: CE = 32 + 32, and TE = 0.
        clustered[line : line + 33 : 32] = 160  # Two in one: V_H = (48**2 + 3 * 16**2) / 4.
    write_y4m("a.y4m", [flat, even, clustered])
    found = cli.json("diagnose", "a.y4m", "--method", "paper", "-o", "out", "--no-report")
    assert found["labels"] == ["none", "compression", "transmission"]
    assert column("out/frames.csv", "te") == [0, 0, 768]
    assert column("out/frames.csv", "ce") == [0, 64, 32]
    found = cli.json("diagnose", "a.y4m", "--method", "paper", "--t1", 768, "--t2", 32)
    assert found["labels"] == ["none", "compression", "none"]
    assert "--method paper" in cli.error("diagnose", "a.y4m", "--t1", 5)


def test_a_seam_and_a_motion_are_measured_where_they_are():
    meter, luma = BlockMeter(144, 176), clip(PAN)[0, :144]
    meter.measure(luma)
    moved = dict(zip(NAMES, np.expm1(meter.measure(np.roll(luma, 3, axis=1))), strict=True))
    assert np.median(moved["speed"]) == pytest.approx(3)
    assert np.median(moved["residual"]) == 0
    step = np.repeat([50, 60], [32, 112])[:, None].repeat(176, axis=1).astype(np.uint8)
    seam = dict(zip(NAMES, np.expm1(meter.measure(step)), strict=True))["horizontal edge at 0"]
    assert seam[:, 5] == pytest.approx([0, 0, 20, *[0] * 6])  # 3 * 10 - 10


def test_the_three_causes_are_told_apart(cli, browse):
    for name, qp in (("clean", 15), ("coarse", 45)):
        cli.json(
            "encode", SCENES, "--qp", qp, "--frames", 60, "--preset", "fast", "-o", f"{name}.264"
        )
    cli.json("drop", "clean.264", "--loss", "5%", "-o", "lossy.264")
    cli.json("decode", "lossy.264", "--conceal", "copy", "-o", "<b>lossy.y4m")
    assert set(cli.json("diagnose", "clean.264", "--fail-on", "transmission")["labels"]) == {"none"}
    assert (
        cli.json("diagnose", "coarse.264", "--fail-on", "transmission")["verdict"] == "compression"
    )
    outcome = cli("diagnose", "<b>lossy.y4m", "--fail-on", "transmission", "-o", "out")
    assert outcome.status == 1
    assert column("out/frames.csv", "label", str).count("transmission") > 40
    page = browse(Path("out/report.html"))
    assert page.inner_text("h1") == "<b>lossy.y4m"
    assert page.inner_text("#verdict").startswith("Blame the network")
    assert page.locator("#worst img").count() == 6


def test_a_stamp_is_left_out_and_a_run_is_spared(cli):
    cli.json("run", PAN, "--qp", 15, "--frames", 20, "-o", "out")
    found = cli.json("diagnose", "out/received.264")
    assert (found["verdict"], found["notes"][0][-25:]) == ("none", "margin stamp was left out")
    assert "would replace" in cli.error("diagnose", "out/received.264", "-o", "out")


def test_a_small_picture_gets_no_guess(cli):
    ffmpeg("-i", PAN, "-s", "64x48", "small.y4m")
    assert "64x48 is too small to judge" in cli.error("diagnose", "small.y4m")


def test_a_verdict_takes_five_sure_frames_in_a_row():
    codes = np.zeros(100, np.uint8)
    codes[10:14] = codes[20:24] = 2
    assert findings(codes, np.ones(100)) == []
    codes[14] = 2
    assert findings(codes, np.ones(100)) == ["transmission"]
    assert findings(codes, np.full(100, 0.7)) == []
