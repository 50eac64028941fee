"""`avqa compare`, against SciPy and the package bjontegaard."""

import csv
import math
from itertools import product
from pathlib import Path

import bjontegaard
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from avqa.features.study.bjontegaard import quality_difference, rate_ratio
from avqa.features.study.statistics import sample_to_tell
from tests.helpers import column, messages, rows_of

PCHIP = {"method": "pchip", "min_overlap": 0}


def folder_of(axes, numbers, seeds=8, clips=("a.mp4",)):
    """Writes a trials.csv in the layout of format 1. `numbers` gives a trial's, or None."""
    Path("out").mkdir(exist_ok=True)
    rows = []
    for clip, *chosen, seed in product(clips, *axes.values(), range(seeds)):
        labels = {"clip": clip, **dict(zip(axes, chosen, strict=True)), "seed": seed}
        found = numbers(**labels)
        cells = {"psnr_y": "", "vqm": "", "bitrate": ""} | (
            {"vqm": 0.5, "bitrate": 1e5} | found if found else {}
        )
        rows.append(labels | cells | {"warnings": "", "error": "" if found else "x", "command": ""})
    with Path("out/trials.csv").open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, rows[0], lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)
    return "out"


def noise(*key):
    return np.random.default_rng(list(repr(key).encode())).normal()


def assert_is_scipys(row, name, other, base):
    interval = stats.ttest_rel(other, base).confidence_interval(0.95)
    ours = [row[f"{name}_{part}"] for part in ("diff", "ci_low", "ci_high")]
    assert ours == pytest.approx([np.mean(other) - np.mean(base), *interval], abs=1e-9)


def test_a_sweeps_differences_are_scipys(cli, study):
    text = 'seeds = 5\nslices = "row"\ngop = [20, 5, 10]\nloss = ["5%", "15%"]'
    said = cli("sweep", study(text), "-o", "out")
    assert said.out.startswith("Against gop 20, seed by seed:")
    assert "kbit/s" in said.out and "5%" in said.out and " 0.05  " not in said.out
    assert "bit rates differ by over 3% in 4 of 4" in said.err
    rows = cli.json("compare", "out", "--by", "gop", "--against", 10)["rows"]
    assert [(r["gop"], r["loss"], r["against"]) for r in rows] == [
        (gop, loss, 10) for gop in (20, 5) for loss in (0.05, 0.15)
    ]
    for row, base, other in zip(rows, (4, 5, 4, 5), range(4), strict=True):
        for name in ("psnr_y", "ssim_y"):
            by_case = np.reshape(column("out/trials.csv", name), (6, 5))
            assert_is_scipys(row, name, by_case[other], by_case[base])
        rates = column("out/summary.csv", "bitrate")
        assert row["bitrate_ratio"] == pytest.approx(rates[other] / rates[base])
    by_loss = cli.json("compare", "out", "--by", "loss", "--against", "15%")
    assert {row["verdict"] for row in by_loss["rows"]} == {"better"}
    assert by_loss["warnings"] == []
    Path("out/trials.csv").write_bytes(Path("out/trials.csv").read_bytes().replace(b"\n", b"\r\n"))
    assert "was changed after the sweep" in messages(cli.json("compare", "out"))


def test_pairing_shows_what_overlapping_intervals_hide(cli):
    def numbers(clip, gop, seed):
        return {"psnr_y": 35 + 3 * noise(seed) + (gop == 15) * (1 + noise(seed, gop) / 5)}

    (row,) = cli.json("compare", folder_of({"gop": [30, 15]}, numbers))["rows"]
    assert row["verdict"] == "better"
    assert stats.ttest_ind(*np.reshape(column("out/trials.csv", "psnr_y"), (2, 8))).pvalue > 0.2


