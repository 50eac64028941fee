"""Pairs that hold the same pictures in different forms, and pairs that cannot be compared."""

from pathlib import Path

import numpy as np
import pytest

from tests.helpers import PAN, clip, column, ffmpeg, messages, psnr_of, write_y4m

LOSSLESS = ("-c:v", "libx264", "-qp", 0, "-preset", "ultrafast")


@pytest.mark.parametrize("suffix", ["mkv", "ts", "flv", "avi", "264"])
def test_a_remux_is_identical(cli, suffix):
    ffmpeg("-r", "30000/1001", "-i", PAN, "-bf", 2, "-preset", "veryfast", "a.mp4")
    ffmpeg("-i", "a.mp4", "-c", "copy", f"b.{suffix}")
    for flags in [()] + [("--align", "timestamp")] * (suffix in ("mkv", "ts", "flv")):
        result = cli.json("score", "a.mp4", f"b.{suffix}", *flags)
        assert (result["scores"]["total"]["psnr_y"]["min"], result["warnings"]) == (60, [])


def test_a_variable_rate_against_its_constant_rate_copy(cli):
    slow_down = ("-vf", "setpts='(N+max(N-30,0))/30/TB'", "-fps_mode", "vfr")
    ffmpeg("-i", PAN, *slow_down, *LOSSLESS, "vfr.mkv")
    ffmpeg("-i", "vfr.mkv", "-vf", "fps=30", *LOSSLESS, "cfr.mp4")
    for flags in ((), ("--align", "timestamp")):
        for pair in (("vfr.mkv", "cfr.mp4"), ("cfr.mp4", "vfr.mkv")):
            assert cli.json("score", *pair, *flags)["scores"]["total"]["psnr_y"]["min"] == 60


def test_an_edit_list_hides_the_frames_that_it_leaves_out(cli):
    ffmpeg("-ss", 0.5, "-i", PAN, "-c", "copy", "cut.mp4")
    result = cli.json("score", write_y4m("a.y4m", clip(PAN)[15:]), "cut.mp4")
    assert (result["frames"]["decoded"], psnr_of(result), result["warnings"]) == (45, 60, [])


def test_a_stream_that_starts_mid_gop(cli):
    ffmpeg("-i", PAN, "-g", 20, "-sc_threshold", 0, "-bf", 0, "a.ts")
    whole = Path("a.ts").read_bytes()
    Path("b.ts").write_bytes(whole[len(whole) // 188 // 5 * 188 :])
    for flags in ((), ("--align", "timestamp")):
        result = cli.json("score", "a.ts", "b.ts", *flags, "-o", "out")
        assert result["frames"]["missing"] == list(range(20))
        assert column("out/frames.csv", "total_mse_y")[20:] == [0] * 40


def test_one_identical_frame_among_lossy_ones_gives_finite_scores(cli):
    frames = clip(PAN)[:4] + 1
    frames[2] -= 1
    psnr = cli.json("score", PAN, write_y4m("b.y4m", frames), "--frames", 4)["scores"]["total"][
        "psnr_y"
    ]
    assert psnr["mean"] == pytest.approx((3 * 20 * np.log10(255) + 60) / 4)
    assert psnr["pooled"] == pytest.approx(10 * np.log10(255**2 / 0.75))


@pytest.mark.parametrize("degrees", [90, 180, 270])
@pytest.mark.parametrize("mirror", [(), ("-display_hflip",)])
def test_rotation_is_applied_and_reported(cli, degrees, mirror):
    ffmpeg("-display_rotation", degrees, *mirror, "-i", PAN, "-c", "copy", "phone.mp4")
    ffmpeg("-i", "phone.mp4", "-frames", 3, "upright.y4m")
    result = cli.json("score", "phone.mp4", "upright.y4m", "--frames", 3)
    assert [result["scores"]["total"][f"psnr_{plane}"]["min"] for plane in "yuv"] == [60] * 3
    assert "rotated" in messages(result)


@pytest.mark.parametrize(
    ("conversion", "said", "least_db"),
    [
        (("-vf", "scale=out_range=full", "-pix_fmt", "yuvj420p"), "full-range", 55),
        (("-pix_fmt", "yuv420p10le"), "scored as 10", 72),
        (("-pix_fmt", "yuv444p"), "resampled", 60),
        (("-pix_fmt", "gray"), "only luma", 55),
        (("-vf", "setfield=tff"), "interlaced", 60),
    ],
)
def test_other_formats_are_converted_and_it_is_said(cli, conversion, said, least_db):
    ffmpeg("-i", PAN, "-frames", 3, *conversion, "-strict", -1, "b.y4m")
    result = cli.json("score", PAN, "b.y4m", "--frames", 3)
    assert psnr_of(result) >= least_db
    assert said in messages(result)


def test_rgb_is_converted_with_the_other_videos_matrix(cli):
    mild = "lutyuv=y=val/2+64:u=val/2+70:v=val/2+58,setparams=colorspace=bt709"  # RGB clips none.
    ffmpeg("-i", PAN, "-frames", 3, "-vf", mild, *LOSSLESS, "a.mp4")
    ffmpeg("-i", "a.mp4", "-sws_flags", "accurate_rnd+full_chroma_int", "-c:v", "png", "b.mkv")
    result = cli.json("score", "a.mp4", "b.mkv")
    assert psnr_of(result) > 55
    assert "BT.709" in messages(result)


def test_a_frame_for_each_field_is_refused(cli):
    write_y4m("a.y4m", clip(PAN)[:4], "F25:1 It")
    assert "deinterlace" in cli.error("score", "a.y4m", write_y4m("b.y4m", clip(PAN)[:8], "F50:1"))


def test_another_size_is_refused_or_scaled(cli):
    ffmpeg("-i", PAN, "-frames", 4, "-s", "352x288", "big.y4m")
    assert "--scale" in cli.error("score", PAN, "big.y4m")
    ffmpeg(
        "-i", "big.y4m", "-s", "176x144", "-sws_flags", "bicubic+accurate_rnd+bitexact", "back.y4m"
    )
    result = cli.json("score", "back.y4m", "big.y4m", "--scale")
    assert psnr_of(result) == 60
    assert "scaled from 352x288 to 176x144" in messages(result)


@pytest.mark.parametrize("suffix", ["264", "ts"])
def test_a_size_change_mid_stream_is_refused_or_scaled(cli, suffix):
    ffmpeg("-i", PAN, "-frames", 30, *LOSSLESS, f"1.{suffix}")
    ffmpeg("-ss", 1, "-i", PAN, "-s", "352x288", *LOSSLESS, f"2.{suffix}")
    Path(f"b.{suffix}").write_bytes(b"".join(Path(f"{n}.{suffix}").read_bytes() for n in "12"))
    assert "size changes from 176x144 to 352x288" in cli.error("score", PAN, f"b.{suffix}")
    result = cli.json("score", PAN, f"b.{suffix}", "--scale")
    assert result["scores"]["total"]["psnr_y"]["mean"] > 38
    assert "were scaled" in messages(result)
