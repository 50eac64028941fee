from pathlib import Path

import numpy as np
import pytest

from avqa.features.diagnose.labels import findings
from avqa.features.diagnose.paper import Paper
from tests.helpers import PAN, SCENES, column, ffmpeg, write_y4m


def banded(inside, edge, below):
    """One block and the lines below it, with those levels in A, B and C."""
    return np.repeat([inside] * 14 + [edge] * 2 + [below] * 16, 16).reshape(32, 16).astype(np.uint8)


@pytest.mark.parametrize(
    ("levels", "printed", "swapped"),
    [
        ((100, 100, 100), False, False),
        ((100, 141, 151), True, False),  # 41 > 4 * 10
        ((100, 140, 150), False, False),
        ((100, 110, 151), False, True),
    ],
)
def test_both_readings_of_equation_2(levels, printed, swapped):
    maps = (Paper(reading).blocky_map(banded(*levels)) for reading in ("printed", "swapped"))
    assert [each.ravel().tolist() for each in maps] == [[printed, False], [swapped, False]]


def test_equations_3_to_5(cli):
    flat, even, clustered = np.full((3, 256 * 3 // 2 + 3, 256), 100, np.uint8)
    for line in (14, 15, 16, 17):  # Such a band makes the 16 blocks on each side of it blocky.
        even[line:256:64] = 160  # One in each quarter: CE = 32 + 32, and TE = 0.
        clustered[line : line + 33 : 32] = 160  # Two in one: V_H = (48**2 + 3 * 16**2) / 4.
    write_y4m("a.y4m", [flat, even, clustered])
    found = cli.json("diagnose", "a.y4m", "--method", "paper", "-o", "out", "--no-report")
    assert found["labels"] == ["none", "compression", "transmission"]
    assert column("out/frames.csv", "te") == [0, 0, 768]
    assert column("out/frames.csv", "ce") == [0, 64, 32]
    found = cli.json("diagnose", "a.y4m", "--method", "paper", "--t1", 768, "--t2", 32)
    assert found["labels"] == ["none", "compression", "none"]
    assert "--method paper" in cli.error("diagnose", "a.y4m", "--t1", 5)


def test_the_three_causes_are_told_apart(cli, browse):
    for name, qp in (("clean", 15), ("coarse", 45)):
        cli.json(
            "encode", SCENES, "--qp", qp, "--frames", 60, "--preset", "fast", "-o", f"{name}.264"
        )
    cli.json("drop", "clean.264", "--loss", "5%", "-o", "lossy.264")
    cli.json("decode", "lossy.264", "--conceal", "copy", "-o", "<b>lossy.y4m")
    assert set(cli.json("diagnose", "clean.264", "--fail-on", "transmission")["labels"]) == {"none"}
    assert (
        cli.json("diagnose", "coarse.264", "--fail-on", "transmission")["verdict"] == "compression"
    )
    outcome = cli("diagnose", "<b>lossy.y4m", "--fail-on", "transmission", "-o", "out")
    assert outcome.status == 1
    assert column("out/frames.csv", "label", str).count("transmission") > 40
    page = browse(Path("out/report.html"))
    assert page.inner_text("h1") == "<b>lossy.y4m"
    assert page.inner_text("#verdict").startswith("Blame the network")
    assert page.locator("#worst img").count() == 6


def test_a_stamp_is_left_out(cli):
    cli.json("run", PAN, "--qp", 15, "--frames", 20, "-o", "out")
    found = cli.json("diagnose", "out/received.264")
    assert (found["verdict"], found["notes"][0][-25:]) == ("none", "s edge stamp was left out")


def test_a_small_picture_gets_no_guess(cli):
    ffmpeg("-i", PAN, "-s", "64x48", "small.y4m")
    assert "64x48 is too small to judge" in cli.error("diagnose", "small.y4m")


def test_a_verdict_takes_five_sure_frames_in_a_row():
    codes = np.zeros(100, np.uint8)
    codes[10:14] = codes[20:24] = 2
    assert findings(codes, np.ones(100)) == []
    codes[14] = 2
    assert findings(codes, np.ones(100)) == ["transmission"]
    assert findings(codes, np.full(100, 0.7)) == []


def proven(cli, name, *flags):
    """By frame, the evidence that is not from the pixels."""
    cli("diagnose", name, *flags, "--no-report", "-o", "found")
    return column("found/frames.csv", "evidence", str)


@pytest.mark.parametrize("codec", ["h264", "hevc"])
@pytest.mark.parametrize("name", ["r.264", "r.mp4"])
def test_a_lost_slice_counts_up_to_the_next_key_frame(cli, codec, name):
    name = name.replace("264", "265") if codec == "hevc" else name
    cli.json(
        "encode", PAN, "--codec", codec, "--slices", 3, "--gop", 12, "--frames", 30, "-o", "s.mkv"
    )
    cli.json("drop", "s.mkv", "--drop-packets", 3 * 15 + 1, "-o", name)
    assert proven(cli, name) == [""] * 15 + ["lost_slices"] + ["carried"] * 8 + [""] * 6
    outcome = cli("diagnose", name, "--fail-on", "transmission")
    assert outcome.status == 1
    assert "lost or corrupt slices in 1 frame" in outcome.out
    assert cli.json("diagnose", name, "--method", "paper")["evidence"].keys() == {"pixels"}


@pytest.mark.parametrize(
    ("flags", "sign"),
    [
        (("-o", "r.264"), "lost_picture"),
        (("--transport", "rtp", "-o", "r.pcap"), "packet_gap"),
    ],
)
def test_a_lost_frame_is_found_and_carried_only_if_it_was_a_reference(cli, flags, sign):
    cli.json("encode", PAN, "--gop", 12, "--frames", 24, "-o", "s.264")
    cli.json("drop", "s.264", "--drop-frames", 5, *flags)
    assert proven(cli, flags[-1]) == [""] * 5 + [sign] + ["carried"] * 5 + [""] * 12
    cli.json("encode", PAN, "--gop", 12, "--frames", 24, "--bframes", 1, "-o", "s.264")
    cli.json("drop", "s.264", "--drop-frames", 5, *flags)
    assert [each for each in proven(cli, flags[-1]) if each] == [sign]


@pytest.mark.parametrize("encoder", ["libx264", "libx265", "mpeg2video"])
def test_a_recording_may_start_and_stop_anywhere_but_not_lack_its_middle(cli, encoder):
    ffmpeg("-i", PAN, "-c:v", encoder, "-g", 15, "-b:v", "900k", "whole.ts")
    data = Path("whole.ts").read_bytes()
    at = [len(data) * percent // 18800 * 188 for percent in (12, 55, 93)]
    Path("cut.ts").write_bytes(data[at[0] : at[2]])
    assert not any(proven(cli, "cut.ts"))
    Path("holed.ts").write_bytes(data[: at[1]] + data[at[1] + 3 * 188 :])
    assert any(proven(cli, "holed.ts"))


def test_no_conformance_stream_shows_a_loss(cli, data):
    for name in ("HCAFF1_HHI", "freh4", "NRF_MW_E", "MR2_TANDBERG_E", "BA_MW_D_IDR_LOST"):
        assert not any(proven(cli, data / f"streams/h264/{name}.264", "--frames", 60))


def test_whole_pictures_lost_from_another_codec_show_in_the_counters_or_draw_a_warning(cli):
    ffmpeg("-i", PAN, "-c:v", "mpeg2video", "-q", 3, "whole.ts")
    data = Path("whole.ts").read_bytes()
    starts = [at for at in range(0, len(data), 188) if data[at + 1 : at + 3] == b"\x41\0"]
    Path("holed.ts").write_bytes(data[: starts[20]] + data[starts[22] :])
    assert "packet_gap" in proven(cli, "holed.ts")
    ffmpeg("-i", "holed.ts", "-c", "copy", "remuxed.ts")
    assert "timestamps skip in 1 place" in cli.json("diagnose", "remuxed.ts")["warnings"][-1]
