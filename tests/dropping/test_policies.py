import numpy as np
import pytest

from tests.helpers import PAN, rows_of

IBBP = ("--gop", 15, "--bframes", 2, "--slices", "row", "--frames", 30)


@pytest.mark.parametrize(
    "policy", ["largest-b", "random-b", "visibility-max-per-bit", "tail", "best"]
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
        elif policy != "best":
            assert is_b[lost].all() and np.array_equal(lost, np.isin(frame, frame[lost]))
        if policy == "largest-b":
            assert by_frame[frame[lost]].min() >= by_frame[frame[is_b & ~lost]].max()


def test_what_cannot_be_dropped_is_said(cli):
    found = cli.json("drop", PAN, "--reduce", "95%", "--policy", "random-b", "-o", "s.264")
    assert "all that --policy random-b may drop is less" in found["warnings"][0]
    assert "needs --reduce" in cli.error("run", PAN, "--policy", "tail")
    cli.json("encode", PAN, "--codec", "hevc", "--frames", 2, "-o", "s.265")
    assert "needs H.264" in cli.error("importance", "s.265")