@pytest.mark.parametrize(
    ("gain", "rate", "measure", "verdict"),
    [
        (-1, 1.02, "psnr_y", "worse"),
        (-1, 1.0, "vqm", "better"),
        (1, 1.15, "psnr_y", "better, but with 15% more bits"),
        (1, 0.9, "psnr_y", "better; 10% fewer bits"),
        (-1, 0.9, "psnr_y", "worse, but with 10% fewer bits"),
        (0, 1.0, "psnr_y", "the same for every seed"),
    ],
)
def test_the_verdict_names_direction_and_cost(cli, gain, rate, measure, verdict):
    def numbers(clip, gop, seed):
        score = 35 + (gop == 15) * gain * (1 + noise(seed) / 9)
        return {"psnr_y": score, "vqm": score / 99, "bitrate": 1e5 * rate ** (gop == 15)}

    found = cli.json("compare", folder_of({"gop": [30, 15]}, numbers), "--measure", measure)
    assert found["rows"][0]["verdict"] == verdict
    assert bool(found["warnings"]) == ("bits" in verdict)


def power(effect, count):
    return stats.nct.sf(stats.t.ppf(0.975, count - 1), count - 1, effect * math.sqrt(count))


@pytest.mark.parametrize("effect", [0.05, 0.2, 0.5, 1, 1.5])
def test_the_seeds_that_would_tell_do_so_four_times_in_five(effect):
    count = sample_to_tell(-2 * effect, 2, 10_000)
    assert power(effect, count + 1) > 0.8 > power(effect, count - 1)


def test_what_is_not_shown_says_what_would_tell(cli):
    def numbers(clip, gop, seed):  # The differences have a mean of 0.3 and a deviation of 1.07.
        return {"psnr_y": 35 + {30: 0, 15: 0.3 + (-1) ** seed, 5: (-1) ** seed}[gop]}

    rows = cli.json("compare", folder_of({"gop": [30, 15, 5]}, numbers))["rows"]
    assert power(0.3 / 1.069, 100) == pytest.approx(0.8, abs=0.01)
    assert rows[0]["verdict"] == "not shown, about 100 seeds would tell"
    assert rows[1]["verdict"] == "not shown, and too small for 10,000 seeds to tell"
    (row,) = cli.json("compare", folder_of({"gop": [30, 15]}, numbers, seeds=1))["rows"]
    assert (row["psnr_y_ci_low"], row["verdict"][:9]) == (None, "not shown")


def test_over_all_clips_the_clips_are_the_sample(cli):
    gains, rates = {"a": 2.0, "b": 0.1, "c": -0.5}, {"a": 2, "b": 1, "c": 4}

    def numbers(clip, gop, seed):
        score = 35 + (gop == 15) * (gains[clip] + (-1) ** seed / 99)
        return {"psnr_y": score, "bitrate": 1e5 * rates[clip] ** (gop == 15)}

    found = cli.json("compare", folder_of({"gop": [30, 15]}, numbers, clips=gains))
    (row,) = found["over_clips"]
    assert_is_scipys(row, "psnr_y", list(gains.values()), [0, 0, 0])
    assert (row["clips"], row["bitrate_ratio"]) == (3, pytest.approx(2))
    assert "clips would tell" in row["verdict"]


def test_a_seed_that_failed_on_either_side_is_left_out(cli):
    def numbers(clip, gop, seed):
        is_failed = (gop, seed) in ((30, 1), (15, 4)) or gop == 5
        return None if is_failed else {"psnr_y": 35 + noise(gop, seed)}

    found = cli.json("compare", folder_of({"gop": [30, 15, 5]}, numbers))
    sides = ([35 + noise(gop, seed) for seed in (0, 2, 3, 5, 6, 7)] for gop in (15, 30))
    assert_is_scipys(found["rows"][0], "psnr_y", *sides)
    assert [row["pairs"] for row in found["rows"]] == [6, 0]
    assert "10 trials failed" in messages(found)
    assert "no seed has a score on both sides" in cli("compare", "out").out


