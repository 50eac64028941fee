import hashlib
import json
from pathlib import Path

import numpy as np
import pytest

import avqa
from avqa.network.models import netem_model
from avqa.network.netem import parse_netem
from tests.helpers import PAN, column, messages
from tests.network.test_loss import bursts

TEN = ("run", PAN, "--frames", 10, "--slices", "frame", "--protect", "none", "-o", "out")


def lost_by(cli, *flags):
    result = cli.json(*TEN, "--loss-trace", *flags)
    return "".join(column("out/packets.csv", "lost", str)), messages(result)


def closed_form(transitions, loss):
    """The rate and the mean burst of a chain that loses with these chances in its states."""
    transitions, loss = np.array(transitions), np.array(loss)
    share = np.linalg.matrix_power(transitions, 10_000)[0]
    return share @ loss, share @ loss / ((share * loss) @ transitions @ (1 - loss))


@pytest.mark.parametrize(
    ("spec", "transitions", "loss"),
    [
        ("loss 5", [[1]], [0.05]),
        ("tc qdisc add dev eth0 root netem loss random 5%", [[1]], [0.05]),
        ("loss gemodel 4%", [[0.96, 0.04], [0.96, 0.04]], [0, 1]),
        ("gemodel 2% 25%", [[0.98, 0.02], [0.25, 0.75]], [0, 1]),
        ("loss gemodel 2% 10% 70% 1%", [[0.98, 0.02], [0.1, 0.9]], [0.01, 0.7]),
        ("loss state 3% 40%", [[0.97, 0.03], [0.4, 0.6]], [0, 1]),
        (
            "loss state 2% 20% 30% 40% 3%",
            [[0.95, 0, 0.02, 0.03], [0, 0.6, 0.4, 0], [0.2, 0.3, 0.5, 0], [1, 0, 0, 0]],
            [0, 0, 1, 1],
        ),
    ],
)
def test_netem_models_follow_their_closed_forms(spec, transitions, loss):
    lost = netem_model(parse_netem(spec)).sample(400_000, seed=2)
    assert (lost.mean(), bursts(lost).mean()) == pytest.approx(
        closed_form(transitions, loss), rel=0.04
    )


def test_gemodel_decides_before_the_step_and_state_after_it():
    assert netem_model(parse_netem("gemodel 100 100")).sample(4, 0).tolist() == [0, 1, 0, 1]
    assert netem_model(parse_netem("state 100 100")).sample(4, 0).tolist() == [1, 0, 1, 0]


def test_a_correlation_shifts_the_rate_as_in_linux(cli):
    # x = (u + x') / 2 has the density 4x + O(x^2) at most, so under 2% of draws lie below 0.1.
    assert 0 < netem_model(parse_netem("loss 10% 50%")).sample(100_000, 0).mean() < 0.02
    assert "correlation" in messages(cli.json(*TEN, "--netem", "loss 10% 50%"))


def test_netems_other_options_are_named_as_ignored(cli):
    result = cli.json(*TEN, "--netem", "delay 100ms 10ms loss 100% rate 1mbit")
    assert result["packets"]["lost"] == 10
    assert "not delay, rate" in messages(result)


@pytest.mark.parametrize(
    "spec", ["delay 5ms", "loss 101%", "loss gemodel", "loss state 60 0 0 0 60", "los 5"]
)
def test_a_bad_netem_spec_is_refused(cli, spec):
    assert "--netem" in cli.error(*TEN, "--netem", spec)


@pytest.mark.parametrize(
    "content",
    [
        b"0010000110",
        b"0\r\n0\r\n1\r\n0\r\n0\r\n0\r\n0\r\n1\r\n1\r\n0\r\n",
        "is_lost\n0 0 1 0 0  # five\n\n0,0,1,1,0\n".encode("utf-16"),
        b"packet;lost\n" + b"".join(b"%d;%c\n" % pair for pair in enumerate(b"0010000110")),
    ],
)
def test_patterns_in_each_layout(cli, content):
    Path("t.txt").write_bytes(content)
    lost, said = lost_by(cli, "t.txt")
    assert lost == "0010000110"
    assert "3 of 10 packets lost" in said
    assert "wrapped" not in said


