import av
import numpy as np
import pytest

from tests.helpers import PAN, SCENES, clip, column, luma_psnr, pictures, psnr_of


def test_concealment_is_on(cli):
    flags = ("--frames", 30, "--slices", "row", "--loss", "10%", "--align", "timestamp")
    ours = psnr_of(cli.json("run", SCENES, *flags, "-o", "out"))
    assert ours == pytest.approx(luma_psnr(clip(SCENES)[:30], pictures("out/received.264")).mean())
    with av.open("out/received.264") as container:
        stream = container.streams.video[0]
        decoder = stream.codec_context
        decoder.thread_type, decoder.thread_count = "SLICE", 2  # Which switches concealment off.
        unconcealed = np.array([frame.to_ndarray() for frame in container.decode(stream)])
    assert ours > luma_psnr(clip(SCENES)[:30], unconcealed).mean() + 3


def test_losing_everything_scores_flat_frames_with_a_warning(cli):
    result = cli.json("run", PAN, "--loss", "100%", "--protect", "none")
    assert result["frames"]["missing"] == list(range(60))
    assert psnr_of(result) == pytest.approx(
        luma_psnr(clip(PAN), np.full_like(clip(PAN), 16)).mean()
    )
    assert "no picture could be decoded" in result["warnings"][0]


def test_without_the_first_idr_the_video_starts_at_the_second(cli):
    result = cli.json("run", PAN, "--drop-frames", 0, "-o", "out", "--save-video")
    assert result["frames"]["missing"] == list(range(30))
    repaired = pictures("out/repaired.y4m")
    assert (repaired[:30] == repaired[30]).all()


def test_damage_ends_at_the_next_idr(cli):
    cli.json("run", PAN, "--drop-frames", 10, "-o", "out")
    expected = ["ok"] * 10 + ["missing"] + ["damaged"] * 19 + ["ok"] * 30
    assert column("out/frames.csv", "status", str) == expected


@pytest.mark.parametrize("loss", ["30%", "60%", "95%"])
@pytest.mark.parametrize("bframes", [0, 3])
def test_any_loss_ends_in_the_sources_frame_count(cli, loss, bframes):
    flags = ("--loss", loss, "--bframes", bframes, "--slices", 3, "--protect", "none")
    result = cli.json("run", PAN, *flags, "-o", "out", "--save-video")
    repaired = pictures("out/repaired.y4m")
    assert psnr_of(result) == pytest.approx(luma_psnr(clip(PAN), repaired).mean())
