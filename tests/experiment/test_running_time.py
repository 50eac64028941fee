"""The running time of concealment, by a clock that only the tests move."""

import json
import threading
from pathlib import Path

import numba
import numpy as np
import pytest

import avqa
from avqa.support.stopwatch import Stopwatch
from tests.helpers import PAN, rows_of


@pytest.fixture
def clock(monkeypatch):
    class Clock(threading.local):
        seconds = 0.0

    monkeypatch.setattr("time.thread_time", lambda: own.seconds)
    return (own := Clock())


def test_a_methods_time_is_told_for_each_picture_and_for_each_frame(clock):
    def method(damage):
        clock.seconds += 0.03

    found = avqa.run(PAN, frames=20, drop_frames=[3, 9], conceal=method, align="content")
    assert vars(found.timing) == pytest.approx({"decoding_ms": 2 * 30 / 20, "concealing_ms": 30})


def test_compiling_is_not_timed(clock):
    def plain(x):
        return x

    @numba.extending.overload(plain)
    def slow_to_compile(x):
        clock.seconds += 5
        return lambda x: x

    stopwatch = Stopwatch()
    with stopwatch:
        assert numba.njit(lambda x: plain(x))(1) == 1
        clock.seconds += 2
    assert clock.seconds >= 7
    assert stopwatch.seconds == pytest.approx(2)


def test_a_run_prints_its_times_and_its_files_still_repeat(cli):
    flags = "run", PAN, "--frames", 10, "--drop-frames", 3, "--conceal", "copy", "-o"
    said = [cli(*flags, folder).out for folder in "ab"]
    assert "ms a frame" in said[0] and "ms a damaged picture" in said[0]
    assert [p.read_bytes() for p in sorted(Path("a").iterdir())] == [
        p.read_bytes() for p in sorted(Path("b").iterdir())
    ]
    assert "Running time" not in cli("run", PAN, "--frames", 3, "--receiver", "freeze").out


def test_a_sweep_times_each_case_on_request_and_keeps_that_apart(cli):
    Path("study.toml").write_text(
        f"""clips = [{json.dumps(str(PAN))}]\nframes = 10\nseeds = 7\ndrop_frames = "3"
        [variants.ffmpeg]\n[variants.copy]\nconceal = "copy"\n[variants.freeze]\nreceiver = "freeze"
        """
    )
    sweep = "sweep", "study.toml", "-o", "out", "--jobs", 1
    cli.json(*sweep)
    tables = [Path("out", name).read_bytes() for name in ("trials.csv", "summary.csv")]
    assert not Path("out/timing.csv").exists()
    for encoding in Path("out/encodings").iterdir():
        encoding.unlink()
    assert "concealing" in cli(*sweep, "--timing").out
    assert tables == [Path("out", name).read_bytes() for name in ("trials.csv", "summary.csv")]
    rows = rows_of("out/timing.csv")
    has = [(r["timed_trials"], bool(r["decoding_ms"]), bool(r["concealing_ms"])) for r in rows]
    assert has == [("5", True, False), ("5", True, True), ("0", False, False)]
    assert [r["psnr_y_mean"] for r in rows] == [
        r["psnr_y_mean"] for r in rows_of("out/summary.csv")
    ]
    timing = avqa.sweep("study.toml", "out", jobs=1, timing=True, report=False).timing
    assert np.isnan(timing["concealing_ms"]).tolist() == [True, False, True]
