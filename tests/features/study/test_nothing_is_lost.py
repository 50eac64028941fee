import resource
import shutil
import signal
import sqlite3
import subprocess
import sys
import time
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import psutil
import pytest

from avqa.features.study.store import open_store
from avqa.workers.local import _HUNG, Process
from tests.features.study.test_sweep import tables
from tests.helpers import FIXTURES, column

STUDY = 'loss = "10%"\nslices = "row"\nseeds = 12'


def stored(folder="out"):
    with (
        suppress(sqlite3.Error),
        closing(sqlite3.connect(f"file:{folder}/study.db?mode=ro", uri=True)) as db,
    ):
        return db.execute("SELECT count(*) FROM trials").fetchone()[0]
    return 0


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


@contextmanager
def sweeping(*flags, **options):
    command = [sys.executable, "-m", "avqa", "sweep", "study.toml", "-o", "out", *flags]
    with psutil.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options
    ) as process:
        try:
            yield process
        finally:
            with suppress(psutil.NoSuchProcess):
                process.kill()


def is_gone(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


def finishes_like_an_unbroken_sweep(cli):
    counts = cli.json("sweep", "study.toml", "-o", "out")["counts"]
    cli.json("sweep", "study.toml", "-o", "unbroken")
    assert tables("out") == tables("unbroken")
    assert sorted(path.name for path in Path("out").iterdir()) == [
        "encodings",
        "study.db",
        "summary.csv",
        "trials.csv",
    ]
    return counts


@pytest.mark.parametrize(
    ("stop", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, 130), (signal.SIGKILL, -9)]
)
def test_a_stopped_sweep_goes_on_where_it_was(cli, study, gate, stop, status):
    study(STUDY)
    with sweeping("--jobs", "2") as process:
        wait_until(lambda: stored() == 6 and len(process.children()) == 2)
        workers = process.children()
        workers[0].suspend()  # Like one that hangs.
        process.send_signal(stop)
        assert "Traceback" not in process.communicate()[1]
        assert process.returncode == status
    wait_until(lambda: all(map(is_gone, workers)))
    assert not Path("out/trials.csv").exists()
    gate()
    counts = finishes_like_an_unbroken_sweep(cli)
    assert (counts["reused"], counts["computed"], counts["encoded"]) == (6, 6, 0)


def test_a_second_sweep_into_the_folder_is_refused(cli, study, gate):
    study(STUDY)
    with sweeping():
        wait_until(stored)
        assert "in use by another sweep" in cli.error("sweep", "study.toml", "-o", "out")


def test_a_full_disk_loses_nothing(cli, study):
    study(STUDY.replace("12", "100"))
    limit = (resource.RLIMIT_FSIZE, (400_000, 400_000))
    with sweeping(preexec_fn=lambda: resource.setrlimit(*limit)) as process:
        assert "finished trials are kept" in process.communicate()[1]
        assert process.returncode == 2
    assert finishes_like_an_unbroken_sweep(cli)["reused"] > 0


def test_a_workers_segfault_costs_a_second_try(cli, study, before_trials):
    before_trials("""
        if seed == 3 and not (here / "crashed").exists():
            (here / "crashed").touch()
            os.kill(os.getpid(), signal.SIGSEGV)
    """)
    assert cli.json("sweep", study(STUDY), "-o", "out")["counts"]["computed"] == 12
    assert Path("crashed").exists()
    assert finishes_like_an_unbroken_sweep(cli)["computed"] == 0


def test_failing_crashing_and_hanging_trials_are_recorded_and_tried_again(
    cli, study, before_trials, monkeypatch
):
    before_trials("""
        if seed == 1: 1 / 0
        if seed == 2: os.abort()
        if seed == 3: (here / "hangs").touch(); time.sleep(999)
    """)
    receive = Process.receive

    def receive_until_it_hangs(process, patience_s):
        """The time is up only for that trial, however slow the machine makes the others."""
        assert patience_s == 6
        while (message := receive(process, 0.05)) is _HUNG:
            if Path("hangs").exists():
                Path("hangs").unlink()
                break
        return message

    with monkeypatch.context() as patch:
        patch.setattr(Process, "receive", receive_until_it_hangs)
        outcome = cli(
            "sweep", study('seeds = 5\nloss = "10%"'), "-o", "out", "--timeout", 6, "--jobs", 1
        )
    assert outcome.status == 1
    assert "avqa run a.mp4 --frames 20 --loss 0.1 --seed 2" in outcome.out
    errors = [error.split(" ")[0] for error in column("out/trials.csv", "error", str)]
    assert errors == ["", "ZeroDivisionError:", "its", "hung:", ""]
    assert column("out/summary.csv", "trials", int) == [2]
    before_trials("")
    assert finishes_like_an_unbroken_sweep(cli)["computed"] == 3


def test_a_broken_clip_fails_only_its_own_trials(cli, study):
    Path("b.mp4").write_text("not a video")
    outcome = cli("sweep", study("seeds = 2", '["b.mp4", "a.mp4"]'), "-o", "out")
    assert outcome.status == 1
    assert [bool(cell) for cell in column("out/trials.csv", "psnr_y", str)] == [
        False,
        False,
        True,
        True,
    ]
    assert "b.mp4: not a video" in outcome.out


def test_a_clip_that_changes_during_the_sweep_stops_it(cli, study, gate):
    study(STUDY)
    with sweeping() as process:
        wait_until(lambda: stored() == 6)
        with Path("a.mp4").open("ab") as file:
            file.write(b"\0")
        gate()
        assert "a.mp4: changed during the sweep" in process.communicate()[1]
    assert stored() == 6


def test_a_database_of_format_1_opens_whole(cli, study):
    Path("out").mkdir()
    shutil.copy(FIXTURES / "study_format_1.db", "out/study.db")
    assert cli.json("sweep", study("qp = 40"), "-o", "out")["counts"]["computed"] == 1
    with open_store(Path("out/study.db"), writable=False) as store:
        key = "6876e56faa3999ca012a02588358ac84"
        outcomes = store.outcomes(key)
        assert [outcomes[seed].row["frames_missing"] for seed in (0, 1)] == [1, 1]
        assert store.frames(key, 1)["psnr_y"].mean() == pytest.approx(outcomes[1].row["psnr_y"])
        assert store.frames(key, 1)["status"][2:5].tolist() == [b"ok", b"missing", b"damaged"]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ("user_version = 99", "from a newer avqa"),
        ("application_id = 5", "not a database of avqa's"),
    ],
)
def test_a_database_that_is_not_ours_to_write_is_left_alone(cli, study, change, cause):
    Path("out").mkdir()
    with closing(
        sqlite3.connect(shutil.copy(FIXTURES / "study_format_1.db", "out/study.db"))
    ) as db:
        db.execute(f"PRAGMA {change}")
    before = Path("out/study.db").read_bytes()
    assert cause in cli.error("sweep", study(""), "-o", "out")
    assert Path("out/study.db").read_bytes() == before
