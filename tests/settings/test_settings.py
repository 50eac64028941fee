from dataclasses import is_dataclass
from pathlib import Path
from typing import get_args, get_type_hints

import pytest
import typer

import avqa
from avqa.cli.main import app
from avqa.settings.commands import COMMAND_SETTINGS
from avqa.settings.groups import SPECS, Settings
from tests.helpers import PAN


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (("--loss", "150%"), "from 0% to 100%"),
        (("--loss", "5"), "write 5% or 0.05"),
        (("--loss", "1"), "write 1% or 0.01"),
        (("--loss", "nan"), "must be a rate"),
        (("--qp", 30, "--crf", 23), "contradict"),
        (("--align", "timestamp", "--stamp", "inset"), "contradicts"),
        (("--burst", 3), "--loss"),
        (("--loss", "90%", "--burst", 2), "cannot come in bursts"),
        (("--gop", 2, "--bframes", 3), "needs --gop 5"),
        (("--slices", 1200), "write 1200B"),
        (("--metrics", "psnr,sim"), "did you mean ssim"),
        (("--drop-frames", 60), "numbered 0 to 59"),
        (("--drop-frames", "9-3"), "rising"),
        (("--seed", -1), "whole number"),
        (("--nonsense",), "--nonsense"),
    ],
)
def test_bad_flags_get_one_line_and_leave_nothing(cli, flags, cause):
    assert cause in cli.error("run", PAN, *flags, "-o", "out")
    assert not Path("out").exists()


@pytest.mark.parametrize(
    "command",
    [
        "run",
        "score",
        "sweep",
        "compare",
        "check",
        "diagnose",
        "importance",
        "tune",
        "depth",
        "inspect",
    ],
)
def test_the_typed_keywords_are_the_flags(command):
    function = getattr(avqa, command)
    own = get_type_hints(function)
    typed = get_args(own.pop("settings"))[0].__annotations__ if "settings" in own else {}
    assert set(typed) == set(COMMAND_SETTINGS.get(command, ()))
    keywords = {"--" + name.replace("_", "-") for name in (*own, *typed)} | {"--no-report"}
    parameters = typer.main.get_command(app).commands[command].params
    flags = {each.opts[-1] for each in parameters if each.opts[-1].startswith("--")}
    assert flags - keywords <= {"--json", "--csv", "--dry-run", "--fail-on"}


def test_the_docs_list_every_public_name_and_flag():
    docs = Path(avqa.__file__).parent.parent / "docs"
    python, settings = ((docs / name).read_text() for name in ("python.md", "settings.md"))
    assert [name for name in avqa.__all__ if f"`avqa.{name}" not in python] == []
    flags = {"--" + name.replace("_", "-") for names in COMMAND_SETTINGS.values() for name in names}
    assert [flag for flag in flags if f"`{flag}" not in settings] == []


def test_no_two_groups_have_a_setting_of_one_name():
    def names(group):
        for name, value in vars(group).items():
            yield from names(value) if is_dataclass(value) else [name]

    assert list(names(Settings())) == [*SPECS, "notes"]
