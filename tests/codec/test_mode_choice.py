"""--mode-choice: a standard stream, which pays under loss."""

from pathlib import Path

import numpy as np
import pytest

import avqa
from tests.helpers import (
    PAN,
    SCENES,
    clip,
    coded_frames,
    ffmpeg,
    pictures,
    program,
    traced,
    write_y4m,
)

LONG = {"gop": 1000, "slices": "row", "align": "timestamp", "metrics": "psnr"}


@pytest.mark.parametrize(
    ("layout", "size", "flags"),
    [
        ("yuv420p", "176x144", ("--slices", "row", "--gop", 1000)),
        ("yuv420p", "170x130", ("--slices", "200B", "--gop", 5, "--bitrate", "300k")),
        ("yuv420p", "96x80", ("--slices", "frame", "--preset", "ultrafast")),  # CAVLC
        ("yuv420p", "32x16", ("--gop", 1)),
        ("yuv422p10le", "96x80", ("--slices", 2, "--qp", 40)),
        ("yuv444p", "96x80", ("--encoder-params", "no-deblock=1")),
        ("gray", "96x80", ()),
    ],
)
def test_the_ffmpeg_program_decodes_the_same_pictures_without_drift(cli, layout, size, flags):
    ffmpeg("-i", PAN, "-frames:v", 12, "-s", size, "-pix_fmt", layout, "-strict", -1, "a.y4m")
    run = "run", "a.y4m", *flags, "--align", "timestamp", "--metrics", "psnr"
    plain = cli.json(*run)["scores"]["coding"]["psnr_y"]
    found = cli.json(*run, "--mode-choice", "10%", "--save-video", "-o", "out")
    ffmpeg("-err_detect", "explode", "-xerror", "-i", "out/sent.264", "theirs.yuv")
    ffmpeg("-i", "out/repaired.y4m", "ours.yuv")
    theirs, ours = (
        np.fromfile(f"{name}.yuv", np.uint8).reshape(12, -1) for name in ("theirs", "ours")
    )
    assert np.array_equal(theirs[:, : ours.shape[1]], ours)  # FFmpeg gives grey some chroma.
    assert found["scores"]["coding"]["psnr_y"]["min"] > plain["min"] - 2


def test_openh264_decodes_the_same_pictures(cli):
    cli.json(
        "encode", PAN, "--mode-choice", "10%", "--frames", 20, "--slices", "row", "-o", "s.264"
    )
    chain = "filesrc location=s.264 ! h264parse ! openh264dec ! filesink location=theirs.yuv"
    program("gst-launch-1.0", "-q", *chain.split())
    theirs, ours = Path("theirs.yuv").read_bytes(), pictures("s.264")
    assert theirs == ours.tobytes()


def test_frames_state_their_order_so_that_ffmpeg_withholds_none_at_a_wrap(cli):
    flags = "--mode-choice", "5%", "--gop", 40, "--slices", "frame", "--frames", 43
    found = cli.json("run", PAN, *flags, "--drop-frames", "16,32", "-o", "out")
    assert (found["frames"]["missing"], found["frames"]["withheld"]) == ([16, 32], [])
    places = [*range(40), *range(3)]
    assert traced("out/sent.264", "frame_num", "pic_order_cnt_lsb", "idr_pic_id") == {
        "frame_num": [place % 16 for place in places],
        "pic_order_cnt_lsb": [2 * place % 64 for place in places],
        "idr_pic_id": [0, 1],
    }


def test_a_lost_key_frame_does_not_freeze_its_whole_gop(cli):
    ffmpeg("-i", SCENES, "-frames:v", 90, "-s", "48x32", "a.y4m")
    flags = "--mode-choice", "5%", "--gop", 45, "--align", "timestamp", "--metrics", "psnr"
    assert len(cli.json("run", "a.y4m", *flags, "--drop-frames", 45)["frames"]["withheld"]) <= 15


def test_the_stripes_that_steer_x264_leave_no_specks(tmp_path):
    worst = []
    for rate in (0, 0.1):
        avqa.run(PAN, **LONG, frames=20, mode_choice=rate, output=tmp_path, report=False)
        errors = np.square(pictures(tmp_path / "sent.264") - clip(PAN)[:20].astype(float))
        worst.append(errors[:, :144].reshape(20, 18, 8, 22, 8).mean(axis=(2, 4)).max())
    assert worst[1] < 4 * worst[0]