STEPS = st.lists(st.tuples(st.floats(0.05, 0.5), st.floats(0.1, 4)), min_size=5, max_size=5)


@given(STEPS, STEPS, st.integers(4, 5), st.booleans())
def test_bjontegaard_differences_are_those_of_the_package(first, second, count, is_uneven):
    curves = []
    for steps in (first, second):
        logs, quality = np.cumsum(steps[:count], axis=0).T
        curves.append((10 ** (5 + logs / logs[-1]), 30 + 9 * quality / quality[-1]))
    if is_uneven:
        curves[1][1][1:3] = curves[1][1][2:0:-1].copy()
    sides, backwards = (*curves[0], *curves[1]), [(r[::-1], q[::-1]) for r, q in curves]
    assert quality_difference(*backwards) == pytest.approx(bjontegaard.bd_psnr(*sides, **PCHIP))
    if is_uneven:
        assert math.isnan(rate_ratio(*curves))
    else:
        percent = bjontegaard.bd_rate(*sides, **PCHIP)
        assert rate_ratio(*backwards) == pytest.approx(1 + percent / 100)


@pytest.mark.parametrize(
    "axis", ["qp = [38, 34, 30, 26]", 'bitrate = ["60k", "90k", "140k", "200k"]']
)
def test_four_rates_give_a_comparison_at_equal_rate(cli, study, axis):
    text = f'seeds = 3\nslices = "row"\nloss = "2%"\n{axis}\ngop = [20, 4]'
    assert cli("sweep", study(text), "-o", "out").out.startswith("Against gop 20 at equal bit rate")
    (row,) = cli.json("compare", "out")["bjontegaard"]
    names = "measured_bitrate" if "bitrate" in axis else "bitrate", "psnr_y_mean"
    sides = [column("out/summary.csv", name)[side::2] for side in (0, 1) for name in names]
    assert row["psnr_y_diff"] == pytest.approx(bjontegaard.bd_psnr(*sides, **PCHIP))
    assert row["bd_rate_percent"] == pytest.approx(bjontegaard.bd_rate(*sides, **PCHIP))
    assert row["psnr_y_ci_low"] < row["psnr_y_diff"] < row["psnr_y_ci_high"]
    assert cli.json("compare", "out", "--by", axis.split()[0])["bjontegaard"] == []


def test_curves_that_share_no_rates_give_no_number(cli):
    def numbers(clip, gop, qp, seed):
        return {"psnr_y": 60 - qp + noise(seed) / 9, "bitrate": 1e6 / qp * 10 ** (gop == 1)}

    found = cli.json("compare", folder_of({"gop": [30, 1], "qp": [22, 27, 32, 37]}, numbers))
    (row,) = found["bjontegaard"]
    assert (row["psnr_y_diff"], row["bd_rate_percent"]) == (None, pytest.approx(900))
    assert "share no range of rates" in row["verdict"]


def test_curves_that_share_few_rates_draw_a_warning(cli):
    def numbers(clip, gop, qp, seed):  # From 2 to 16 times 100k, and from 8 to 64.
        return {
            "psnr_y": 60 - qp + noise(seed) / 9,
            "bitrate": 1e5 * 2 ** (5 - qp + 2 * (gop == 1)),
        }

    found = cli.json("compare", folder_of({"gop": [30, 1], "qp": [1, 2, 3, 4]}, numbers))
    assert found["bjontegaard"][0]["overlap"] == pytest.approx(1 / 5)
    assert found["bjontegaard"][0]["verdict"] == "worse; the curves share only 20% of their rates"
    assert "share less than 50%" in messages(found)


def test_repair_is_not_free_beside_a_variant_without_a_clock(cli, study):
    text = (
        'seeds = 2\nloss = "9%"\nqp = [24, 28, 32, 36]\n[variants.a]\n[variants.b]\nfec = "xor:2"'
    )
    cli.json("sweep", study(text), "-o", "out")
    found = cli.json("compare", "out")
    assert found["bjontegaard"][0]["psnr_y_diff"] is None
    assert all(row["verdict"].endswith("at an unknown cost in bits") for row in found["rows"])
    assert "only one side has a clock" in messages(found)
    assert "+0.0%" not in cli("compare", "out").out


