"""The dropping policies against each other, and the speed of `avqa importance`.

python benchmarks/importance.py FOLDER [dropping] [speed]    after training/fit_importance.py FOLDER
"""

import sys
from itertools import product
from multiprocessing import Pool
from pathlib import Path

import numpy as np
from common import AVQA, CLIPS, delivered, ffmpeg, measure, sending, table

from avqa.experiment.archive import Archive
from avqa.experiment.decoding import Whole
from avqa.experiment.loss_free import LossFree
from avqa.experiment.scorer import Scorer
from avqa.experiment.trial import run_trial
from avqa.settings.groups import POLICIES, ConcealmentSettings
from avqa.support.monitor import Monitor

FOLDER = Path(sys.argv[1])
REDUCTIONS = (0.005, 0.05, 0.1, 0.15, 0.2)


def dropped(clip):
    """By policy and reduction: the mean VQM of the GOPs, and the reduction achieved."""
    given = {"gop": 18, "bframes": 2, "slices": "row", "qp": 24, "frames": 36}
    metrics, model = ("vqm",), FOLDER / f"without {clip}.json"
    with sending(CLIPS[clip], **given, align="timestamp") as sent:
        known, found = {}, np.empty((len(POLICIES), len(REDUCTIONS), 2))
        LossFree(sent, metrics, "previous").write_archive(path := FOLDER / clip, Monitor())
        decoding, clean = Whole(sent, ConcealmentSettings()), Archive(path, sent)
        path.unlink()
        for (row, policy), (column, share) in product(enumerate(POLICIES), enumerate(REDUCTIONS)):
            outcomes = []
            for seed in range(3 if policy == "random-b" else 1):
                delivery = delivered(sent, reduce=share, policy=policy, model=model, seed=seed)
                if (key := delivery.lost.tobytes()) not in known:
                    scorer = Scorer(sent, metrics, clean)
                    trial = run_trial(delivery, decoding, "previous", scorer, Monitor())
                    known[key] = trial.scores["total"]["vqm"].mean
                outcomes.append((known[key], delivery.reduction.achieved))
            found[row, column] = np.mean(outcomes, axis=0)
    return found, clean.summary.coding["vqm"].mean


def dropping():
    with Pool() as pool:
        found, clean = map(np.array, zip(*pool.map(dropped, CLIPS, 1), strict=True))
    rows = [
        [
            f"`{policy}`",
            *(f"{vqm:.3f} ({share:.1%})" for vqm, share in row),
            f"{row[:, 0].mean():.3f}",
        ]
        for policy, row in zip(POLICIES, found.mean(axis=0), strict=True)
    ]
    table(["policy", *(f"{share:.1%}" for share in REDUCTIONS), "mean"], rows)
    by_clip = found[..., 0].mean(axis=2)
    table(["policy", *CLIPS], [[p, *r.round(3)] for p, r in zip(POLICIES, by_clip.T, strict=True)])
    print(f"Without loss: {clean.mean():.3f}\n")


def speed():
    source, sd, cif = FOLDER / "sd.y4m", FOLDER / "sd.264", FOLDER / "cif.264"
    ffmpeg(
        "-stream_loop", -1, "-i", CLIPS["bigbuckbunny"], "-s", "720x480", "-frames:v", 600, source
    )
    flags = ("--bitrate", "2.1M", "--gop", 15, "--bframes", 2, "--slices", "row")
    measure([*AVQA, "encode", source, *flags, "-o", sd])
    measure([*AVQA, "encode", CLIPS["foreman"], "-o", cif])
    measure([*AVQA, "importance", cif])  # Compiles the kernels.
    predicting = measure([*AVQA, "importance", sd], one_core=True).seconds
    measuring = measure([*AVQA, "importance", cif, "--measure"]).seconds
    print(f"SD on one core: {600 / predicting:.0f} fps. --measure of foreman: {measuring:.1f} s")


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    parts = {"dropping": dropping, "speed": speed}
    for part in sys.argv[2:] or parts:
        parts[part]()
