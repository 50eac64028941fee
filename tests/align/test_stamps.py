import hashlib
from pathlib import Path

import numpy as np
import pytest

import avqa
from avqa.align.path import read_numbers
from avqa.align.signature import DESIGNS, Signature
from avqa.video.frame import Frame, VideoFormat
from tests.helpers import PAN, SCENES, clip, ffmpeg, luma_psnr, pictures, psnr_of, write_y4m


@pytest.mark.parametrize(
    ("kind", "digest"),
    [
        ("edge", "69bfc530fecd89e1"),
        ("margin", "b27abfd03cbd742a"),
        ("inset", "aeab8d11d3bdde76"),
        ("pixel", "c1a65849306cded2"),
    ],
)
def test_the_stamps_pixels_never_change(cli, kind, digest):
    # These digests pin formats 1 and 2: videos that users have stamped must stay readable.
    write_y4m("grey.y4m", np.full((260, 216, 32), 128, np.uint8))
    cli.json("stamp", "grey.y4m", "--stamp", kind, "-o", "s.yuv")
    assert hashlib.sha256(Path("s.yuv").read_bytes()).hexdigest()[:16] == digest


def test_the_margin_leaves_the_sources_pixels_alone(cli):
    cli.json("stamp", PAN, "-o", "s.y4m")
    ffmpeg("-i", "s.y4m", "-vf", "crop=176:144:0:0", "back.y4m")
    assert pictures("s.y4m").shape[2] == 192
    assert (pictures("back.y4m") == clip(PAN)).all()
    ffmpeg("-i", "s.y4m", "-vf", "crop=8:144:176:0,hflip", "mirror.y4m")
    ffmpeg("-i", PAN, "-vf", "crop=4:144:172:0,scale=8:144:flags=neighbor", "last.y4m")
    assert (pictures("mirror.y4m") == pictures("last.y4m")).all()


def test_the_default_stamp_does_not_move_the_score_as_the_grey_one_does(cli, data):
    def mean(**settings):
        study = {"clips": [data / "clips/carphone_qcif.mp4"], "frames": 60, "seeds": 40}
        study |= {"slices": "row", "loss": "5%", "metrics": ["psnr"], **settings}
        return avqa.sweep(study, "out", jobs=1, report=False).summary["psnr_y_mean"][0]

    unstamped = mean(align="timestamp")
    assert mean() == pytest.approx(unstamped, abs=0.15)
    assert mean(stamp="margin") < unstamped - 0.5


@pytest.mark.parametrize("level", [0, 255])
def test_the_default_stamp_is_read_beside_black_and_white(cli, level):
    write_y4m("flat.y4m", np.full((60, 216, 176), level, np.uint8))
    result = cli.json("run", "flat.y4m", "--qp", 40, "--slices", "frame", "--loss", "30%")
    assert (result["frames"]["misplaced"], bool(result["frames"]["missing"])) == (0, True)


def test_either_name_of_a_margin_reads_both(cli):
    for drawn, named in (("edge", "margin"), ("margin", "edge")):
        cli.json("stamp", PAN, "--stamp", drawn, "--frames", 9, "-o", "s.y4m")
        assert psnr_of(cli.json("score", PAN, "s.y4m", "--frames", 9, "--stamp", named)) == 60


@pytest.mark.parametrize("stamp", ["edge", "margin", "inset"])
@pytest.mark.parametrize("slices", ["frame", "row"])
@pytest.mark.parametrize(("qp", "bframes"), [(26, 0), (44, 2)])
def test_stamps_agree_with_the_packets_timestamps(cli, stamp, slices, qp, bframes):
    flags = ("--stamp", stamp, "--slices", slices, "--qp", qp, "--bframes", bframes)
    result = cli.json("run", PAN, *flags, "--loss", "30%", "--metrics", "psnr")
    assert result["frames"]["misplaced"] == 0