def test_verdicts_go_by_a_score_that_all_variants_have(cli, study):
    cli.json("sweep", study('[variants.a]\nmetrics = "ssim"\n[variants.b]\nqp = 40'), "-o", "out")
    assert cli.json("compare", "out")["measure"] == "ssim_y"


def test_repair_counts_in_the_rate(cli, study):
    text = (
        'seeds = 2\nloss = "20%"\ndelay = "9ms"\n[variants.bare]\n[variants."=fec"]\nfec = "xor:2"'
    )
    cli.json("sweep", study(text), "-o", "out")
    (row,) = cli.json("compare", "out", "--against", "=fec")["rows"]
    bare, fec = column("out/summary.csv", "wire_bitrate_mean")
    assert (row["variant"], row["bitrate_ratio"]) == ("bare", 1)
    assert row["wire_bitrate_ratio"] == pytest.approx(bare / fec)
    assert f"{1 - bare / fec:.0%} fewer bits" in row["verdict"]


def test_names_that_a_table_cannot_tell_apart_cost_only_the_comparison(cli, study):
    result = cli.json("sweep", study('[variants."=a"]\n[variants."\'=a"]\ngop = 5'), "-o", "out")
    assert "nothing is compared" in messages(result)
    assert len(rows_of("out/trials.csv")) == 2


def test_a_sweep_warns_where_most_trials_lost_nothing(cli, study):
    said = messages(cli.json("sweep", study('seeds = 5\nloss = [0, "0.1%", "50%"]'), "-o", "out"))
    spared = [row["packets_lost"] for row in rows_of("out/trials.csv")[5:10]].count("0")
    assert f"lost nothing in 1 of 3 cases, such as {spared} of 5 for a.mp4, loss 0.1%" in said


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("out", "--by", "gob"), "did you mean gop?"),
        (("out", "--by", "clip"), "must be a setting that varies: gop"),
        (("out", "--against", 7), "must be a value of gop: 30, 15"),
        (("out", "--measure", "vmaf"), "must be one of psnr_y, vqm"),
        ((".",), "is not the folder of a sweep"),
    ],
)
def test_bad_flags_name_the_choices(cli, arguments, cause):
    folder_of({"gop": [30, 15]}, lambda **_: {"psnr_y": 30})
    assert cause in cli.error("compare", *arguments)


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.replace(",", ";"),
        lambda text: text.replace("31.5", "#VALUE!", 1),
        lambda text: text.replace("31.5", "inf", 1),
        lambda text: text + text.splitlines()[1],
        lambda text: text[:-9],
        lambda text: text.replace(",15,", ",16,", 1),
        lambda text: "",
    ],
)
def test_a_spoilt_table_is_refused(cli, change):
    path = Path(folder_of({"gop": [30, 15]}, lambda **_: {"psnr_y": 31.5}), "trials.csv")
    path.write_text(change(path.read_text()))
    assert "run the sweep again" in cli.error("compare", "out")


@pytest.mark.reports
def test_the_report_leads_with_the_comparison(cli, study, browse):
    text = 'seeds = 3\nloss = "20%"\n[variants.a]\n[variants."<i>b"]\ngop = 4'
    cli.json("sweep", study(text), "-o", "out")
    (row,), page = cli.json("compare", "out")["rows"], browse(Path("out/report.html"))
    assert page.inner_text("#verdict").startswith(f"<i>b against a: {row['psnr_y_diff']:+.2f}")
    assert row["verdict"] in page.locator("section").first.inner_text()
    assert f"{column('out/summary.csv', 'bitrate')[1] / 1000:.1f} kbit/s" in page.inner_text(
        "#cases"
    )
