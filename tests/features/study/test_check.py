import json
import shutil
from pathlib import Path
from xml.etree import ElementTree

import pytest

from tests.helpers import FIXTURES, messages

STUDY = 'seeds = 2\nloss = ["5%", "15%"]\nslices = "row"'
CHECK = ("check", "study.toml", "--baseline", "b.json", "-o", "out")


@pytest.fixture
def edit(cli, study):
    """Makes a baseline, and gives a function that changes it."""
    study(STUDY)
    cli.json(*CHECK, "--update")

    def change(function):
        content = json.loads(Path("b.json").read_text())
        function(content)
        Path("b.json").write_text(json.dumps(content))

    return change


def shift(measure, amount):
    def change(content):
        content["trials"][1]["numbers"][measure] += amount

    return change


def test_the_gate_fails_when_concealment_is_switched_off(cli, in_workers):
    gate = ("check", FIXTURES / "study.toml", "--baseline", "b.json")
    cli.json(*gate, "--update")
    in_workers("""
        from avqa.codec import container
        container.DECODER_LIMITS = container.DECODER_LIMITS | {"ec": "0"}
    """)
    outcome = cli(*gate)
    assert outcome.status == 1
    assert "psnr_y moved by -" in outcome.out


def test_a_regression_is_named_with_its_size(cli, edit):
    edit(shift("psnr_y", 0.5))
    outcome = cli(*CHECK, "--junit", "j.xml")
    assert outcome.status == 1
    assert "a.mp4 loss=0.05" in outcome.out
    assert "psnr_y moved by -0.5," in outcome.out
    suite = ElementTree.parse("j.xml").find("testsuite")
    assert (suite.get("tests"), suite.get("failures")) == ("2", "1")
    assert "at seed 1" in suite.find("testcase/failure").get("message")
    assert cli(*CHECK, "--tolerance", "psnr_y=0.6").status == 0
    assert [cli(*CHECK, *flags).status for flags in ((), ["--update"], ())] == [1, 0, 0]


@pytest.mark.parametrize(
    ("measure", "amount", "status"),
    [
        ("psnr_y", 0.04, 0),
        ("psnr_y", -3, 0),
        ("ssim_y", 0.001, 1),
        ("frames_missing", -1, 1),
        ("bitrate", -50_000, 1),
    ],
)
def test_only_the_worse_direction_fails_and_only_beyond_the_tolerance(
    cli, edit, measure, amount, status
):
    edit(shift(measure, amount))
    assert cli(*CHECK).status == status


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (STUDY.replace(', "15%"', ""), "missing from the study"),
        (STUDY.replace("2", "3"), "missing from the baseline (seeds 2)"),
        (STUDY + '\nmetrics = "psnr"', "ssim_y is not in both"),
        (STUDY + "\ndrop_frames = 99", "failed: "),
    ],
)
def test_a_missing_case_fails(cli, study, edit, text, cause):
    study(text)
    outcome = cli(*CHECK)
    assert outcome.status == 1
    assert cause in outcome.out


def test_other_versions_are_named(cli, edit):
    edit(lambda content: content["versions"].update(av="0.1"))
    assert "av was 0.1" in cli.json(*CHECK)["warnings"][0]


def test_a_baseline_that_could_not_fail_is_refused(cli, edit):
    edit(shift("psnr_y", float("nan")))
    assert "not finite" in cli.error(*CHECK)
    assert "--update creates" in cli.error("check", "study.toml", "--baseline", "absent.json")
    assert "not a baseline" in cli.error("check", "study.toml", "--baseline", "a.mp4", "--update")


def test_a_baseline_from_when_margin_was_the_default_is_checked_with_it(cli, study):
    study(STUDY + '\nalign = ["stamp", "timestamp"]')
    shutil.copy(FIXTURES / "baseline_method_2.json", "b.json")
    result = cli.json(*CHECK)
    assert "--update renews it with edge" in messages(result)
    assert not any(case["improvements"] for case in result["cases"])
    assert any(case["improvements"] for case in cli.json(*CHECK, "--update")["cases"])
    assert not messages(cli.json(*CHECK)).count("margin")


@pytest.mark.parametrize("text", ["qp = " + "[" * 5000 + "]" * 5000, "qp" + ".a" * 5000 + " = 1"])
def test_a_study_nested_thousands_deep_is_bad_input(cli, study, text):
    study(text)
    assert "nested too deeply" in cli.error(*CHECK, "--update")


def test_a_baseline_nested_thousands_deep_is_bad_input(cli, study):
    study(STUDY)
    Path("b.json").write_text("[" * 200_000 + "]" * 200_000)
    assert "nested too deeply" in cli.error(*CHECK)
