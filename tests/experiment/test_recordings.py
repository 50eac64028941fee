"""Recordings that differ from their source in place, time or levels. FFmpeg's filters make them."""

import json
from pathlib import Path

import numpy as np
import pytest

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

PSNR = ("--metrics", "psnr")


def filtered(filters, name="v.y4m", source=SCENES, frames=30, flags=()):
    ffmpeg("-i", source, "-frames:v", frames, "-vf", filters, *flags, name)
    return name


def recorded(frames, name="v.mp4", rate=30):
    """As a recorder would encode them."""
    ffmpeg("-i", write_y4m("played.y4m", frames, f"F{rate}:1"), "-crf", 20, name)
    return name


@pytest.fixture
def source(cli):
    return filtered("null", "source.y4m")


@pytest.mark.parametrize(("x", "y"), [(2, 0), (1, 0), (-3, 5), (0, -1), (14, -8)])
def test_a_shift_is_named_and_undone_exactly(cli, source, x, y):
    moved = f"format=yuv444p,pad=400:336:{24 + x}:{24 + y},crop=352:288:24:24,format=yuv420p"
    plain = cli.json("score", source, filtered(moved), *PSNR)
    assert f"shifted by {x} pixels across and {y} down; --register" in messages(plain)
    assert plain["alignment"]["confidence"] <= 0.5
    result = cli.json("score", source, "v.y4m", "--register", *PSNR)
    assert result["alignment"]["registration"]["shift"] == [x, y]
    assert (psnr_of(result), result["frames"]["missing"], result["warnings"]) == (60, [], [])
    assert result["scores"]["total"]["psnr_u"]["mean"] > 42


@pytest.mark.parametrize(
    ("filters", "source_area", "video_area"),
    [
        ("scale=300:246,pad=352:288:26:20", [0, 0, 352, 288], [26, 20, 300, 246]),
        ("scale=440:360,pad=640:360:100:0", [0, 0, 352, 288], [100, 0, 440, 360]),
        ("crop=320:256:16:16,scale=352:288", [16, 16, 320, 256], [0, 0, 352, 288]),
        ("crop=240:200:100:10", [100, 10, 240, 200], [0, 0, 240, 200]),
        ("pad=480:400:20:90:gray", [0, 0, 352, 288], [20, 90, 352, 288]),
        ("crop=352:200:0:44,pad=352:288:0:44", [0, 44, 352, 200], [0, 44, 352, 200]),
    ],
)
def test_scales_crops_and_bars_are_found(cli, source, filters, source_area, video_area):
    video = filtered(
        f"{filters},select='not(between(n,10,12))'", frames=27, flags=("-fps_mode", "passthrough")
    )
    plain = cli("score", source, video, "--scale", *PSNR)
    assert "--register" in plain.err
    result = cli.json("score", source, video, "--register", *PSNR)
    found = result["alignment"]["registration"]
    assert (found["source_area"], found["video_area"]) == (source_area, video_area)
    assert (result["frames"]["missing"], result["warnings"]) == ([10, 11, 12], [])


def test_bars_that_were_cropped_off_cost_nothing(cli, source):
    filtered("pad=352:352:0:32", "bars.y4m")
    ffmpeg("-i", source, "-crf", 30, "v.mp4")
    expected = luma_psnr(pictures(source), pictures("v.mp4")).mean()
    assert "--register" in cli.error("score", "bars.y4m", "v.mp4")
    assert psnr_of(cli.json("score", "bars.y4m", "v.mp4", "--register")) == pytest.approx(expected)


def test_registering_changes_nothing_in_a_clean_pair_and_refuses_a_foreign_one(cli, source):
    ffmpeg("-i", source, "-crf", 35, "v.mp4")
    plain, registered = (cli.json("score", source, "v.mp4", *x) for x in ((), ["--register"]))
    assert (plain["scores"], plain["warnings"]) == (registered["scores"], [])
    noise = np.random.default_rng(0).integers(0, 256, (5, 432, 352), np.uint8)
    assert "found no part" in cli.error("score", source, write_y4m("n.y4m", noise), "--register")


def test_a_stream_from_elsewhere_is_checked_too(cli, source):
    filtered("crop=350:288:0:0,pad=352:288:2:0", "s.264")
    assert "shifted by 2 pixels" in messages(cli.json("run", source, "--stream", "s.264"))


@pytest.mark.parametrize(
    ("levels", "said"),
    [
        ("val+3", "a gain of 1.000 and an offset of +3.0"),
        ("val*0.9+0.5", "a gain of 0.90"),
        ("(val-16)*255/219+0.5", "full and limited range"),
        ("pow(val/255\\,1.4)*255", "another transfer function"),
    ],
)
def test_other_levels_are_named(cli, source, levels, said):
    assert said in messages(cli.json("score", source, filtered(f"lutyuv=y={levels}"), *PSNR))


