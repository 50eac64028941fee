"""What the benchmarks share. They read real footage from the folder in AVQA_TEST_DATA."""

import os
import subprocess
import sys
import time
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import imageio_ffmpeg

from avqa.experiment.deliver import open_channel
from avqa.experiment.receive import receive
from avqa.experiment.run import transmit
from avqa.inputs.opening import workspace
from avqa.settings.groups import parse_settings
from avqa.support.monitor import Monitor

DATA = Path(os.environ.get("AVQA_TEST_DATA") or sys.exit("Set AVQA_TEST_DATA."))
CLIPS = {path.name.split("_")[0]: path for path in sorted((DATA / "clips").iterdir())}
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


def ffmpeg(*arguments):
    subprocess.run([*FFMPEG, *map(str, arguments)], check=True)


def alignments(clip, losses, seeds, **keywords):
    """For each loss rate and seed: the rate, the frame count, the numbers found and the truth."""
    settings = parse_settings("run", keywords)
    with workspace(settings, Monitor()) as space:
        sent, settings, _ = transmit(space, clip)
        for loss in losses:
            for seed in seeds:
                channel = open_channel(
                    replace(space, settings=replace(settings, loss=loss, seed=seed))
                )
                reception = receive(sent, channel.losses(sent.packets), settings, Monitor())
                for _ in reception.repaired:
                    pass
                yield loss, sent.count, reception.repaired.numbers, reception.truth


def table(header, rows):
    """Print a Markdown table."""
    for row in chain([header, ["---"] * len(header)], rows):
        print("|", " | ".join(map(str, row)), "|", flush=True)
    print()
