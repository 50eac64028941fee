import re
import shlex
from pathlib import Path

import numpy as np
import pytest

import avqa
from avqa.codec.analysis import constrains_intra
from avqa.codec.registry import codec_named
from tests.helpers import PAN, clip, column, write_y4m

PINNED = ("--bframes", 0, "--slices", "frame", "--encoder-params", "ref=1", "--preset", "veryfast")


def test_the_model_gives_the_mean_over_all_patterns_of_loss(cli):
    """With three packets that can be lost, there are eight, each of a known probability."""
    flags = ("--frames", 4, "--gop", 30, "--mtu", 65535, *PINNED, "--bitrate", "600k")
    found = cli.json("tune", PAN, *flags, "--loss", "20%", "--trials", 0)
    settings, expected = found["settings"] | {"conceal": "copy", "loss": 0, "metrics": "psnr"}, 0
    for pattern in range(8):
        lost = [frame for frame in (1, 2, 3) if pattern >> frame - 1 & 1]
        error = avqa.run(PAN, **settings, drop_frames=lost).scores["total"]["psnr_y"].mse.mean()
        expected += 0.2 ** len(lost) * 0.8 ** (3 - len(lost)) * error
    assert found["best"]["predicted_psnr_y"] == pytest.approx(
        10 * np.log10(255**2 / expected), abs=0.3
    )


def test_heavy_loss_calls_for_short_gops_at_the_same_rate_on_the_wire(cli):
    flags = ("--frames", 30, *PINNED, "--bitrate", "400k", "--loss", "10%", "--trials", 6)
    found = cli.json("tune", PAN, *flags)
    assert found["settings"]["gop"] < 15
    assert found["gain"]["ci_high"] > found["gain"]["db"] > max(0, found["gain"]["ci_low"])
    assert f"keyint={found['settings']['gop']}:" in found["x264_params"]
    cli.json("run", PAN, *shlex.split(found["flags"]), "-o", "out")
    sizes = column("out/packets.csv", "bytes")
    assert 8 * (sum(sizes) + 28 * len(sizes)) == found["best"]["wire_bitrate"]
    assert found["best"]["wire_bitrate"] == pytest.approx(400_000, rel=0.03)
    assert "give --bitrate" in cli.error("tune", PAN, "--loss", "5%")


@pytest.mark.parametrize(("delay", "resends"), [("10ms", True), ("150ms", False)])
def test_a_short_round_trip_calls_for_resends_and_a_long_one_for_fec(cli, delay, resends):
    flags = ("--frames", 30, *PINNED, "--gop", 30, "--mtu", 400, "--bitrate", "400k")
    network = ("--loss", "8%", "--burst", 1.5, "--delay", delay, "--deadline", "300ms")
    found = cli.json("tune", PAN, *flags, *network, "--trials", 8)
    assert (found["best"]["retransmit"] > 0, found["best"]["fec"] == "none") == (resends, resends)
    assert found["gain"]["ci_low"] > 1
    runs = (avqa.run(PAN, **found["settings"] | {"seed": seed}) for seed in range(16))
    assert np.mean([run.delivery.wire_bitrate for run in runs]) == pytest.approx(
        found["best"]["wire_bitrate"], rel=0.02
    )
    assert found["best"]["wire_bitrate"] == pytest.approx(400_000, rel=0.03)


def test_the_table_agrees_with_the_gain_and_a_gain_that_is_not_shown_says_so(cli):
    flags = ("tune", PAN, "--frames", 20, "--loss", "3%", "--bitrate", "200k", "--trials", 3)
    lines = cli(*flags).out.splitlines()
    best, default = (
        float(next(line for line in lines if line.startswith(role)).split()[-1])
        for role in ("best", "default")
    )
    (said,) = (line for line in lines if line.startswith("Gain"))
    gain, low, high = map(float, re.findall(r"[-+][0-9.]+", said))
    assert gain == pytest.approx(best - default, abs=0.011)
    assert low < 0 < high
    assert "not shown" in said


def test_mode_choice_wins_where_only_a_part_moves_and_x264_gets_the_best_plain_settings(cli):
    frames = clip(PAN)[:30].copy()
    frames[:, :112], frames[:, 144:] = frames[0, :112], 128
    flags = "tune", write_y4m("part.y4m", frames), "--loss", "10%", "--bitrate", "200k"
    flags += "--conceal", "copy", "--mtu", 400, "--trials", 0
    found = cli.json(*flags)
    assert found["settings"]["mode_choice"] == 0.1
    assert "--mode-choice 0.1" in found["flags"]
    assert "without it" in found["notes"][-1]
    plain = cli.json(*flags, "--mode-choice", 0)
    assert found["x264_params"].split(":")[0] == plain["x264_params"].split(":")[0]
    assert not any(row["mode_choice"] for row in plain["candidates"])


@pytest.mark.parametrize("constrains", [0, 1])
def test_the_model_knows_whether_intra_blocks_are_constrained(cli, constrains):
    cli.json(
        "encode",
        PAN,
        "--frames",
        2,
        "--encoder-params",
        f"constrained-intra={constrains}",
        "-o",
        "s.264",
    )
    assert constrains_intra(codec_named("h264").index(Path("s.264"), "s")) == constrains


def test_few_losses_call_for_more_trials_or_draw_a_warning(cli):
    """Four frames of one packet each lose 0.4 packets a trial."""
    flags = (
        "--frames",
        4,
        "--gop",
        30,
        "--mtu",
        65535,
        *PINNED,
        "--bitrate",
        "300k",
        "--loss",
        "10%",
    )
    assert cli.json("tune", PAN, *flags)["gain"]["trials"] == 240
    found = cli.json("tune", PAN, *flags, "--trials", 5)
    assert found["gain"]["trials"] == 5
    assert "can be trusted" in found["warnings"][0]