def test_offset_wrap_and_polarity(cli):
    Path("t.txt").write_text("1101")
    lost, said = lost_by(cli, "t.txt", "--trace-offset", 1, "--trace-lost", 0)
    assert lost == "0100010001"
    assert "wrapped" in said
    assert "--trace-lost 0" in lost_by(cli, "t.txt")[1]


@pytest.mark.parametrize(
    ("content", "cause"),
    [("0\n1\n2\n", "line 3"), ("packet,lost\n0,0\n1,x\n", "line 3"), ("# none\n", "no packets")],
)
def test_a_malformed_trace_names_its_line(cli, content, cause):
    Path("t.txt").write_text(content)
    assert cause in cli.error(*TEN, "--loss-trace", "t.txt")


def test_evalvid_dumps_with_a_deadline(cli):
    Path("sd_a").write_text("".join(f"{n}.0 id {n} udp 100\n" for n in range(1, 11)))
    arrivals = {n: f"{n}.1 id {n} udp 100" for n in (1, 2, 4, 6, 8, 9, 10)}
    arrivals |= {5: "5.3 id 5 udp 100", 7: "7.1 id 7 udp 100 lost 1"}
    Path("rd_a").write_text("\n".join(arrivals.values()))
    assert lost_by(cli, "rd_a")[0] == "0010001000"
    assert lost_by(cli, "rd_a", "--deadline", "200ms")[0] == "0010101000"
    Path("sd_a").rename("sender")
    assert "--trace-sent" in cli.error(*TEN, "--loss-trace", "rd_a")
    assert "swapped" in cli.error(*TEN, "--loss-trace", "sender", "--trace-sent", "rd_a")


def test_our_packets_csv_replays_a_run(tmp_path):
    first = avqa.run(PAN, transport="rtp", netem="gemodel 5 40", seed=3, output=tmp_path)
    again = avqa.run(PAN, transport="rtp", loss_trace=tmp_path / "packets.csv")
    assert first.packets.lost > 0
    assert again.to_dict()["scores"] == first.to_dict()["scores"]


def test_the_transmitter_simulators_published_md5(cli, data):
    answers = json.loads((data / "answers/expected.json").read_text())
    (case,) = answers["transmitter-simulator"]["cases"]
    stream, pattern = (data / "answers" / case[key] for key in ("input", "pattern"))
    flags = ("--loss-trace", pattern, "--trace-offset", case["offset"], "--protect", "none")
    cli.json("drop", stream, *flags, "-o", "r.264")
    assert hashlib.md5(Path("r.264").read_bytes()).hexdigest() == case["md5"]


@pytest.mark.parametrize(
    ("name", "said"),
    [
        ("evalvid_highway/rd_a01", "9 of 2,106"),
        ("plc/2307_is_lost.txt", "31 of 468"),
        ("patterns/error_plr_10", "(11.38%)"),
    ],
)
def test_real_traces(cli, data, name, said):
    assert said in lost_by(cli, data / "traces" / name)[1]


@pytest.mark.parametrize(
    "text",
    [
        "TRUE\nFALSE\nFALSE\n",
        "lost\r\nTrue\r\nFalse\r\nFalse",
        "[true, false, false]",
        "packet;lost\n0;TRUE\n1;FALSE\n2;FALSE\n",
    ],
)
def test_true_and_false_are_1_and_0(cli, text):
    Path("t.txt").write_text(text)
    assert lost_by(cli, "t.txt")[0] == "1001001001"


@pytest.mark.parametrize("text", ["1\n10\n11\n101\n", "lost packets\n3, 17, 42", "[10, 100]", "7"])
def test_a_list_of_packet_numbers_is_refused_by_name(cli, text):
    Path("t.txt").write_text(text)
    assert "--drop-packets" in cli.error(*TEN, "--loss-trace", "t.txt")


def test_a_pattern_that_looks_like_numbers_can_be_declared(cli):
    Path("t.txt").write_text("100 10")
    assert lost_by(cli, "t.txt", "--trace-lost", 1)[0] == "1001010010"