def test_the_audit_warns_when_a_stamp_fails(cli):
    flags = ("--stamp", "pixel", "--qp", 44, "--slices", "frame", "--loss", "30%")
    result = cli.json("run", PAN, *flags)
    assert result["frames"]["misplaced"] > 0
    assert "misplaced" in result["warnings"][-1]


@pytest.mark.parametrize("stamp", ["inset", "pixel"])
def test_a_stamp_inside_the_picture_is_not_scored(cli, stamp):
    assert psnr_of(cli.json("run", PAN, "--stamp", stamp, "--qp", 0, "--frames", 5)) == 60


@pytest.mark.parametrize("stamp", ["edge", "margin", "inset"])
@pytest.mark.parametrize("encoder", [("mpeg4", "-q:v", 6), ("libvpx-vp9", "-cpu-used", 8)])
def test_stamps_survive_another_codec_a_late_start_and_repeats(cli, stamp, encoder):
    cli.json("stamp", PAN, "--stamp", stamp, "-o", "s.y4m")
    order = [*range(7, 20), 19, 19, *range(22, 40), 39, *range(40, 57)]
    write_y4m("played.y4m", pictures("s.y4m")[order])
    ffmpeg("-i", "played.y4m", "-c:v", *encoder, "captured.mkv")
    result = cli.json("repair", "captured.mkv", "--frames", 60, "-o", "r.y4m")
    missing = [*range(7), 20, 21, 57, 58, 59]
    assert result["frames"]["missing"] == missing
    assert Path("r.freeze.txt").read_text().split() == [str(number) for number in missing]
    scores = luma_psnr(clip(PAN)[:, :, :160], pictures("r.y4m")[:, :, :160])
    assert np.delete(scores, missing).min() > 28


def test_stamps_tell_the_frames_of_a_still_scene_apart(cli):
    result = cli.json("run", SCENES, "--frames", 90, "--drop-frames", "75,80", "--metrics", "psnr")
    assert result["frames"]["missing"] == [75, 80]


def test_an_inset_stamp_is_found_after_a_lead_in(cli):
    cli.json("stamp", PAN, "--stamp", "inset", "-o", "s.y4m")
    write_y4m("v.y4m", [*np.full((20, 216, 176), 16, np.uint8), *pictures("s.y4m")])
    result = cli.json("score", PAN, "v.y4m")
    assert (result["alignment"]["method"], result["frames"]["extra"]) == ("stamp", 20)
    assert psnr_of(result) == 60


def test_a_reference_cut_from_a_stamped_video_is_aligned_by_content(cli):
    cli.json("stamp", PAN, "-o", "s.y4m")
    result = cli.json("score", write_y4m("cut.y4m", pictures("s.y4m")[10:]), "s.y4m")
    assert (result["alignment"]["method"], psnr_of(result)) == ("content", 60)


def test_numbers_near_a_million_are_read_after_a_long_outage():
    signature = Signature(VideoFormat(32, 144), DESIGNS["edge"])
    numbers = [0, 1, 2, 500_000, 500_001, 500_003, 999_998, 999_999]
    frames = [Frame((np.full((144, 32), 128, np.uint8),)) for _ in numbers]
    for frame, number in zip(frames, numbers, strict=True):
        signature.draw(frame.luma, number)
    placed = read_numbers(frames, signature, 1_000_000, may_repeat=True)
    assert [number for _, number in placed] == numbers


def test_repair_without_a_stamp_or_a_source_is_refused(cli):
    assert "carries no stamp" in cli.error("repair", PAN, "--frames", 70, "-o", "r.y4m")


def test_a_looped_recording_draws_a_warning(cli):
    cli.json("stamp", PAN, "-o", "s.y4m")
    write_y4m("v.y4m", np.roll(pictures("s.y4m"), 35, axis=0))
    assert "if it loops" in cli.json("score", PAN, "v.y4m")["warnings"][0]
