"""Commands give the same without what Windows lacks: fcntl, fork, pread and POSIX's signals."""

import os
import subprocess
import sys
import time
from pathlib import Path
from urllib.request import urlopen

import pytest

from tests.helpers import PAN, clip

WITHOUT_POSIX = """
import os, signal, sys
for module in ("fcntl", "resource", "termios"):
    sys.modules[module] = None
for name in "fork forkpty pread pwrite killpg setpgid setsid sched_getaffinity wait4".split():
    vars(os).pop(name, None)
for name in "SIGKILL SIGHUP SIGQUIT SIGALRM SIGCHLD SIGPIPE SIGUSR1 SIGUSR2 alarm".split():
    vars(signal).pop(name, None)
print("a site may say things", file=sys.stdout if "-P" in sys.orig_argv else sys.stderr)
"""


@pytest.fixture
def start(cli):
    Path("site").mkdir()
    Path("site/sitecustomize.py").write_text(WITHOUT_POSIX)
    paths = filter(None, (str(Path("site").absolute()), os.environ.get("PYTHONPATH")))
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(paths), "PYTHONIOENCODING": "cp1252"}

    def start(*arguments):
        command = [sys.executable, "-m", "avqa", *map(str, arguments)]
        return subprocess.Popen(
            command, env=environment, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
        )

    return start


def succeeds(process):
    out, err = process.communicate()
    assert process.returncode == 0, err
    assert "a site may say" in err
    return out


def test_a_sweep(cli, start):
    Path("\u6620.mp4").write_bytes(PAN.read_bytes())
    text = 'clips = ["\u6620.mp4"]\nslices = 2\ndrop_packets = [9, 90, 99, 101]\ngop = [60, 50]'
    Path("s.toml").write_text(text, encoding="utf-8")
    assert "\\u6620.mp4" in succeeds(start("sweep", "s.toml", "-o", "without", "--jobs", 2))
    cli.json("sweep", "s.toml", "-o", "with")
    assert Path("without/trials.csv").read_bytes() == Path("with/trials.csv").read_bytes()


def test_measuring_importance(cli, start):
    cli.json(
        "encode", PAN, "--frames", 16, "--gop", 8, "--slices", 2, "--bframes", 1, "-o", "s.264"
    )
    command = ("importance", "s.264", "--measure", "--csv")
    assert succeeds(start(*command)) == cli(*command).out


def test_the_viewer(start):
    with start("view", PAN, "--no-browser") as process:
        try:
            address = next(w for line in process.stdout for w in line.split() if "http://" in w)
            while (answer := urlopen(f"{address}frames/7", timeout=300)).status != 200:
                time.sleep(0.1)
            assert answer.read().endswith(clip(PAN)[7].tobytes())
        finally:
            process.kill()
