from pathlib import Path

import numpy as np
import pytest

from tests.helpers import PAN, clip, ffmpeg, luma_psnr, messages, pictures, psnr_of, write_y4m

LOSSLESS = ("-c:v", "libx264", "-qp", 0, "-preset", "ultrafast")
WITHOUT_3_AND_7 = ("-vf", "select='not(eq(n,3)+eq(n,7))'", "-fps_mode", "passthrough")


@pytest.fixture
def short(cli):
    return write_y4m("short.y4m", np.delete(clip(PAN), [3, 7], axis=0))


@pytest.mark.parametrize("offset_s", [0, 5000])
def test_gaps_in_timestamps_are_missing_frames(cli, offset_s):
    ffmpeg("-i", PAN, *WITHOUT_3_AND_7, *LOSSLESS, "-output_ts_offset", offset_s, "v.mkv")
    for flags in (("--align", "timestamp"), ()):
        result = cli.json("score", PAN, "v.mkv", *flags)
        assert (result["alignment"]["method"], result["frames"]["missing"]) == ("timestamp", [3, 7])
    alone = cli.json("repair", "v.mkv", "--align", "timestamp", "--frames", 60, "-o", "r.y4m")
    assert alone["frames"]["missing"] == [3, 7]


def test_timestamps_that_the_pictures_contradict_draw_a_warning(cli, short):
    ffmpeg("-i", short, *LOSSLESS, "v.mkv")
    assert "look like other frames" in messages(
        cli.json("score", PAN, "v.mkv", "--align", "timestamp")
    )


def test_a_file_without_timestamps_cannot_be_aligned_by_them(cli, short):
    assert "has no timestamps" in cli.error("score", PAN, short, "--align", "timestamp")


def test_order_warns_of_unequal_lengths(cli, short):
    result = cli.json("score", PAN, short, "--align", "order")
    assert result["frames"]["missing"] == [58, 59]
    assert "58 pictures for 60 source frames" in messages(result)


@pytest.mark.parametrize(
    "content",
    [
        b"3\n7\n",
        b"\xef\xbb\xbfframe\r\n 7 \r\n\r\n3  # lost\r\n",
        "3\r\n7".encode("utf-16"),
        "3\n7\n".encode("utf-16-le"),
        b"# caf\xe9\r3\r7\r",
        b'"frame",\n"3",\n7.0,\n,\n',
    ],
)
def test_freeze_files_are_read_as_people_save_them(cli, short, content):
    Path("f.txt").write_bytes(content)
    cli.json("repair", short, "--freeze-file", "f.txt", "-o", "r.y4m")
    assert (pictures("r.y4m") == clip(PAN)[[0, 1, 2, 2, 4, 5, 6, 6, *range(8, 60)]]).all()


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("3\nseven\n", "line 2"),
        ("-3\n", "line 1"),
        ("3\n", "do not add up"),
        ("3\n60\n", "frame 60"),
    ],
)
def test_a_freeze_file_that_does_not_fit_is_refused(cli, short, content, cause):
    Path("f.txt").write_text(content)
    assert cause in cli.error("score", PAN, short, "--freeze-file", "f.txt")


def test_an_empty_freeze_file_means_that_nothing_is_missing(cli):
    Path("f.txt").touch()
    assert psnr_of(cli.json("score", PAN, PAN, "--freeze-file", "f.txt")) == 60


@pytest.mark.parametrize("fill", ["previous", "next", "black"])
@pytest.mark.parametrize("flags", [(), ("--freeze-file", "out/freeze.txt")])
def test_a_repaired_video_is_scored_as_it_is(cli, fill, flags):
    loss = ("--drop-frames", "5,20-26,41", "--fill", fill)
    ran = cli.json("run", PAN, *loss, "-o", "out", "--save-video")
    scored = cli.json("score", PAN, "out/repaired.y4m", *flags)
    assert scored["scores"]["total"] == ran["scores"]["total"]
    assert psnr_of(ran) == pytest.approx(luma_psnr(clip(PAN), pictures("out/repaired.y4m")).mean())


@pytest.mark.parametrize("flags", [(), ("--align", "content"), ("--align", "timestamp")])
@pytest.mark.parametrize(("first", "last"), [(25, 32), (20, 39), (0, 4)])
def test_frames_may_end_inside_a_gap(cli, flags, first, last):
    dropping = ("-vf", f"select='not(between(n,{first},{last}))'", "-fps_mode", "passthrough")
    ffmpeg("-i", PAN, *dropping, *LOSSLESS, "v.mkv")
    result = cli.json("score", PAN, "v.mkv", "--frames", 30, *flags)
    assert result["frames"]["missing"] == list(range(first, min(last + 1, 30)))
    shown = [(first - 1 if first else last + 1) if first <= n <= last else n for n in range(30)]
    assert psnr_of(result) == pytest.approx(luma_psnr(clip(PAN)[:30], clip(PAN)[shown]).mean())


def test_a_transport_streams_first_timestamp_is_no_late_start(cli):
    ffmpeg("-i", PAN, "-c", "copy", "v.ts")
    result = cli.json("repair", "v.ts", "--align", "timestamp", "--frames", 120, "-o", "r.y4m")
    assert result["frames"]["missing"] == list(range(60, 120))
    assert "taken to be frame 0" in messages(result)


def test_a_repaired_video_has_the_sources_rate(cli):
    write_y4m("half.y4m", clip(PAN)[::2], "F15:1")
    cli.json("repair", "half.y4m", "--reference", PAN, "-o", "r.y4m")
    assert b" F30:1 " in Path("r.y4m").read_bytes()[:50]


@pytest.mark.parametrize("command", ["drop", "decode"])
def test_closing_gaps_in_timestamps_draws_a_warning(cli, command):
    ffmpeg("-i", PAN, *WITHOUT_3_AND_7, *LOSSLESS, "v.mkv")
    assert "gaps in its timestamps" in messages(cli.json(command, "v.mkv", "-o", "out.mkv"))
