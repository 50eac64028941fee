"""Each of the General Model's parameters, on pictures for which it can be worked out."""

import json
import subprocess
import sys
from fractions import Fraction

import numpy as np
import pytest
from scipy import ndimage

from avqa.metrics.vqm import Clip, time_slices
from avqa.metrics.vqm_features import Region
from avqa.video.frame import Frame, VideoFormat
from tests.helpers import PAN, clip, column, pictures, write_y4m

SIDE = 12 + 160  # 20 by 20 blocks, from row and column 6.
FORMAT = VideoFormat(SIDE, SIDE, "444")
Y, X = np.indices((SIDE, SIDE))
GREY = np.full((SIDE, SIDE), 128.0)
_SLOPE = np.arange(-6, 7) / 2 * np.exp(-np.square(np.arange(-6, 7) / 2) / 2)
TAPS = 4 / 13 * _SLOPE / _SLOPE[7:].sum()
RAMP_GAIN = 13 * TAPS @ np.arange(-6, 7)  # The edge filter's answer to a slope of 1.


def scored(reference, test, frames=6, fps=30):
    """Both are functions of the frame's number that give luma, or all three planes."""
    region, found, before = Region(FORMAT), Clip(Fraction(fps)), [None, None]
    for number in range(frames):
        pair = [each(number) for each in (reference, test)]
        pair = [Frame(p if isinstance(p, tuple) else (p, GREY, GREY)) for p in pair]
        pair = [Frame((f.luma, *(p.astype(np.uint8) for p in f.planes[1:]))) for f in pair]
        found.add(*map(region.moments, pair, before))
        before = [frame.luma for frame in pair]
    return found


def test_the_edge_filter_is_the_13x13_convolution():
    luma = clip(PAN)[0, :144]
    mask = np.tile(TAPS, (13, 1))
    across, down = (ndimage.convolve(luma * 1.0, m)[8:-8, 8:-8] for m in (mask, mask.T))
    strength, angle = np.hypot(across, down), np.arctan2(np.abs(down), np.abs(across))
    upright = np.minimum(angle, np.pi / 2 - angle) < 0.225
    strong = strength * (strength > 20)
    parts = np.array([strength, strength**2, strong * upright, strong * ~upright])
    region = Region(VideoFormat(176, 144, "gray"))
    # NTIA's loop counts from 1 at the top and from 0 at the bottom, so it leans by a pixel.
    assert (region.rows, region.columns) == (range(7, 135), range(7, 167))
    found = region.moments(Frame((np.roll(luma, (-1, -1), (0, 1)),)), None).edges
    assert found == pytest.approx(parts.reshape(4, 16, 8, 20, 8).sum(axis=(2, 4)), rel=1e-4)


def flickering(slope):
    """Edges of strength 0 and of `slope * RAMP_GAIN` by turns: their deviation is half that."""
    return lambda number: slope * X * (number % 2) + GREY


def test_si_loss_and_si_gain():
    assert scored(flickering(8), flickering(6)).parameters()["si_loss"] == pytest.approx(-0.25)
    expected = 12 / (4 * RAMP_GAIN) - 1  # A flat picture counts as 12.
    assert scored(flickering(8), flickering(0)).parameters()["si_loss"] == pytest.approx(expected)
    gain = scored(flickering(4), flickering(5)).parameters()["si_gain"]
    assert gain == pytest.approx(np.log10(1.25) - 0.004)
    assert scored(flickering(4), flickering(8)).parameters()["si_gain"] == 0.14


def test_hv_loss_and_hv_gain():
    upright, slanted = (lambda _: 2.0 * X), (lambda _: 2.0 * (X + Y))
    ratio = (2 * RAMP_GAIN / 3) / (3 / (2 * np.sqrt(2) * RAMP_GAIN))  # Absent edges count as 3.
    loss = scored(upright, slanted)
    assert loss.parameters()["hv_loss"] == pytest.approx((1 / ratio - 1) ** 2 - 0.06)
    assert scored(slanted, upright).parameters()["hv_gain"] == pytest.approx(np.log10(ratio))
    contrast = np.sqrt(10) / 3 - 1  # The slanted ramp's 4x4 blocks have a variance of 10.
    assert loss.vqm() == pytest.approx(0.5969 * ((1 / ratio - 1) ** 2 - 0.06) + 0.0431 * contrast)