def test_other_transfer_tags_are_named(cli):
    for name, curve in (("a.mp4", "arib-std-b67"), ("b.mp4", "smpte2084")):
        filtered(f"setparams=color_trc={curve}", name, PAN, 5)
    assert "curve PQ, and the reference with HLG" in messages(cli.json("score", "a.mp4", "b.mp4"))


def test_pictures_that_lag_after_a_loss_are_no_shift(cli):
    flags = ("--align", "timestamp", "--drop-frames", "2,3", "--gop", 60, "--save-video")
    cli.json("run", PAN, *flags, "-o", "out")
    assert "--register" not in messages(cli.json("score", PAN, "out/repaired.y4m"))


@pytest.mark.reports
def test_an_excerpt_is_named_and_can_be_scored_alone(cli):
    kept = [*range(20, 30), *range(32, 45)]
    video = recorded(clip(PAN)[kept])
    assert "only frames 20 to 44 of 60" in messages(cli.json("score", PAN, video, "--no-report"))
    result = cli.json("score", PAN, video, "--overlap", "-o", "out", "--vqmt", "q")
    shown = pictures(video)[[*range(10), 9, 9, *range(10, 23)]]
    expected = luma_psnr(clip(PAN)[20:45], shown)
    assert column("out/frames.csv", "total_psnr_y") == pytest.approx(expected)
    assert column("out/frames.csv", "frame") == list(range(20, 45))
    assert column("out/frames.csv", "status", str)[10:12] == ["missing"] * 2
    assert (result["frames"]["first"], result["frames"]["missing"]) == (20, [30, 31])
    assert Path("q_psnr.csv").read_text().splitlines()[1].startswith("20,")
    assert "Frame 31" in Path("out/report.html").read_text()
    assert not result["warnings"]
    cli.json("repair", video, "--reference", PAN, "--overlap", "-o", "r.y4m")
    assert (pictures("r.y4m") == shown).all()


@pytest.mark.parametrize("order", [[*range(60)] * 2, [*range(25, 60), *range(25)]])
def test_a_recording_of_a_loop_is_named(cli, order):
    result = cli.json("score", PAN, recorded(clip(PAN)[order]), *PSNR)
    assert "loops or rewinds" in messages(result)
    assert result["alignment"]["confidence"] <= 0.5
    assert "stalls" not in messages(result)


def test_a_source_that_loops_matters_only_if_a_pass_is_missing(cli):
    looped = np.tile(clip(PAN)[:20], (3, 1, 1))
    write_y4m("source.y4m", looped)
    assert not cli.json("score", "source.y4m", recorded(looped))["warnings"]
    assert "every 20 frames" in messages(cli.json("score", "source.y4m", recorded(looped[:30])))


STALL = [*range(25), *[24] * 60, *range(25, 60)]


def one_stall(result, seconds):
    """By the definitions, for 60 frames at 30 a second of which one stays that much longer."""
    durations = np.array([1 / 30] * 59 + [seconds + 1 / 30])
    seen = result["playback"]
    found = seen["freeze_count"], seen["freeze_longest_s"], seen["harmonic_fps"]
    harmonic = durations.sum() / np.square(durations).sum()
    return found == pytest.approx((1, durations[-1], harmonic), rel=2e-3)


@pytest.mark.parametrize("is_stamped", [False, True])
@pytest.mark.parametrize("how", ["repeats", "repeats at 60 fps", "timestamps"])
def test_a_stall_is_a_freeze(cli, how, is_stamped):
    played = PAN
    if is_stamped:
        cli.json("stamp", PAN, "-o", played := "s.y4m")
    if how == "timestamps":
        video = filtered("setpts='PTS+gte(N,25)*2/TB'", "v.mkv", played, 60, ("-fps_mode", "vfr"))
    else:
        times = 1 + ("60" in how)
        video = recorded(pictures(played)[np.repeat(STALL, times)], rate=30 * times)
    result = cli.json("score", PAN, video, *PSNR)
    assert one_stall(result, 2)
    assert result["frames"]["missing"] == []
    assert "2.00 s at frame 24" in messages(result)


def test_skipping_ahead_to_make_up_a_stall_is_no_second_freeze(cli):
    order = [*range(15), *[14] * 20, *range(15, 30), *range(50, 60)]
    seen = cli.json("score", PAN, recorded(clip(PAN)[order]))["playback"]
    assert (seen["freeze_count"], seen["freeze_total_s"]) == (1, pytest.approx(21 / 30))


def test_twice_the_rate_still_scenes_and_waiting_at_the_ends_are_no_stalls(cli):
    still = clip(SCENES)[[*range(10), *[10] * 40, *range(11, 20)]]
    cases = [
        (still, recorded(still.repeat(2, axis=0), "a.mp4", 60)),
        (still, recorded(still, "b.mp4")),
        (still[[10] * 30], recorded(still[[10] * 90], "c.mp4")),
        (clip(PAN), recorded(clip(PAN)[[*[0] * 30, *range(60), *[59] * 30]], "d.mp4")),
    ]
    for frames, video in cases:
        seen = cli.json("score", write_y4m("source.y4m", frames), video, *PSNR)["playback"]
        assert (seen["freeze_count"], seen["harmonic_fps"]) == (0, pytest.approx(30, abs=0.5))


