"""What the model measures, and what it makes of decoded pictures."""

from pathlib import Path

import numpy as np
import pytest
from scipy import ndimage

from avqa.features.diagnose.blocks import NAMES, BlockMeter
from avqa.features.diagnose.pauses import WithoutPauses
from tests.helpers import PAN, SCENES, clip, write_y4m


def measured(*lumas):
    """The last picture's features, by name."""
    meter = BlockMeter(*lumas[0].shape)
    *_, last = (meter.measure(luma.round().astype(np.uint8)) for luma in lumas)
    return dict(zip(NAMES, last, strict=True))


def texture(seed, blur=0):
    noise = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(144, 176)), blur)
    return noise / noise.std()


def test_a_seam_and_a_motion_are_measured_where_they_are():
    luma = clip(PAN)[0, :144]
    moved = measured(luma, np.roll(luma, 3, axis=1))
    assert np.median(np.expm1(moved["speed"])) == pytest.approx(6)  # Half pixels.
    assert np.median(moved["residual"]) == 0
    step = np.repeat([50, 60], [32, 112])[:, None].repeat(176, axis=1)
    seam = np.expm1(measured(step)["horizontal edge at 0"])
    assert seam[:, 5] == pytest.approx([0, 0, 20, *[0] * 6])  # 3 * 10 - 10
    seam = np.expm1(measured(step.T)["vertical edge at 16"])
    assert seam[5] == pytest.approx([0, 20, *[0] * 7])


def test_a_shift_by_a_fraction_of_a_pixel_is_explained():
    luma = 128 + 40 * texture(0, 2)
    found = measured(luma.clip(0, 255), ndimage.shift(luma, (0, 0.4)).clip(0, 255))
    speed, residual, left = (
        np.median(np.expm1(found[name])) for name in ("speed", "residual contrast", "unexplained")
    )
    assert speed == pytest.approx(0.8, abs=0.08)
    assert left < residual / 10


def test_detail_grows_with_a_ghost_and_shrinks_when_it_heals():
    """An unrelated residual adds its whole energy, so growth is 1 / (1 + 1)."""
    plain = 128 + 20 * texture(0, 2)
    ghostly = plain + 4 * texture(1)
    assert np.median(measured(plain, ghostly)["curvature growth"]) == pytest.approx(0.5, abs=0.03)
    assert np.median(measured(ghostly, plain)["curvature growth"]) == pytest.approx(-0.5, abs=0.03)
    other = plain + 4 * texture(2)
    assert np.median(measured(ghostly, other)["curvature growth"]) == pytest.approx(0, abs=0.05)


@pytest.mark.parametrize("frames", [1, 2, 400])
def test_a_still_picture_is_not_blamed_on_the_network(cli, frames):
    write_y4m("black.y4m", [np.full((144, 96), 16, np.uint8)] * frames)
    counts = cli.json("diagnose", "black.y4m")["counts"]
    assert (counts["transmission"], sum(counts.values())) == (0, frames)


def test_damage_is_found_where_it_is_in_a_long_clip(cli):
    cli.json("encode", SCENES, "--qp", 15, "--frames", 60, "--preset", "fast", "-o", "clean.264")
    cli.json("drop", "clean.264", "--loss", "5%", "-o", "lossy.264")
    cli.json("decode", "lossy.264", "--conceal", "copy", "-o", "lossy.y4m")
    cli.json("decode", "clean.264", "-o", "clean.y4m")
    clean, lossy = clip("clean.y4m"), clip("lossy.y4m")
    write_y4m("long.y4m", [*clean, *clean[:30], *lossy, *clean, *clean])
    is_blamed = np.equal(cli.json("diagnose", "long.y4m")["labels"], "transmission")
    assert is_blamed[90:150].sum() > 40
    assert is_blamed[:90].sum() + is_blamed[150:].sum() < 5


@pytest.mark.parametrize("codec", ["h264", "hevc"])
def test_lost_frames_show_in_the_pixels_of_carphone(cli, data, codec):
    """Its frames fit in a packet, so what is lost leaves ghosts and no seams. It was fitted on."""
    source = data / "clips/carphone_qcif.mp4"
    for loss, verdict in (("0", "none"), ("20%", "transmission")):
        cli.json("run", source, "--codec", codec, "--loss", loss, "--no-report", "-o", "out")
        cli.json("decode", *Path("out").glob("received.*"), "-o", "pixels.y4m")
        found = cli.json("diagnose", "pixels.y4m")
        assert (found["verdict"], list(found["evidence"])) == (verdict, ["pixels"])


@pytest.mark.parametrize(
    "order",
    [
        [5] * 70,
        [*[0] * 20, *[20] * 20, *[59] * 20],
        [k // 3 * 3 for k in range(60)],
        [*range(25), *[24] * 20, *range(25, 45)],
        [*range(30), *[29] * 40],
    ],
    ids=["still", "slides", "a third of the frame rate", "pause", "held at the end"],
)
def test_repeats_that_skip_nothing_are_not_blamed_on_the_network(cli, order):
    found = cli.json("diagnose", write_y4m("a.y4m", clip(PAN)[order]))
    assert "transmission" not in found["findings"]
    assert len(found["labels"]) == len(order)


def test_a_freeze_that_ends_in_a_jump_is_kept_whole_and_a_pause_is_not():
    ramp = [np.full((6, 6), 5 * k, np.uint8) for k in range(20)]
    freeze, pause = (WithoutPauses([*ramp[:4], *[ramp[3]] * 5, ramp[k]]) for k in (9, 4))
    assert [luma[0, 0] for luma in freeze] == [0, 5, 10, *[15] * 6, 45]
    assert [luma[0, 0] for luma in pause] == [0, 5, 10, 15, 15, 20]
    assert (list(freeze.places), list(pause.places)) == ([*range(10)], [0, 1, 2, 3, *[4] * 5, 5])
