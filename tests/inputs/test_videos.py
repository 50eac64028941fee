"""Each kind of file is read as the pictures that it holds."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from tests.helpers import PAN, clip, ffmpeg, messages, psnr_of, write_y4m

FRAMES = clip(PAN)[:4]


@pytest.fixture
def source(cli):
    return write_y4m("a.y4m", FRAMES)


def is_identical(result):
    scores = result["scores"]["total"]
    is_exact = scores["ssim_y"]["min"] == 1 and scores["psnr_y"]["min"] >= 60
    return is_exact and not result["frames"]["missing"]


@pytest.mark.parametrize(
    ("header", "marker", "end"),
    [
        ("W176 H144 F30:1", "FRAME", ""),
        ("C420 Ip F30:1 H144 A1:1 W176", "FRAME", ""),
        ("W176 H144 C420mpeg2 X" + "y" * 5000, "FRAME", ""),
        ("W176 H144 F30:1 C420paldv", "FRAME Ip Xnote", "\n"),
    ],
    ids=["no C", "another order", "long X", "parameters and newline"],
)
def test_y4m_dialects(cli, source, header, marker, end):
    body = b"".join(f"{marker}\n".encode() + frame.tobytes() for frame in FRAMES)
    Path("b.y4m").write_bytes(f"YUV4MPEG2 {header}\n".encode() + body + end.encode())
    result = cli.json("score", source, "b.y4m")
    assert is_identical(result)
    assert not result["warnings"]


@pytest.mark.parametrize("size", ["19x19", "50x34"])
@pytest.mark.parametrize(
    "pix_fmt",
    [
        "yuv420p",
        "yuv422p",
        "yuv444p",
        "gray",
        "nv12",
        "rgb24",
        "yuv420p10le",
        "yuv444p12le",
        "gray16le",
        "yuv422p16be",
    ],
)
def test_raw_layouts_equal_the_same_pictures_in_a_container(cli, pix_fmt, size):
    ffmpeg("-i", PAN, "-frames", 3, "-s", size, "-pix_fmt", pix_fmt, "-c:v", "rawvideo", "a.nut")
    ffmpeg("-i", "a.nut", "-f", "rawvideo", "-c", "copy", "b.yuv")
    assert is_identical(cli.json("score", "a.nut", "b.yuv", "--size", size, "--pix-fmt", pix_fmt))
    assert cli.json("run", "a.nut", "--drop-frames", 1)["frames"]["missing"] == [1]


def test_ten_bits_are_scored_at_ten_bits_as_y4m_and_as_raw(cli):
    for name, offset in (("a", 0), ("b", 3)):
        frames = FRAMES.astype("<u2") * 4 + offset
        write_y4m(f"{name}.y4m", frames, "F30:1 C420p10")
        frames.tofile(f"{name}_qcif_yuv420p10le.yuv")
    as_y4m = cli.json("score", "a.y4m", "b.y4m")
    as_raw = cli.json("score", "a_qcif_yuv420p10le.yuv", "b_qcif_yuv420p10le.yuv")
    assert as_raw["scores"] == as_y4m["scores"]
    assert psnr_of(as_raw) == pytest.approx(20 * np.log10(1023 / 3))


@pytest.mark.parametrize("name", ["b_qcif.yuv", "b_176x144.yuv", "b.yuv"])
def test_a_raw_files_size_is_found_and_shown(cli, source, name):
    FRAMES.tofile(name)
    for pair in ((source, name), (name, source)):
        result = cli.json("score", *pair)
        assert is_identical(result)
        assert "4 raw frames of 176x144" in messages(result)


def test_a_raw_file_of_broken_frames_is_refused_with_sizes_that_fit(cli):
    FRAMES[:3].tofile("b_cif.yuv")
    assert "would fit: 176x144 yuv420p" in cli.error("run", "b_cif.yuv")


def test_an_mp4_named_yuv_is_recognised(cli):
    Path("b_cif.yuv").write_bytes(PAN.read_bytes())
    result = cli.json("score", PAN, "b_cif.yuv")
    assert is_identical(result)
    assert "is not raw" in messages(result)


@pytest.mark.parametrize("name", ["shots", "shots/s%d.png", "shots/s%03d.png", "shots/*.png"])
def test_numbered_images_are_read_in_numeric_order(cli, name):
    Path("shots").mkdir()
    ffmpeg("-i", PAN, "-frames", 12, "-c:v", "png", "a.mkv")
    ffmpeg("-i", "a.mkv", "shots/s%d.png")
    assert is_identical(cli.json("score", "a.mkv", name, "--align", "order"))
    Path("shots/s5.png").unlink()
    result = cli.json("score", "a.mkv", name)
    assert result["frames"]["missing"] == [4]
    assert "lacks 1 number" in messages(result)


def test_y4m_on_standard_input(cli, source):
    command = [sys.executable, "-m", "avqa", "score", source, "-"]
    done = subprocess.run(command, input=Path(source).read_bytes(), capture_output=True, check=True)
    assert b"60.00 dB" in done.stdout


@pytest.mark.parametrize(
    "name", ["a b:c.mp4", "100%d.mp4", "видео 動画.mp4", "concat:x|y.mp4", "*.mp4"]
)
def test_any_name_is_just_a_name(cli, name):
    Path(name).write_bytes(PAN.read_bytes())
    assert is_identical(cli.json("score", PAN, name, "--frames", 3, "-o", f"{name} out"))


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("list.m3u8", "#EXTM3U\n#EXT-X-TARGETDURATION:2\n#EXTINF:2,\nreal.ts\n#EXT-X-ENDLIST\n"),
        ("list.mp4", "ffconcat version 1.0\nfile real.ts\n"),
    ],
)
def test_a_playlist_opens_no_other_file(cli, name, content):
    ffmpeg("-i", PAN, "-c", "copy", "real.ts")
    Path(name).write_text(content)
    assert "is a playlist" in cli.error("run", name)


@pytest.mark.parametrize("name", ["file:real.mp4", "concat:real.mp4|real.mp4", "cache:real.mp4"])
def test_ffmpegs_protocols_are_not_followed(cli, name):
    Path("real.mp4").write_bytes(PAN.read_bytes())
    assert "no such file" in cli.error("run", name)


def test_a_huge_size_is_refused_before_anything_is_allocated(cli):
    Path("a.y4m").write_text("YUV4MPEG2 W100000 H100000\nFRAME\nxx")
    assert "16384 pixels a side" in cli.error("run", "a.y4m")
    Path("a.yuv").write_text("xx")
    assert "16384 pixels a side" in cli.error("run", "a.yuv", "--size", "16385x16")


@pytest.mark.parametrize("suffix", ["y4m", "mkv", "mp4", "ts"])
def test_a_truncated_file_is_scored_as_far_as_it_goes(cli, suffix):
    coding = () if suffix == "y4m" else ("-qp", 10, "-bf", 0, "-movflags", "faststart")
    ffmpeg("-i", PAN, *coding, f"whole.{suffix}")
    whole = Path(f"whole.{suffix}").read_bytes()
    Path(f"cut.{suffix}").write_bytes(whole[: len(whole) * 51 // 100])
    result = cli.json("score", PAN, f"cut.{suffix}")
    missing = result["frames"]["missing"]
    assert missing == list(range(missing[0], 60))
    assert 10 < missing[0] < 40
    assert any(f"cut.{suffix}" in warning for warning in result["warnings"])


def test_corruption_in_the_middle_is_counted(cli):
    damaged = bytearray(PAN.read_bytes())
    damaged[70_000:76_000] = bytes(6000)
    Path("b.mp4").write_bytes(damaged)
    assert "gave no output" in messages(cli.json("score", PAN, "b.mp4"))


def test_every_real_container_and_y4m_goes_through_run_and_score(cli, data):
    paths = [*(data / "streams/containers").iterdir(), *(data / "streams/y4m").iterdir()]
    assert len(paths) >= 18
    for path in paths:
        ran = cli.json("run", path, "--frames", 12, "--preset", "veryfast", "--metrics", "psnr")
        assert (ran["frames"]["missing"], ran["frames"]["misplaced"]) == ([], 0), path
        assert psnr_of(ran) > 28, path
        assert is_identical(cli.json("score", path, path, "--frames", 20)), path


def test_tags_that_are_not_utf_8_do_no_harm(cli):
    ffmpeg("-i", PAN, "-frames", 3, "-c", "copy", "-metadata", "title=cafe", "a.mkv")
    Path("b.mkv").write_bytes(Path("a.mkv").read_bytes().replace(b"cafe", b"caf\xe9"))
    assert is_identical(cli.json("score", "a.mkv", "b.mkv"))