def test_a_pause_in_the_sources_own_timestamps_is_no_stall(cli):
    filtered("setpts='PTS+gte(N,25)*2/TB'", "source.mkv", PAN, 60, ("-fps_mode", "vfr"))
    ffmpeg("-i", "source.mkv", "-fps_mode", "vfr", "same.mkv")
    ffmpeg("-i", "source.mkv", "-vf", "fps=30", "filled.mp4")
    for video in ("same.mkv", "filled.mp4"):
        assert cli.json("score", "source.mkv", video, *PSNR)["playback"]["freeze_count"] == 0


@pytest.mark.parametrize("output", ["r.264", "r.pcap"])
def test_withheld_pictures_are_those_that_the_ffmpeg_program_lacks(cli, output):
    flags = ("--drop-frames", "16,20", "--transport", "rtp")
    run = cli.json("run", PAN, *flags, "-o", "out")
    ffmpeg("-threads", 1, "-i", "out/received.264", "-fps_mode", "passthrough", "d.y4m")
    withheld = [17, 18, 19, *range(21, 30)]
    assert len(pictures("d.y4m")) == 60 - 2 - len(withheld)
    cli.json("drop", "out/sent.264", *flags, "-o", output)
    for result in (run, cli.json("score", PAN, output)):
        assert result["frames"]["withheld"] == withheld
        assert "withheld 12 pictures" in messages(result)
        assert "--decoder steady" in messages(result)
    cured = cli.json("run", PAN, *flags, "--conceal", "copy")
    assert (cured["frames"]["withheld"], cured["warnings"]) == ([], [])


def test_a_sweep_counts_what_is_withheld_and_what_the_stamp_takes(cli):
    study = {"clips": [str(PAN)], "frames": 30, "bitrate": "100k", "drop_frames": ["5", "16"]}
    Path("s.toml").write_text("\n".join(f"{k} = {json.dumps(v)}" for k, v in study.items()))
    said = messages(cli.json("sweep", "s.toml", "-o", "out"))
    assert column("out/trials.csv", "frames_withheld") == [0, 13]
    share = cli.json("run", PAN, "--frames", 30, "--bitrate", "100k")["stream"]["stamp_share"]
    assert f"the stamp takes {share:.0%} of the 100 kbit/s" in said
    assert "withheld 13" in said


@pytest.mark.parametrize("flags", [(), ("--align", "order"), ("--register",), ("--frames", 3)])
def test_a_video_of_which_nothing_decodes_is_refused(cli, flags):
    cli.json("encode", PAN, "--frames", 9, "-o", "s.264")
    cli.json("drop", "s.264", "--drop-frames", 0, "-o", "r.264")
    for pair in ((PAN, "r.264"), ("r.264", PAN)):
        assert "r.264: FFmpeg decodes no picture" in cli.error("score", *pair, *flags)


def test_copies_that_a_method_makes_are_not_missing_by_any_alignment(cli):
    flags = ("--conceal", "copy", "--drop-frames", "10,20-21", *PSNR)
    by_content, by_time = (
        cli.json("run", PAN, *flags, "--align", x) for x in ("content", "timestamp")
    )
    assert by_content["frames"] == by_time["frames"]
    assert by_content["frames"]["missing"] == []


def test_a_second_pass_is_no_stall(cli):
    ffmpeg("-stream_loop", 1, "-i", SCENES, "-crf", 20, "-preset", "veryfast", "v.mp4")
    result = cli.json("score", SCENES, "v.mp4", *PSNR)
    assert "loops or rewinds" in messages(result)
    assert result["playback"]["freeze_count"] == 0


def test_a_shift_that_sets_in_later_is_named(cli, source):
    moved = filtered("pad=iw+4:ih:4:0,crop=352:288:'4*lt(n,3)':0")
    assert "in a part of it the picture is shifted by 4" in messages(
        cli.json("score", source, moved)
    )


def test_pictures_timed_past_the_end_are_not_scored(cli):
    filtered("setpts='PTS+gte(N,30)*2/TB'", "v.mkv", PAN, 60, ("-fps_mode", "vfr"))
    result = cli.json("score", PAN, "v.mkv", "--align", "timestamp", *PSNR)
    frozen = pictures("v.mkv")[np.arange(60).clip(max=29)]
    assert result["frames"]["missing"] == list(range(30, 60))
    assert psnr_of(result) == pytest.approx(luma_psnr(clip(PAN), frozen).mean())


def test_a_calm_scene_at_twice_the_rate_plays_smoothly(cli, data):
    source = filtered("setpts=N/30/TB", "source.y4m", data / "clips/akiyo_cif.265", 60, ("-r", 30))
    video = filtered("fps=60", "v.mp4", source, 120, ("-preset", "veryfast", "-threads", 1))
    assert cli.json("score", source, video, *PSNR)["playback"]["harmonic_fps"] > 29.5
