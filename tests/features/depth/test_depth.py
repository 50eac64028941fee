from pathlib import Path

import numpy as np
import pytest

from avqa.features.depth import sharing
from tests.helpers import FIXTURES, PAN, clip, column, ffmpeg, pictures, traced, write_y4m

DEPTH = FIXTURES / "pan_qcif_depth.mkv"
SHORT = ("--gop", 9, "--frames", 24, "--metrics", "psnr", "--no-report")


def test_the_message_is_as_its_format_says():
    shifts = np.zeros((2, 6, 2), np.int32)
    shifts[:, 2:], shifts[1, 5] = (1, -1), (1, 1)
    # Unchanged; one vector (+1, -1); four, of which the last is 2 further across; the stop bit.
    bits = "1" + "00" + "010" + "011" + "01" + "11" * 3 + "1" + "00100" + "1"
    payload = bytes.fromhex("7b1c5d529e434a6fb8d761767161d3f701") + int(bits, 2).to_bytes(3)
    unit = b"\x06\x05" + bytes([len(payload)]) + payload + b"\x80"
    assert sharing.pack(shifts) == b"\0\0\0\1" + unit
    assert np.array_equal(sharing.unpack(unit, 1, 3), shifts)
    noise = np.random.default_rng(0).integers(-300, 300, (18, 22, 2))
    assert np.array_equal(sharing.unpack(sharing.pack(noise)[4:], 9, 11), noise)


def test_the_schemes_place_the_i_frames_and_keep_the_streams_standard(cli):
    found = {
        s: cli.json("depth", PAN, DEPTH, *SHORT, "--scheme", s, "-o", s)
        for s in ("aligned", "offset", "shared")
    }
    keys = lambda path: [n for n, t in enumerate(column(path, "type", str)) if t == "I"]  # noqa: E731
    assert keys("shared/texture/frames.csv") == keys("aligned/depth/frames.csv") == [0, 9, 18]
    assert keys("shared/depth/frames.csv") == [0, 3, 12, 21]
    sizes = [Path(name, "depth/sent.264").stat().st_size for name in ("offset", "shared")]
    assert found["shared"]["shared"]["bytes"] == sizes[1] - sizes[0] > 0
    assert (
        traced("shared/depth/sent.264", "last_payload_type_byte")["last_payload_type_byte"]
        == [5] * 3
    )
    for name in ("offset", "shared"):
        assert not ffmpeg("-i", f"{name}/depth/sent.264", "-f", "rawvideo", f"{name}.yuv")
    assert Path("offset.yuv").read_bytes() == Path("shared.yuv").read_bytes()
    assert found["shared"]["levels"]["holes"] == pytest.approx(np.pi * 81 / 176 / 144, rel=0.4)


def test_shared_vectors_beat_copying_and_are_lost_with_their_frame(cli):
    def lost_i_frame(*flags):
        cli.json(
            "depth", PAN, DEPTH, *SHORT, "--drop-frames", 9, "--save-video", *flags, "-o", "out"
        )
        return column("out/texture/frames.csv", "total_psnr_y")[9]

    copied = lost_i_frame("--conceal-intra", "copy")
    assert np.array_equal(*pictures("out/texture/repaired.y4m")[8:10])
    assert lost_i_frame("--block", 8) > lost_i_frame("--conceal-intra", "median") > copied + 1
    found = cli.json("depth", PAN, DEPTH, *SHORT, "--loss", "100%", "-o", "out")
    assert "shared vectors of 2 I frames were lost" in found["warnings"][0]
    # Nothing arrived after the first frame, so no method may know of any motion.
    assert found["texture"]["playback"]["freeze_longest_s"] == pytest.approx(24 / 30)


def test_a_lost_depth_frame_moves_with_the_texture(cli):
    first = clip(PAN)[0]
    write_y4m("a.y4m", [np.vstack((np.roll(first[:144], 4 * n, 1), first[144:])) for n in range(6)])
    flags = ("--lose-in", "depth", "--depth-qp", 20, "--slices", "row", "--scheme", "aligned")
    cli.json(
        "depth", "a.y4m", "a.y4m", *flags, "--drop-packets", "18-26,39", "--no-report", "-o", "out"
    )
    assert column("out/depth/frames.csv", "concealed") == [0, 0, 1, 0, 1 / 9, 0]
    # Copying would give about 20 dB.
    assert min(column("out/depth/frames.csv", "channel_psnr_y")) > 27
    assert set(column("out/texture/frames.csv", "status", str)) == {"ok"}


def test_videos_that_do_not_belong_together_are_refused(cli):
    ffmpeg("-i", DEPTH, "-frames:v", 5, "%d.png")
    assert "has 5 frames but" in cli.error("depth", PAN, "%d.png", "-o", "out")
    assert "176x144 but" in cli.error("depth", FIXTURES / "scenes_cif.mp4", DEPTH, "-o", "out")
    assert not Path("out").exists()
