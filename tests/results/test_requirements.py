import json
from pathlib import Path
from xml.etree import ElementTree

import pytest

import avqa
from avqa.results.requirements import figure_names
from avqa.settings.parsing import parse_settings
from tests.helpers import PAN, clip, luma_psnr, write_y4m


@pytest.fixture
def video(cli):
    """Two frames short, and noisy."""
    return write_y4m("v.y4m", clip(PAN)[[*range(10), *range(12, 60)]] ^ 2)


def test_the_status_and_the_junit_file_say_what_held(cli, video):
    shown = clip(PAN)[[*range(10), 9, 9, *range(12, 60)]] ^ 2
    psnr = luma_psnr(clip(PAN), shown).mean()
    holding = [f"psnr_y.mean>={psnr - 0.01}", "frames.missing == 2", "playback.damaged_share<5%"]
    failing = [f"scores.total.psnr_y.mean>{psnr + 0.01}", "frames.missing<2"]
    flags = [word for text in holding for word in ("--require", text)]
    assert cli("score", PAN, video, *flags).status == 0
    flags += [word for text in failing for word in ("--require", text)]
    outcome = cli("score", PAN, video, *flags, "--junit", "out/j.xml", "-o", "out")
    assert outcome.status == 1
    assert outcome.out.endswith("FAILED          frames.missing<2 (it is 2)\n")
    cases = ElementTree.parse("out/j.xml").findall(".//testcase")
    assert [case.get("name") for case in cases] == holding + failing
    assert [case.find("failure") is None for case in cases] == [True] * 3 + [False] * 2
    stored = json.loads(Path("out/result.json").read_text())["requirements"]
    assert [each["passed"] for each in stored] == [True] * 3 + [False] * 2
    assert stored[0]["value"] == pytest.approx(psnr)


def test_run_takes_it_too(cli):
    flags = ("--frames", 9, "--drop-frames", 3, "--require", "stream.bitrate<1M", "--require")
    assert cli("run", PAN, *flags, "packets.lost>=1").status == 0
    assert cli("run", PAN, *flags, "packets.lost=0").status == 1
    result = avqa.run(PAN, frames=9, require="ssim_y.min>0.9999", junit="j.xml")
    assert (result.passed, result.files) == (False, [Path("j.xml")])


def test_a_figure_without_a_value_fails(cli, video):
    outcome = cli("score", PAN, PAN, "--align", "order", "--require", "alignment.confidence>0")
    assert (outcome.status, outcome.out[-18:]) == (1, "(it has no value)\n")


def numbers_in(value, name=""):
    if isinstance(value, dict):
        for key, part in value.items():
            yield from numbers_in(part, f"{name}.{key}".lstrip("."))
    elif type(value) in (int, float, list) and not name.startswith(("settings", "format", "notes")):
        yield name


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("command", "given"),
    [
        ("run", {"metrics": "psnr,ssim,ssim-ffmpeg,ms-ssim,vmaf,vqm", "bframes": 2}),
        ("run", {"delay": "9ms", "conceal": "copy", "loss": "9%", "metrics": "ssim"}),
        ("run", {"reduce": "9%", "policy": "tail"}),
        ("score", {"overlap": True}),
    ],
)
def test_every_figure_of_a_result_can_be_required(command, given):
    result = getattr(avqa, command)(*[PAN] * (1 + (command == "score")), frames=20, **given)
    known = set(figure_names(command, parse_settings(command, given)))
    found = set(numbers_in(result.to_dict()))
    assert found <= known
    assert {name for name in known if name.startswith("scores")} <= found


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("psnr_y.maen>=35", "did you mean psnr_y.mean?"),
        ("psnr_y>=35", "did you mean psnr_y.mean?"),
        ("freeze_count==0", "did you mean playback.freeze_count?"),
        ("vmaf.mean>80", "add vmaf to --metrics"),
        ("packets.lost==0", "only run has it"),
        ("psnr_y.mean", "with the quotes"),
        ("psnr_y.mean>=nan", "and a number"),
        ("frames.missing<5%", "is no share"),
        ("playback.damaged_share<5", "write a percentage with %"),
    ],
)
def test_a_mistake_is_refused_before_any_file_is_read(cli, text, cause):
    assert cause in cli.error("score", "absent.mp4", "absent.mp4", "--require", text)


def test_junit_needs_a_requirement_and_replaces_no_input(cli, video):
    assert "give that too" in cli.error("score", PAN, video, "--junit", "j.xml")
    flags = ("--require", "warnings=0", "-o", "out", "--junit", "out/result.json")
    assert "name of a result file" in cli.error("score", PAN, video, *flags)
    assert "is an input" in cli.error(
        "score", PAN, video, "--junit", video, "--require", "warnings=0"
    )