def test_only_what_changes_is_refreshed(tmp_path):
    """Copying conceals the still half perfectly, so no error starts there."""
    frames = clip(PAN)[:20].copy()
    frames[:, :64], frames[:, 144:] = frames[0, :64], 128
    source = write_y4m(tmp_path / "half.y4m", frames)
    shares = []
    for rate in (0, 0.02, 0.2):
        avqa.run(source, **LONG, mode_choice=rate, output=tmp_path / "out", report=False)
        with pytest.warns(UserWarning, match="fitted on SD"):
            rows = avqa.importance(tmp_path / "out/sent.264").table["IntraShare"].reshape(20, 9)[1:]
        assert rows[:, :3].max() == 0
        assert rows.mean(axis=1).max() < 0.5  # Else FFmpeg would conceal from the sides alone.
        shares.append(rows.mean())
    assert shares[0] + 0.02 < shares[1] < shares[2] - 0.02


@pytest.mark.parametrize("conceal", ["copy", "ffmpeg"])
def test_under_loss_it_beats_gop_30_with_fewer_bytes(tmp_path, conceal):
    study = {"clips": [str(PAN)], "seeds": 12, "loss": 0.1, "conceal": conceal, **LONG}
    study["variants"] = {"plain": {"gop": 30, "qp": 20}, "chosen": {"mode_choice": 0.1, "qp": 32}}
    with pytest.warns(UserWarning, match="bit rates differ"):
        found = avqa.sweep(study, tmp_path, jobs=1, report=False)
    plain, chosen = found.summary["psnr_y_pooled_mean"]
    assert found.summary["bitrate"][1] < found.summary["bitrate"][0]
    assert chosen > plain + 1
    alone = avqa.run(PAN, **LONG, loss=0.1, conceal=conceal, mode_choice=0.1, qp=32, seed=11)
    assert alone.scores["total"]["psnr_y"].mean == found.trials["psnr_y"][-1]


@pytest.mark.parametrize(
    ("rate", "gop", "start"),
    [
        (60_000, 1000, "null"),
        (400_000, 20, "null"),
        (200_000, 3, "null"),
        (100_000, 1000, "fade=in:0:15"),
        (100_000, 30, "tpad=start=30"),
    ],
)
def test_it_keeps_a_bit_rate(cli, rate, gop, start):
    ffmpeg("-i", SCENES, "-vf", start, "-frames:v", 120, "-s", "128x96", "a.y4m")
    cli.json(
        "encode", "a.y4m", "--mode-choice", "5%", "--bitrate", rate, "--gop", gop, "-o", "s.264"
    )
    assert 8 * Path("s.264").stat().st_size / 4 == pytest.approx(rate, rel=0.07)
    sizes = np.array([8 * len(each) for each in coded_frames("s.264")])
    assert (np.cumsum(sizes - rate / 30) < rate / 2).all()


def test_it_answers_requests_for_key_frames(cli):
    flags = "--profile", "webrtc", "--retransmit", 0, "--keyframe-request", "100ms"
    found = cli.json("run", PAN, "--frames", 24, "--mode-choice", "5%", *flags, "--drop-frames", 3)
    assert found["delivery"]["keyframe_requests"] >= 1
    assert 3 in found["frames"]["missing"] and 23 not in found["frames"]["missing"]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (("--codec", "hevc"), "is for h264"),
        (("--bframes", 2), "drop --bframes"),
        (("--intra-refresh",), "drop --intra-refresh"),
        (("--crf", 23), "not --crf"),
        (("--qp", 0), "lossless"),
        (("--encoder-params", "ref=3"), "ref=3"),
        (("--encoder-params", "interlaced=1"), "progressive"),
    ],
)
def test_what_it_cannot_do_is_refused(cli, flags, cause):
    assert cause in cli.error(
        "encode", PAN, "--mode-choice", "5%", "--gop", 9, *flags, "-o", "s.ts"
    )
