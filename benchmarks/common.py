"""What the benchmarks share. They read real footage from the folder in AVQA_TEST_DATA."""

import os
import subprocess
import sys
import time
from collections import deque
from contextlib import contextmanager
from itertools import chain, product
from pathlib import Path
from typing import NamedTuple

import imageio_ffmpeg

from avqa.experiment.aligned import Aligned
from avqa.experiment.decoding import Whole
from avqa.experiment.deliver import open_network
from avqa.experiment.send import transmit
from avqa.inputs.opening import open_inputs
from avqa.settings.groups import ConcealmentSettings
from avqa.settings.parsing import parse_settings
from avqa.support.monitor import Monitor

DATA = Path(os.environ.get("AVQA_TEST_DATA") or sys.exit("Set AVQA_TEST_DATA."))
CLIPS = {path.name.split("_")[0]: path for path in sorted((DATA / "clips").iterdir())}
FOOTAGE = {p.stem: p for p in sorted((DATA / "footage").glob("*.*")) if p.suffix != ".md"}
TUNING_CLIPS = ("akiyo", "bikes", "carphone", "foreman")  # Concealment is tuned on no others.
AVQA = [sys.executable, "-m", "avqa"]
FFMPEG = [imageio_ffmpeg.get_ffmpeg_exe(), "-v", "error", "-nostdin", "-y"]


class Usage(NamedTuple):
    seconds: float
    peak_mb: float


def measure(command, *, one_core=False):
    """The wall time and the peak resident memory of a command, which must succeed."""
    core = {min(os.sched_getaffinity(0))}
    start = time.perf_counter()
    process = subprocess.Popen(
        [str(word) for word in command],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        preexec_fn=(lambda: os.sched_setaffinity(0, core)) if one_core else None,
    )
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"failed: {' '.join(process.args)}")
    return Usage(time.perf_counter() - start, usage.ru_maxrss * 1024 / 1e6)


def seconds(function, *arguments):
    """The processor time of a call."""
    start = time.process_time()
    function(*arguments)
    return time.process_time() - start


def ffmpeg(*arguments):
    subprocess.run([*FFMPEG, *map(str, arguments)], check=True)


@contextmanager
def sending(clip, **keywords):
    """The clip's transmission with these settings of `run`."""
    settings = parse_settings("run", keywords)
    with open_inputs(settings.input, Monitor()) as inputs:
        yield transmit(clip, settings, inputs)


def delivered(sent, **keywords):
    """What the network of these settings does to a transmission."""
    settings = parse_settings("run", keywords)
    with open_inputs(settings.input, Monitor()) as inputs:
        return open_network(settings, inputs).deliver(
            sent.packets, sent.coded_format.fps, Monitor()
        )


def aligned(sent, lost, conceal="ffmpeg"):
    decoding = Whole(sent, ConcealmentSettings(conceal))
    return Aligned(decoding.decode(lost, Monitor()), sent)


def alignments(clip, losses, seeds, **keywords):
    """For each loss rate and seed: the rate, the frame count, the numbers found and the truth."""
    with sending(clip, **keywords) as sent:
        for loss, seed in product(losses, seeds):
            pictures = aligned(sent, delivered(sent, loss=loss, seed=seed).lost)
            deque(repaired := pictures.repaired("previous"), 0)
            yield loss, sent.count, repaired.numbers, pictures.truth


def table(header, rows):
    """Print a Markdown table."""
    for row in chain([header, ["---"] * len(header)], rows):
        print("|", " | ".join(map(str, row)), "|", flush=True)
    print()
