from collections import Counter
from itertools import combinations

import numpy as np
import pytest

import avqa
from tests.helpers import PAN, SCENES, clip, ffmpeg, rows_of, write_y4m

IBBP = ("--gop", 15, "--bframes", 2, "--slices", "row", "--frames", 30)


@pytest.mark.parametrize(
    "policy", ["largest-b", "random-b", "visibility-max-per-bit", "tail", "best", "best-parsed"]
)
def test_a_policy_drops_just_enough_of_each_gop(cli, policy):
    flags = ("--reduce", "5%", "--policy", policy, "--align", "timestamp")
    result = cli.json("run", PAN, *IBBP, *flags, "-o", "out")
    rows = rows_of("out/packets.csv")
    done = result["packets"]["reduction"]
    assert (done["achieved"], done["gops"]) == (result["packets"]["bytes"]["loss_rate"], 2)
    for gop in (rows[:135], rows[135:]):
        size, frame = (np.array([int(row[key]) for row in gop]) for key in ("bytes", "frame"))
        lost, is_b = (
            np.array([row[k] == v for row in gop]) for k, v in (("lost", "1"), ("frame_type", "B"))
        )
        by_frame = np.bincount(frame, size)
        step = size[lost].max() if policy == "tail" else by_frame[frame[lost]].max()
        assert 0 <= size[lost].sum() - 0.05 * size.sum() < step
        if policy == "tail":
            assert lost[lost.argmax() :].all()
        elif not policy.startswith("best"):
            assert is_b[lost].all() and np.array_equal(lost, np.isin(frame, frame[lost]))
        if policy == "largest-b":
            assert by_frame[frame[lost]].min() >= by_frame[frame[is_b & ~lost]].max()


def test_what_cannot_be_dropped_is_said(cli):
    found = cli.json("drop", PAN, "--reduce", "95%", "--policy", "random-b", "-o", "s.264")
    assert "all that --policy random-b may drop is less" in found["warnings"][0]
    assert "needs --reduce" in cli.error("run", PAN, "--policy", "tail")
    cli.json("encode", PAN, "--codec", "hevc", "--frames", 2, "-o", "s.265")
    assert "needs H.264" in cli.error("importance", "s.265")
    assert "of its own" in cli.error(
        "run", PAN, "--reduce", "5%", "--policy", "best-parsed", "--model", PAN
    )


def test_best_freezes_the_frames_that_repeat_the_one_before(tmp_path):
    """Grain makes all B frames about as large, so their sizes do not tell."""
    order = [0, 3, 6, 9, 9, 15, 18, 18, 24, 27, 30, 33, 36]
    grain = np.random.default_rng(0).integers(-6, 7, (13, 216, 176))
    source = write_y4m(tmp_path / "a.y4m", (clip(PAN)[order] + grain).clip(0, 255).astype(np.uint8))
    found = avqa.run(source, gop=13, bframes=2, qp=18, reduce=0.08, align="timestamp")
    assert found.frames.missing.tolist() == [4, 7]


def test_best_is_near_the_best_of_all_sets_of_b_frames(cli, monkeypatch):
    monkeypatch.setattr("avqa.dropping.freezes._VQM_A_DB", 0)
    ffmpeg("-i", SCENES, "-frames:v", 10, "-s", "128x96", "a.y4m")
    cli.json("encode", "a.y4m", "--gop", 10, "--bframes", 2, "--qp", 16, "-o", "s.264")
    ffmpeg("-i", "s.264", "clean.y4m")
    given = {"stream": "s.264", "metrics": "vqm", "align": "timestamp"}
    sizes = Counter()
    for row in cli.json("inspect", "s.264", "--list", "packets")["rows"]:
        sizes[row["frame"]] += row["bytes"]
    sets = [each for count in range(1, 5) for each in combinations((1, 2, 4, 5, 7, 8), count)]
    share = sorted(sum(sizes[frame] for frame in each) for each in sets)[12] / sum(sizes.values())
    enough = [each for each in sets if sum(map(sizes.get, each)) >= share * sum(sizes.values())]
    scores = [
        avqa.run("clean.y4m", **given, drop_frames=each).scores["total"]["vqm"].mean
        for each in enough
    ]
    found = avqa.run("clean.y4m", **given, reduce=share - 1e-9).scores["total"]["vqm"].mean
    assert found <= 1.2 * min(scores) < np.median(scores)


@pytest.mark.parametrize(
    "given",
    [
        {},
        {"gop": 60, "bframes": 3},
        {"gop": 60, "bframes": 1, "transport": "rtp", "mtu": 300, "slices": "frame"},
        {"gop": 12, "bframes": 2, "transport": "ts"},
    ],
)
@pytest.mark.parametrize("share", [0, 0.1, 0.4])
def test_best_reaches_its_share_in_any_structure(given, share):
    done = avqa.run(PAN, **given, reduce=share, align="timestamp", metrics="psnr").packets.reduction
    assert done.gops_short == 0
    assert share <= done.achieved <= 1.6 * share


def test_without_b_frames_best_is_no_worse_than_the_tail(cli):
    cli.json("encode", PAN, "--gop", 20, "--slices", 3, "-o", "s.264")
    ffmpeg("-i", "s.264", "clean.y4m")
    given = {"stream": "s.264", "metrics": "vqm", "align": "timestamp", "reduce": 0.15}
    best, tail = (
        avqa.run("clean.y4m", **given, policy=name).scores["total"]["vqm"].values
        for name in ("best", "tail")
    )
    assert (best <= tail + 1e-3).all()
