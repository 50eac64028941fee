import shlex
from pathlib import Path

import pytest

from tests.helpers import psnr_of, rows_of

STUDY = """
    seeds = 2
    metrics = ["psnr"]
    preset = "veryfast"
    mtu = 400
    loss = "15%"
    delay = ["10ms", "60ms"]
    receiver = ["conceal", "freeze"]
    [variants.bare]
    fec = "none"
    [variants.both]
    fec = "xor:4"
    retransmit = 1
    deadline = "150ms"
    [variants.asking]
    keyframe_request = "100ms"
"""


def test_each_row_equals_its_run_and_only_requests_need_another_encoding(cli, study):
    assert cli.json("sweep", study(STUDY), "-o", "out")["counts"]["encoded"] == 2
    rows = rows_of("out/trials.csv")
    assert [row["variant"] for row in rows[:6:2]] == ["bare", "both", "asking"]
    for row in rows[1::2]:
        ran = cli.json(*shlex.split(row["command"])[1:])
        assert float(row["psnr_y"]) == psnr_of(ran)
        assert float(row["freeze_total_s"]) == ran["playback"]["freeze_total_s"]
        assert float(row["wire_bitrate"]) == ran["delivery"]["wire_bitrate"]
        assert float(row["frame_delay_ms_p95"]) == ran["delivery"]["frame_delay_ms"]["p95"]
    rates = [float(row["bitrate"]) for row in rows[4:6]]
    assert rates[0] != rates[1]
    assert float(rows_of("out/summary.csv")[2]["bitrate"]) == pytest.approx(sum(rates) / 2)
    assert "Wire rate" in cli("sweep", "study.toml", "-o", "out").out


def test_a_default_that_overrides_a_profile_is_another_case(cli, study):
    axes = 'profile = "webrtc"\ngop = [30, 3000]\nreceiver = ["conceal", "freeze"]'
    counts = cli.json("sweep", study(axes), "-o", "out")["counts"]
    assert (counts["computed"], counts["encoded"]) == (4, 2)


def test_the_gate_notices_delay_that_no_picture_shows(cli, study):
    Path("link").write_text("1\n")
    name = study('link_trace = "link"')
    assert cli("check", name, "--baseline", "b.json", "--update").status == 0
    assert cli("check", name, "--baseline", "b.json").status == 0
    Path("link").write_text("20\n")
    outcome = cli("check", name, "--baseline", "b.json")
    assert (outcome.status, "frame_delay_ms_p95" in outcome.out) == (1, True)
    Path("link").write_text("20\n3\n")
    assert "backwards" in cli.error("sweep", name, "--dry-run")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("variants = 3", "named tables"),
        ("[variants.a]\ngob = 3", "variants.a: unknown key gob; did you mean gop"),
        ("[variants.a]\ngop = [3, 4]", "variants.a: gop is a list"),
        ("gop = [3, 4]\n[variants.a]\ngop = 5", "an axis already"),
        ("qp = 30\n[variants.a]\ncrf = 20", "variants.a: qp and crf contradict"),
    ],
)
def test_a_bad_variant_is_named(cli, study, text, cause):
    assert cause in cli.error("sweep", study(text), "--dry-run")


def test_variants_that_imply_different_transports_draw_a_warning(cli, study):
    name = study("[variants.none]\n[variants.resends]\nretransmit = 1")
    assert "like with like" in cli("sweep", name, "--dry-run").err
