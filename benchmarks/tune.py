"""The distortion model against real trials, and `avqa tune` against an exhaustive search.

python benchmarks/tune.py [model] [search]
"""

import sys
import time
from itertools import product
from multiprocessing import Pool

import numpy as np
from common import CLIPS, table

from avqa.experiment.deliver import open_network
from avqa.experiment.send import transmit
from avqa.features.tune import search as tune
from avqa.features.tune.candidates import Candidate, Candidates, Choice, loss_chances, predict
from avqa.inputs.opening import open_inputs
from avqa.settings.parsing import parse_settings
from avqa.support.monitor import Monitor

LOSSES, TRIALS, FRAMES = (0.01, 0.05, 0.1), 100, 30
SEARCHES = (("carphone", "200k", "ffmpeg"), ("carphone", "100k", "copy"))


def decibels(ratio):
    return 10 * np.log10(ratio)


def modelled(clip):
    given = {"frames": FRAMES, "conceal": "copy", "align": "timestamp", "metrics": "psnr"}
    settings = parse_settings("run", given)
    with open_inputs(settings.input, Monitor()) as inputs:
        sent, cells, costs = transmit(CLIPS[clip], settings, inputs), [], []
        network = open_network(settings, inputs)
        predict(sent, loss_chances(sent, network, settings.network))  # Loads the kernels.
        for loss in LOSSES:
            own, start = settings.changed(loss=loss), time.process_time()
            expected = predict(sent, loss_chances(sent, network, own.network))[1]
            middle = time.process_time()
            candidates = Candidates(sent.source, own, inputs, 0)
            choice = Choice(*(own[name] for name in Choice._fields))
            candidates[choice] = Candidate(own, sent, 0, 0, 0)
            errors = candidates.tried(choice, range(TRIALS))
            costs.append((middle - start) / (time.process_time() - middle))
            noise = decibels(1 + errors.std() / errors.mean() / np.sqrt(TRIALS))
            cells.append(f"{decibels(errors.mean() / expected):+.2f} ({noise:.2f})")
    return [clip, *cells, f"{max(costs):.1%}"]


def searched(case):
    """Both get 30 trials an encoding. The two winners are then compared on 200 new seeds."""
    clip, rate, conceal = case
    given = {"frames": 60, "loss": 0.05, "bitrate": rate, "conceal": conceal, "preset": "fast"}
    settings = parse_settings("tune", given)
    with open_inputs(settings.input, Monitor()) as inputs:
        start = time.process_time()
        found = tune.tune(str(CLIPS[clip]), 30, (), settings, inputs)
        middle, settings = time.process_time(), tune.prepared(settings)
        options = tune.options(settings, ()) | {"gop": (2, 3, 5, 8, 15, 30, 60)}
        options |= dict.fromkeys(("retransmit", "fec"), (None,))
        grid = filter(
            lambda choice: choice.is_valid("h264"),
            (Choice(*v) for v in product(*map(options.get, Choice._fields))),
        )
        candidates = Candidates(inputs.open_source(CLIPS[clip]), settings, inputs, 0.01)
        errors = {choice: candidates.tried(choice, range(30)).mean() for choice in grid}
        end, ours = time.process_time(), Choice(*map(found["best"].get, Choice._fields))
        final = [
            candidates.tried(c, range(100, 300)).mean() for c in (ours, min(errors, key=errors.get))
        ]
    gain, share = f"{found['gain']['db']:+.2f}", f"{(middle - start) / (end - middle):.1%}"
    return [*case, gain, f"{decibels(final[1] / final[0]):+.2f}", len(errors), share]


if __name__ == "__main__":
    parts = sys.argv[1:] or ("model", "search")
    with Pool() as pool:
        if "model" in parts:
            heads = [f"{loss:.0%} loss" for loss in LOSSES]
            table(["model less trials, dB", *heads, "cost"], pool.imap(modelled, CLIPS))
        if "search" in parts:
            heads = ["gain, dB", "against the grid's best", "encodings in the grid", "time"]
            table(["clip", "rate", "concealment", *heads], pool.imap(searched, SEARCHES))
