import numpy as np
import pytest

from avqa.align.content import match_content
from avqa.video.frame import Frame
from tests.helpers import (
    PAN,
    SCENES,
    clip,
    column,
    ffmpeg,
    luma_psnr,
    messages,
    pictures,
    psnr_of,
    write_y4m,
)

BLACK = np.full((216, 176), 16, np.uint8)


def through_an_encoder(frames):
    ffmpeg("-i", write_y4m("played.y4m", frames), "-crf", 27, "-preset", "veryfast", "v.mp4")
    return "v.mp4"


@pytest.mark.parametrize(
    "order",
    [
        pytest.param([*range(20), *range(21, 40), *range(43, 60)], id="drops"),
        pytest.param([*range(20), 19, 19, *range(20, 60)], id="repeats"),
        pytest.param([*range(10), *range(11, 50), 49, *range(50, 60)], id="equal lengths"),
        pytest.param([*range(20), *[19] * 10, *range(30, 60)], id="freeze"),
        pytest.param(range(35, 60), id="late start"),
        pytest.param(range(25), id="early end"),
        pytest.param([*range(5), *range(50, 60)], id="outage"),
        pytest.param(range(0, 60, 2), id="half rate"),
        pytest.param(np.arange(120) // 2, id="double rate"),
    ],
)
def test_missing_and_repeated_frames_are_found_after_coding(cli, order):
    order = list(order)
    result = cli.json("score", PAN, through_an_encoder(clip(PAN)[order]), "-o", "out")
    assert result["alignment"]["method"] == "content"
    assert result["alignment"]["confidence"] > 0.9
    assert result["frames"]["missing"] == sorted(set(range(60)) - set(order))
    shown = column("out/frames.csv", "picture", int)
    # At twice the rate, the encoder blends one repeat with the frame after it.
    assert sum(order[shown[frame]] != frame for frame in set(order)) <= (len(order) == 120)


def test_frames_before_and_after_are_left_out(cli):
    other = pictures(write_y4m("o.y4m", clip(PAN)[:8, ::-1, ::-1]))
    frames = [*[BLACK] * 10, *other, *clip(PAN)[5:], *other, *[BLACK] * 3]
    result = cli.json("score", PAN, through_an_encoder(frames), "-o", "out")
    assert result["frames"]["missing"] == [0, 1, 2, 3, 4]
    assert column("out/frames.csv", "picture", int)[5:] == list(range(18, 73))


def test_the_reference_may_be_an_excerpt_of_the_video(cli):
    result = cli.json("score", write_y4m("part.y4m", clip(SCENES)[90:110]), SCENES)
    assert (result["frames"]["missing"], result["frames"]["extra"], psnr_of(result)) == (
        [],
        100,
        60,
    )


def test_ruined_pictures_are_scored_where_they_stand(cli):
    frames = clip(PAN).copy()
    frames[20:25] = np.random.default_rng(0).integers(0, 256, frames[20:25].shape)
    frames[40:43] = 16
    result = cli.json("score", PAN, write_y4m("v.y4m", frames))
    assert psnr_of(result) == pytest.approx(luma_psnr(clip(PAN), frames).mean())


def test_a_drop_in_a_still_scene_shifts_nothing_after_it(cli):
    frames = np.delete(clip(SCENES), [75, 76], axis=0)
    result = cli.json("score", SCENES, through_an_encoder(frames), "-o", "out")
    assert all(69 < frame <= 84 for frame in result["frames"]["missing"])
    assert column("out/frames.csv", "picture", int)[85:] == list(range(83, 118))


def test_a_wholly_still_clip_is_reported_as_unsure(cli):
    still = np.repeat(clip(PAN)[:1], 20, axis=0)
    result = cli.json("score", write_y4m("a.y4m", still), write_y4m("b.y4m", still[:15]))
    assert len(result["frames"]["missing"]) == 5
    assert result["alignment"]["confidence"] < 0.75
    assert "nearly as well" in messages(result)


@pytest.mark.parametrize("seed", range(3))
def test_pictures_that_packet_loss_damaged_are_placed(cli, seed):
    flags = ("--align", "content", "--slices", "frame", "--loss", "10%", "--seed", seed)
    frames = cli.json("run", PAN, *flags)["frames"]
    assert frames["missing"]
    assert frames["misplaced"] <= 1


def test_an_untouched_copy_is_reported_as_in_order(cli):
    result = cli.json("score", SCENES, through_an_encoder(clip(SCENES)))
    assert result["alignment"]["method"] == "order"
    assert psnr_of(result) == pytest.approx(luma_psnr(clip(SCENES), pictures("v.mp4")).mean())


def test_an_unrelated_video_is_flagged_or_refused(cli):
    noise = np.random.default_rng(0).integers(0, 256, clip(PAN).shape, np.uint8)
    assert "does not look like" in messages(cli.json("score", PAN, write_y4m("a.y4m", noise)))
    assert "--align order" in cli.error("score", PAN, write_y4m("b.y4m", noise[:50]))


def test_the_path_is_found_again_after_a_gap_of_thousands(tmp_path):
    lumas = np.random.default_rng(0).integers(0, 256, (2600, 12, 12), np.uint8)
    kept = [*range(10), *range(2560, 2600)]
    source, video = ([Frame((luma,)) for luma in each] for each in (lumas, lumas[kept]))
    assert match_content(source, video, 8, tmp_path).numbers.tolist() == kept


def test_foreman_at_10_percent_loss(cli, data):
    flags = ("--align", "content", "--loss", "10%", "--metrics", "psnr")
    frames = cli.json("run", data / "clips/foreman_cif.mp4", *flags)["frames"]
    assert frames["misplaced"] <= 0.01 * frames["decoded"]