def test_chroma_spread_and_chroma_extreme():
    half = scored(lambda _: GREY, lambda _: (GREY, GREY + 12 * (X < 86), GREY + 6 * (X < 86)))
    spread = 15 / 2 * np.sqrt(400 / 399)  # Half the blocks are hypot(12, 1.5 * 6) apart.
    assert half.parameters()["chroma_spread"] == pytest.approx(spread - 0.6)
    corner = (X < 14) & (Y < 14)
    spot = scored(lambda _: GREY, lambda n: (GREY, GREY + 50 * corner * (n == 0), GREY))
    # The top 1% of 400 are five blocks, of which one is 50 off, in one frame of six.
    assert spot.parameters()["chroma_extreme"] == pytest.approx(np.std([10, *[0] * 5], ddof=1))


def test_ct_ati_gain():
    levels = np.array([100, 100, 140, 140, 100, 100])
    found = scored(lambda _: GREY, lambda n: GREY * 0 + levels[n])
    gain = levels.std() * np.abs(np.diff(levels)).std() / 9 - 1
    assert found.parameters()["ct_ati_gain"] == pytest.approx(gain)
    assert found.vqm() == pytest.approx(1.5 * 0.0431 * gain / (0.5 + 0.0431 * gain))


def test_frames_after_the_last_whole_slice_do_not_count():
    spoilt = lambda n: (GREY, GREY + 50 * (X < 14) * (Y < 14) * (n == 13), GREY)  # noqa: E731
    assert scored(lambda _: GREY, spoilt, frames=15).vqm() == 0
    assert scored(lambda _: GREY, spoilt, frames=15, fps=25).vqm() > 0


@pytest.mark.parametrize("fps", [24, 25, 30000 / 1001, 30, 60])
def test_a_gops_score_sees_each_of_its_frames(fps):
    for frames in range(13, 20):
        spoilt = lambda n, last=frames - 1: (GREY, GREY + 50 * (X + Y < 28) * (n == last), GREY)  # noqa: E731
        assert scored(lambda _: GREY, spoilt, frames, fps).vqm_of_every_frame() > 0


@pytest.mark.parametrize(("frames", "slices"), [(12, [6, 6]), (14, [6, 8]), (15, [6, 6, 3])])
def test_a_short_rest_joins_the_last_slice_and_a_longer_one_makes_its_own(frames, slices):
    """Upright edges in the last frame alone are spread over its slice, where none count as 3."""
    found = scored(lambda _: GREY, lambda n: GREY + 8.0 * X * (n == frames - 1), frames)
    found.vqm_of_every_frame()
    expected = np.log10(8 * RAMP_GAIN / slices[-1] / 3) / len(slices)
    assert found.parameters()["hv_gain"] == pytest.approx(expected)
    assert [len(each) for each in time_slices(range(frames), Fraction(30))] == slices


def test_each_gop_is_scored_as_a_clip_of_its_own(cli):
    flags = ("--gop", 18, "--frames", 54, "--drop-frames", 20, "--metrics", "vqm")
    found = cli.json("run", PAN, *flags, "--save-video", "-o", "out")["scores"]
    values = column("out/frames.csv", "total_vqm")
    assert values[:18] == column("out/frames.csv", "coding_vqm")[:18]
    write_y4m("a.y4m", clip(PAN)[18:36])
    write_y4m("b.y4m", pictures("out/repaired.y4m")[18:36])
    alone = cli.json("score", "a.y4m", "b.y4m", "--align", "order", "--metrics", "vqm")
    assert values[18] == alone["scores"]["total"]["vqm"]["pooled"] == found["total"]["vqm"]["max"]
    assert found["total"]["vqm"]["pooled"] > found["coding"]["vqm"]["pooled"] > 0


_NTIA = (
    *("compression", "slice_loss", "freeze", "blur", "noise", "chroma_shift", "sharpen", "ruin"),
    *(f"mixed_{kind}" for kind in (25, 2997, 24, 23976, 125, "720p", 480, 576)),
)


@pytest.mark.parametrize("name", _NTIA)
def test_scores_equal_those_of_ntias_program(cli, data, name):
    folder = data / "answers/vqm"
    subprocess.run(
        [sys.executable, folder / "make_pairs.py", data / "clips", ".", name], check=True
    )
    flags = ("--align", "order", "--metrics", "vqm")
    found = cli.json("score", f"{name}_ref.y4m", f"{name}_test.y4m", *flags)["scores"]["total"]
    known = json.loads((folder / "expected.json").read_text())["pairs"][name]["cvqm"]["vqm"]
    # In the first pair, many edges are exactly at a threshold, where rounding decides.
    assert found["vqm"]["pooled"] == pytest.approx(
        known, abs=3e-4 if name == "compression" else 1e-5
    )
