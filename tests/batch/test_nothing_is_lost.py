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
from tests.batch.test_sweep import tables
from tests.helpers import FIXTURES, column

LONG = 'seeds = 100\nloss = "10%"\nslices = "row"'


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
def test_a_stopped_sweep_goes_on_where_it_was(cli, study, stop, status):
    study(LONG)
    with sweeping("--jobs", "2") as process:
        wait_until(lambda: stored() >= 5)
        workers = process.children()
        workers[0].suspend()  # Like one that hangs.
        process.send_signal(stop)
        assert "Traceback" not in process.communicate()[1]
        assert process.returncode == status
    wait_until(lambda: all(map(is_gone, workers)))
    assert not Path("out/trials.csv").exists()
    counts = finishes_like_an_unbroken_sweep(cli)
    assert (counts["reused"] >= 5, counts["computed"] > 0, counts["encoded"]) == (True, True, 0)


def test_a_second_sweep_into_the_folder_is_refused(cli, study):
    study(LONG)
    with sweeping() as process:
        wait_until(stored)
        process.suspend()
        assert "in use by another sweep" in cli.error("sweep", "study.toml", "-o", "out")


def test_a_full_disk_loses_nothing(cli, study):
    study(LONG)
    limit = (resource.RLIMIT_FSIZE, (400_000, 400_000))
    with sweeping(preexec_fn=lambda: resource.setrlimit(*limit)) as process:
        assert "finished trials are kept" in process.communicate()[1]
        assert process.returncode == 2
    assert finishes_like_an_unbroken_sweep(cli)["reused"] > 0


def test_a_workers_segfault_costs_a_second_try(cli, study):
    study(LONG)
    with sweeping() as process:
        wait_until(stored)
        process.children()[0].send_signal(signal.SIGSEGV)
        process.communicate()
        assert process.returncode == 0
    assert finishes_like_an_unbroken_sweep(cli)["computed"] == 0


def test_failing_crashing_and_hanging_trials_are_recorded_and_tried_again(cli, study, in_workers):
    cli.json("sweep", study('seeds = [4]\nloss = "10%"'), "-o", "out")  # Compiles the kernels.
    in_workers("""
        import os, time
        from avqa.features.study.performer import Bench
        perform, faults = Bench.perform, {1: lambda: 1 / 0, 2: os.abort, 3: lambda: time.sleep(999)}
        Bench.perform = lambda self, job: faults.get(job.seed, lambda: perform(self, job))()
    """)
    outcome = cli("sweep", study('seeds = 5\nloss = "10%"'), "-o", "out", "--timeout", 6)
    assert outcome.status == 1
    assert "avqa run a.mp4 --frames 20 --loss 0.1 --seed 2" in outcome.out
    errors = [error.split(" ")[0] for error in column("out/trials.csv", "error", str)]
    assert errors == ["", "ZeroDivisionError:", "its", "hung:", ""]
    assert column("out/summary.csv", "trials", int) == [2]
    in_workers("")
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


def test_a_clip_that_changes_during_the_sweep_stops_it(cli, study):
    study(LONG)
    with sweeping() as process:
        wait_until(stored)
        with Path("a.mp4").open("ab") as file:
            file.write(b"\0")
        assert "a.mp4: changed during the sweep" in process.communicate()[1]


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
