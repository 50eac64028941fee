import signal
import subprocess
import sys
from pathlib import Path

import pytest

import avqa
from avqa.cli.main import execute
from tests.helpers import PAN, SCENES, clip, ffmpeg, write_y4m


def test_the_table_tells_the_story(cli):
    outcome = cli("run", PAN, "--slices", "frame", "--drop-frames", "10,20-22", "-o", "out")
    assert outcome.status == 0
    for text in ("4 of 60 (6.7%)", "(10, 20-22)", "for the stamp", "After network", "out/"):
        assert text in outcome.out
    assert "encoding" in outcome.err


def test_version(cli):
    assert cli("--version") == (0, f"avqa {avqa.__version__}\n", "")


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "avqa", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"numpy", "av", "numba"}


def test_bad_files_get_one_line(cli):
    Path("empty.mp4").touch()
    Path("notes.txt").write_text("not a video\n" * 100)
    ffmpeg("-f", "lavfi", "-i", "sine=d=0.1", "sound.wav")
    causes = {
        "absent.mp4": "no such file",
        "empty.mp4": "is empty",
        "notes.txt": "not a video",
        "sound.wav": "no video stream",
        ".": "folder",
    }
    for name, cause in causes.items():
        for command in (("run", name), ("score", PAN, name), ("stamp", name, "-o", "s.y4m")):
            assert cause in cli.error(*command)


def test_no_output_overwrites_an_input(cli):
    cli.json("run", PAN, "--frames", 5, "-o", "out", "--save-video")
    before = {path: path.read_bytes() for path in Path("out").iterdir()}
    Path("alias.264").symlink_to("out/sent.264")
    for command in (
        ("run", "out/sent.264", "-o", "out"),
        ("drop", "out/sent.264", "-o", "alias.264"),
        ("stamp", "out/repaired.y4m", "-o", "out/../out/repaired.y4m"),
        ("repair", "out/sent.264", "--reference", "out/repaired.y4m", "-o", "out/repaired.y4m"),
        ("score", PAN, "out/repaired.y4m", "--freeze-file", "out/freeze.txt", "-o", "out"),
    ):
        assert "is an input" in cli.error(*command)
    assert {path: path.read_bytes() for path in Path("out").iterdir()} == before


def test_a_new_run_leaves_no_stale_file_and_spares_the_users_own(cli):
    cli.json("run", PAN, "--frames", 3, "-o", "out", "--save-video")
    Path("out/notes.txt").write_text("mine")
    cli.json("run", PAN, "--frames", 3, "-o", "out")
    assert not Path("out/repaired.y4m").exists()
    assert Path("out/notes.txt").read_text() == "mine"


@pytest.mark.parametrize(
    ("stop", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, 130), (signal.SIGKILL, -9)]
)
def test_an_interrupted_run_leaves_nothing_that_looks_finished(tmp_path, stop, status):
    command = [sys.executable, "-m", "avqa", "run", SCENES, "--preset", "placebo", "-o", "out"]
    with subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as process:
        assert "encoding" in process.stderr.readline()
        process.send_signal(stop)
        assert "Traceback" not in process.stderr.read()
    assert process.returncode == status
    assert not list(tmp_path.glob("out/[!.]*"))


def test_an_unforeseen_fault_is_one_line_and_never_status_1(capsys, monkeypatch):
    monkeypatch.undo()
    monkeypatch.setattr("avqa.experiment.run.run", lambda *_, **__: 1 / 0)
    assert execute(["run", str(PAN)]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert "ZeroDivisionError" in line


def test_a_high_bare_rate_draws_a_note(cli):
    def notes(rate):
        return cli.json("run", PAN, "--frames", 2, "--loss", rate)["notes"]

    assert notes(0.5) == ["--loss 0.5 means 50%; for 0.5 percent, write 0.5%"]
    assert notes("50%") == notes(0.05) == []
    Path("s.toml").write_text(f'clips = ["{PAN}"]\nloss = [0.01, 0.5]')
    assert "loss = 0.5 means 50%" in cli("sweep", "s.toml", "--dry-run").err


def test_fps_is_used_or_said_to_be_unused(cli):
    said = "states 30 fps, which was used; --fps 25"
    assert said in cli("encode", PAN, "--frames", 2, "--fps", 25, "-o", "s.264").err
    assert said in cli("inspect", "s.264", "--fps", 25).err
    write_y4m("bare.y4m", clip(PAN)[:2], "C420")
    result = cli.json("run", "bare.y4m", "--fps", 25)
    assert (result["source"]["fps"], result["warnings"]) == (25, [])
