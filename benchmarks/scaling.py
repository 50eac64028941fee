"""How a sweep scales with jobs, frames and trials. It needs Linux and an idle machine."""

import json
import re
import shutil
import sqlite3
import subprocess
import tempfile
import time
from contextlib import closing, suppress
from pathlib import Path
from typing import NamedTuple

import psutil
from common import AVQA, CLIPS, ffmpeg, table


class Sweep(NamedTuple):
    seconds: float
    first_trial_s: float | None
    coordinator_mb: float
    """Its peak resident memory."""
    private_mb: float
    """The peak of all its processes' memory that no file backs."""


def megabytes(process, field):
    with suppress(OSError, TypeError):
        status = Path(f"/proc/{process.pid}/status").read_text()
        return int(re.search(rf"{field}:\s+(\d+)", status)[1]) * 1024 / 1e6
    return 0


def has_a_trial(database):
    with (
        suppress(sqlite3.Error),
        closing(sqlite3.connect(f"file:{database}?mode=ro", uri=True)) as db,
    ):
        return db.execute("SELECT 1 FROM trials").fetchone() is not None
    return False


def sweep(folder, study, *flags, fresh=True):
    (folder / "s.toml").write_text("\n".join(f"{k} = {json.dumps(v)}" for k, v in study.items()))
    if fresh:
        shutil.rmtree(folder / "out", ignore_errors=True)
    start, first, coordinator, private = time.perf_counter(), None, 0, 0
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    command = [*AVQA, "sweep", "s.toml", "-o", "out", "--no-report", *flags]
    process = psutil.Popen(command, cwd=folder, **quiet)
    while process.poll() is None:
        if first is None and has_a_trial(folder / "out/study.db"):
            first = time.perf_counter() - start
        with suppress(psutil.NoSuchProcess):
            family = [process, *process.children()]
            private = max(private, sum(megabytes(each, "RssAnon") for each in family))
        coordinator = max(coordinator, megabytes(process, "VmHWM"))
        time.sleep(0.1)
    assert process.returncode == 0
    return Sweep(time.perf_counter() - start, first, coordinator, private)


def growth(label, small, large):
    time, memory = large.seconds / small.seconds, large.private_mb / small.private_mb
    return label, f"{time:.1f} times the time, {memory:.2f} times the private memory"


def measures(folder):
    for frames in (300, 3000):
        ffmpeg(
            "-stream_loop", -1, "-i", CLIPS["foreman"], "-frames", frames, folder / f"{frames}.y4m"
        )
    study = {"clips": ["300.y4m"], "loss": 0.02, "seeds": 30}
    sweep(folder, study | {"seeds": 2})  # Compiles the kernels.
    small, many = sweep(folder, study), sweep(folder, study | {"seeds": 300}, "--jobs", "2")
    alone = sweep(folder, study | {"seeds": 300}, "--jobs", "1")
    yield (
        "two jobs against one, 300 trials",
        f"{alone.seconds / many.seconds:.2f} times the trials a second",
    )
    yield growth("300 trials against 30", small, many)
    yield growth("3,000 frames against 300", small, sweep(folder, study | {"clips": ["3000.y4m"]}))
    ffmpeg("-i", CLIPS["foreman"], "-frames", 3, "-s", "32x32", folder / "tiny.y4m")
    losses = [percent / 100 for percent in range(100)]
    huge = {"clips": ["tiny.y4m"], "qp": list(range(20, 30)), "loss": losses, "seeds": 100}
    whole, again = sweep(folder, huge), sweep(folder, huge, fresh=False)
    yield "100,000 trials: the first is stored after", f"{whole.first_trial_s:.1f} s"
    yield "100,000 trials: resuming when finished", f"{again.seconds:.1f} s"
    yield "100,000 trials: the coordinator's peak", f"{whole.coordinator_mb:.0f} MB"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        table(("measure", "result"), measures(Path(name)))
