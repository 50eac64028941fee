"""The distortion model against real trials, and `avqa tune` against a grid.

python -m benchmarks.tune [model] [search]
"""

import sys
import tempfile
import time
from itertools import product
from multiprocessing import Pool
from pathlib import Path

import numpy as np

from avqa.experiment.deliver import open_network
from avqa.experiment.send import transmit
from avqa.features.tune import search as tune
from avqa.features.tune.candidates import Candidate, Candidates, Choice, loss_chances, predict
from avqa.inputs.opening import open_inputs
from avqa.settings.parsing import parse_settings
from avqa.support.cores import usable_cores
from avqa.support.monitor import Monitor
from benchmarks.common import CLIPS, sending, table
from benchmarks.scenes import excerpt

LOSSES, TRIALS, FRAMES = (0.01, 0.05, 0.1), 100, 30
SEARCHES = (
    ("talk_gesture", 0.05, "ffmpeg"),
    ("traffic_pedestrians", 0.1, "ffmpeg"),
    ("hand_box", 0.02, "ffmpeg"),
    ("nature_insect", 0.05, "copy"),
    ("film_tears_of_steel", 0.05, "ffmpeg"),
    ("traffic_dashcam", 0.1, "copy"),
    ("sport_park", 0.02, "ffmpeg"),
    ("game_freedoom", 0.05, "ffmpeg"),
)
"""Eight of the scenes that are set aside."""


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


def grid(settings):
    """The plain encodings that `tune` knows, but for half of its GOP lengths, and mode choice."""
    options = tune.options(settings, ()) | {"gop": (2, 4, 8, 15, 60), "mode_choice": (0.0,)}
    options |= dict.fromkeys(("retransmit", "fec"), (None,))
    choices = [Choice(*values) for values in product(*map(options.get, Choice._fields))]
    choosing = choices[0]._replace(gop=60, mode_choice=settings["loss"])
    choices += [choosing._replace(slices=slices) for slices in options["slices"]]
    return [choice for choice in choices if choice.is_valid("h264")]


def searched(case):
    """The winners of `tune` and of the grid are compared on 200 new seeds."""
    scene, loss, conceal = case
    with tempfile.TemporaryDirectory() as folder:
        clip = excerpt(scene, Path(folder, "clip.y4m"), 224, 48)
        with sending(clip, qp=26, align="timestamp") as sent:
            rate = round(8 * sent.stream.size * sent.coded_format.fps / 48 / 1000 * 1.5)
        given = {"loss": loss, "bitrate": f"{rate}k", "conceal": conceal, "preset": "fast"}
        settings = parse_settings("tune", given)
        with open_inputs(settings.input, Monitor()) as inputs:
            start = time.process_time()
            found = tune.tune(str(clip), None, (), settings, inputs)
            middle, settings = time.process_time(), tune.prepared(settings)
            candidates = Candidates(inputs.open_source(clip), settings, inputs, 0.01)
            # Each gets 30 trials, and the best eight 170 more, so that luck does not choose.
            ranked = sorted(grid(settings), key=lambda c: candidates.tried(c, range(30)).mean())
            best = min(ranked[:8], key=lambda c: candidates.tried(c, range(200)).mean())
            end, ours = time.process_time(), Choice(*map(found["best"].get, Choice._fields))
            final = [candidates.tried(c, range(1000, 1200)).mean() for c in (ours, best)]
    print(scene, ours, best, len(ranked), file=sys.stderr)
    kind = "mode choice" if ours.mode_choice else f"GOP {ours.gop}"
    gains = (f"{db:+.2f}" for db in (found["gain"]["db"], decibels(final[1] / final[0])))
    share = f"{(middle - start) / (end - middle):.0%}"
    return [scene, f"{rate}k", f"{loss:.0%}", f"`{conceal}`", kind, *gains, share]


if __name__ == "__main__":
    parts = sys.argv[1:] or ("model", "search")
    with Pool(usable_cores()) as pool:
        if "model" in parts:
            heads = [f"{loss:.0%} loss" for loss in LOSSES]
            table(["model less trials, dB", *heads, "cost"], pool.imap(modelled, CLIPS))
        if "search" in parts:
            heads = ["winner", "gain, dB", "against the grid's best", "share of the grid's time"]
            table(["scene", "rate", "loss", "concealment", *heads], pool.imap(searched, SEARCHES))
