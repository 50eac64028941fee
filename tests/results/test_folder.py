"""Several commands, and the user, writing into one folder."""

import json
from pathlib import Path

import pytest

from tests.helpers import PAN

pytestmark = pytest.mark.reports
RUN = ("run", PAN, "--frames", 8, "--metrics", "psnr", "-o", "out")
SWEEP = ("sweep", "s.toml", "--jobs", 1, "-o", "out")


@pytest.fixture(autouse=True)
def study(cli):
    Path("s.toml").write_text(f'clips = ["{PAN}"]\nframes = 8\nmetrics = ["psnr"]')


def contents():
    return {p.name: p.read_bytes() for p in Path("out").glob("*.*") if p.name != "study.db"}


def test_no_command_deletes_what_another_wrote(cli):
    commands = [
        (*RUN, "--save-video"),
        ("score", PAN, "out/repaired.y4m", "--frames", 8, "-o", "out"),
        SWEEP,
        ("diagnose", "out/received.264", "-o", "out"),
        (*SWEEP, "--no-report"),
        RUN,
    ]
    for index, command in enumerate(commands):
        before = contents()
        outcome = cli(*command)
        assert outcome.status == 0
        assert set(before.values()) <= set(contents().values())
        assert ("moved aside" in outcome.err) == (index not in (0, 4))
    assert "packets" in json.loads(Path("out/result.1.json").read_text())


@pytest.mark.parametrize(("command", "name"), [(RUN, "frames"), (SWEEP, "summary")])
def test_a_command_replaces_its_own_files_but_not_the_users(cli, command, name):
    Path("out").mkdir()
    table = Path(f"out/{name}.csv")
    for number in (1, 2):
        table.write_text(f"mine, number {number}")
        assert f"{name}.csv to {name}.{number}.csv" in cli.json(*command, "--no-report")["notes"][0]
        assert Path(f"out/{name}.{number}.csv").read_text() == f"mine, number {number}"
    names = set(contents())
    assert cli.json(*command, "--no-report")["notes"] == []
    assert set(contents()) == names


def test_a_result_without_checksums_is_replaced_but_not_a_sweeps_report_over_it(cli):
    cli.json(*SWEEP)
    report = Path("out/report.html").read_bytes()
    cli.json(*RUN)
    result = json.loads(Path("out/result.json").read_text())
    del result["file_crc32"]
    Path("out/result.json").write_text(json.dumps(result))
    Path("out/report.1.html").replace("out/report.html")
    assert cli.json(*RUN)["notes"][0].endswith(": report.html to report.1.html")
    assert Path("out/report.1.html").read_bytes() == report


def test_a_change_that_keeps_a_files_size_is_noticed(cli):
    cli.json(*RUN)
    changed = Path("out/frames.csv").read_bytes().upper()
    Path("out/frames.csv").write_bytes(changed)
    cli.json(*RUN)
    assert Path("out/frames.1.csv").read_bytes() == changed


def test_repair_keeps_a_freeze_file_that_it_did_not_write(cli):
    Path("r.freeze.txt").write_text("3\n")
    for _ in range(2):
        cli.json("repair", PAN, "--reference", PAN, "-o", "r.y4m")
    assert {path.name: path.read_text() for path in Path().glob("*.txt")} == {
        "r.freeze.txt": "",
        "r.freeze.1.txt": "3\n",
    }
