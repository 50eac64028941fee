"""--mode-choice against plain GOPs of equal size, on the scenes that are set aside.

python -m benchmarks.mode_choice [quality] [speed]
"""

import sys
import tempfile
from functools import cache, partial
from itertools import product
from multiprocessing import Pool
from pathlib import Path

import numpy as np

from avqa.experiment.send import transmit
from avqa.features.tune.candidates import Candidate, Candidates, Choice
from avqa.inputs.opening import open_inputs
from avqa.settings.parsing import parse_settings
from avqa.support.cores import usable_cores
from avqa.support.monitor import Monitor
from benchmarks.common import AVQA, CLIPS, measure, table
from benchmarks.scenes import SET_ASIDE, excerpt

CASES = list(product((("row", "copy"), ("row", "ffmpeg"), ("1200B", "ffmpeg")), (0.05, 0.1)))
GOPS, QP, TRIALS = (1, 2, 4, 8, 15, 30, 60), 30, 20


def compared(scene, folder):
    """By case, in dB: over GOP 30, over the best GOP, and over GOP 30 while keeping that GOP."""
    clip = excerpt(scene, folder / f"{scene}.y4m", 256, 60)
    plain = parse_settings("run", {"align": "timestamp", "metrics": "psnr"})
    with open_inputs(plain.input, Monitor()) as inputs:

        @cache
        def sent(**encoding):
            return transmit(clip, plain.changed(**encoding), inputs)

        @cache
        def decibels(loss, conceal, **encoding):
            settings = plain.changed(loss=loss, conceal=conceal, **encoding)
            candidates = Candidates(sent(**encoding).source, settings, inputs, 0)
            choice = Choice(*(settings[name] for name in Choice._fields))
            candidates[choice] = Candidate(settings, sent(**encoding), 0, 0, 0)
            return -10 * np.log10(candidates.tried(choice, range(TRIALS)).mean())

        def at_size(size, loss, conceal, **encoding):
            """Between the two quantisers, 3 apart, whose sizes lie around that."""
            qp = QP
            while qp < 48 and sent(qp=qp + 3, **encoding).stream.size > size:
                qp += 3
            while qp > 3 and sent(qp=qp, **encoding).stream.size < size:
                qp -= 3
            sizes = [sent(qp=each, **encoding).stream.size for each in (qp + 3, qp)]
            scores = [decibels(loss, conceal, qp=each, **encoding) for each in (qp + 3, qp)]
            return np.interp(np.log(size), np.log(sizes), scores) if size >= sizes[0] else -np.inf

        def gains(slices, conceal, loss, gop, rivals):
            own = {"qp": QP, "slices": slices, "gop": gop, "mode_choice": loss}
            size, score = sent(**own).stream.size, decibels(loss, conceal, **own)
            return {g: score - at_size(size, loss, conceal, slices=slices, gop=g) for g in rivals}

        found = []
        for kind, loss in CASES:
            over = gains(*kind, loss, 1000, GOPS)
            found.append((over[30], min(over.values()), gains(*kind, loss, 30, [30])[30]))
    print(scene, np.round(found, 2).tolist(), file=sys.stderr)
    return found


def quality(folder):
    with Pool(usable_cores()) as pool:
        found = np.array(pool.map(partial(compared, folder=folder), SET_ASIDE, 1))
    rows = [
        [f"`{slices}`, `{conceal}`", f"{loss:.0%}"]
        + [f"{c.mean():+.2f} ({c.min():+.1f} to {c.max():+.1f})" for c in gains.T]
        for ((slices, conceal), loss), gains in zip(CASES, found.swapaxes(0, 1), strict=True)
    ]
    heads = "over GOP 30", "over the best GOP", "with `--gop 30`, over GOP 30"
    table(["slices, concealment", "loss", *heads], rows)


def speed(folder):
    encode = [*AVQA, "encode", CLIPS["foreman"], "--gop", 1000, "-o", folder / "s.264"]
    choosing = [*encode, "--mode-choice", "5%"]
    measure([*choosing, "--frames", 3])  # Compiles the kernels.
    short = measure([*choosing, "--frames", 30], one_core=True)
    plain, whole = (measure(command, one_core=True) for command in (encode, choosing))
    print(
        f"{300 / whole.seconds:.0f} fps, {whole.seconds / plain.seconds:.1f} times a plain encode;"
    )
    print(f"{short.peak_mb:.0f} MB for 30 frames, and {whole.peak_mb:.0f} for 300")


if __name__ == "__main__":
    parts = {"quality": quality, "speed": speed}
    with tempfile.TemporaryDirectory() as name:
        for part in sys.argv[1:] or parts:
            parts[part](Path(name))
