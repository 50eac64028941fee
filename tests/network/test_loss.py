from pathlib import Path

import numpy as np
import pytest

from avqa.network.models import Bernoulli, Gilbert
from tests.helpers import PAN, column, rows_of

COUNT = 400_000


def bursts(lost):
    edges = np.flatnonzero(np.diff(lost, prepend=False, append=False))
    return edges[1::2] - edges[::2]


@pytest.mark.parametrize(
    ("model", "rate", "mean_burst"),
    [(Bernoulli(0.1), 0.1, 1 / 0.9), (Gilbert(0.05, 4), 0.05, 4), (Gilbert(0.3, 1), 0.3, 1)],
)
def test_rate_and_bursts_follow_the_closed_form(model, rate, mean_burst):
    lost = model.sample(COUNT, seed=1)
    assert lost.mean() == pytest.approx(rate, rel=0.04)
    assert bursts(lost).mean() == pytest.approx(mean_burst, rel=0.04)
    # Burst lengths are geometric.
    assert (bursts(lost) == 1).mean() == pytest.approx(1 / mean_burst, rel=0.06)


def test_losses_are_numpys_uniform_draws_under_the_rate():
    expected = np.random.default_rng(7).random(1000) < 0.2
    assert (Bernoulli(0.2).sample(1000, seed=7) == expected).all()


def test_losses_do_not_depend_on_the_receiver(cli):
    cli.json("run", PAN, "--loss", "20%", "--seed", 3, "-o", "a")
    cli.json("run", PAN, "--loss", "20%", "--seed", 3, "--fill", "next", "-o", "b")
    cli.json("run", PAN, "--loss", "20%", "--seed", 4, "-o", "c")
    a, b, c = (Path(name, "received.264").read_bytes() for name in "abc")
    assert a == b != c


@pytest.mark.parametrize(
    ("protect", "safe"), [("first-frame", {0}), ("intra", {0, 30}), ("none", set())]
)
def test_protected_frames_arrive(cli, protect, safe):
    cli.json("run", PAN, "--loss", "100%", "--protect", protect, "-o", "out")
    assert {int(row["frame"]) for row in rows_of("out/packets.csv") if row["lost"] == "0"} == safe


def test_frames_are_dropped_by_display_order(cli):
    result = cli.json("run", PAN, "--bframes", 2, "--drop-frames", "1,4-5", "-o", "out")
    assert result["frames"]["missing"] == [1, 4, 5]
    assert column("out/frames.csv", "status", str).count("damaged") == 0  # They are B frames.


def test_drop_keeps_every_other_byte(cli):
    cli.json("encode", PAN, "--slices", 3, "--frames", 4, "-o", "s.264")
    assert cli.json("drop", "s.264", "--drop-packets", "4,7", "-o", "r.264")["packets"]["lost"] == 2
    sent = Path("s.264").read_bytes()
    slices = [unit for unit in sent.split(b"\0\0\1")[1:] if unit[0] & 31 in (1, 5)]
    for index in (4, 7):
        sent = sent.replace(b"\0\0\1" + slices[index], b"")
    assert Path("r.264").read_bytes() == sent
