"""The dropping policies on the scenes that are set aside, and what `avqa importance` takes.

python -m benchmarks.importance [dropping] [speed] [memory]
"""

import sys
import tempfile
from itertools import product
from multiprocessing import Pool
from pathlib import Path

import numpy as np

from avqa.experiment.archive import Archive
from avqa.experiment.decoding import Whole
from avqa.experiment.loss_free import LossFree
from avqa.experiment.scorer import Scorer
from avqa.experiment.trial import run_trial
from avqa.settings.groups import POLICIES, ConcealmentSettings
from avqa.support.cores import usable_cores
from avqa.support.monitor import Monitor
from benchmarks.common import AVQA, CLIPS, delivered, ffmpeg, measure, sending, table
from benchmarks.scenes import SET_ASIDE, excerpt

REDUCTIONS = (0.05, 0.1, 0.2)
CASES = {
    "IBBP": ({"gop": 18, "bframes": 2, "slices": "row", "qp": 24, "frames": 54}, POLICIES),
    "the defaults": ({}, ("best", "best-parsed", "tail")),
}


def dropped(job):
    """By policy and reduction: the mean VQM, the mean PSNR, and the reduction achieved."""
    scene, (given, policies), folder = job
    metrics, path = ("psnr", "vqm"), folder / scene
    with sending(excerpt(scene, path.with_suffix(".y4m"), 416, 60), **given) as sent:
        known, found = {}, np.empty((len(policies), len(REDUCTIONS), 3))
        LossFree(sent, metrics, "previous").write_archive(path, Monitor())
        decoding, clean = Whole(sent, ConcealmentSettings()), Archive(path, sent)
        path.unlink()
        for (row, policy), (column, share) in product(enumerate(policies), enumerate(REDUCTIONS)):
            outcomes = []
            for seed in range(3 if policy == "random-b" else 1):
                delivery = delivered(sent, reduce=share, policy=policy, seed=seed)
                if (key := delivery.lost.tobytes()) not in known:
                    scorer = Scorer(sent, metrics, clean)
                    total = run_trial(delivery, decoding, "previous", scorer, Monitor()).scores[
                        "total"
                    ]
                    known[key] = total["vqm"].mean, total["psnr_y"].mean
                outcomes.append((*known[key], delivery.reduction.achieved))
            found[row, column] = np.mean(outcomes, axis=0)
    return found, [clean.summary.coding[name].mean for name in ("vqm", "psnr_y")]


def dropping(folder):
    for name, case in CASES.items():
        with Pool(usable_cores()) as pool:
            done = pool.map(dropped, [(scene, case, folder) for scene in SET_ASIDE], 1)
        found, clean = map(np.array, zip(*done, strict=True))
        rows = [
            [f"`{policy}`", *("{:.3f}, {:.2f} dB ({:.1%})".format(*cell) for cell in row)]
            for policy, row in zip(case[1], found.mean(axis=0), strict=True)
        ]
        table([name, *(f"{share:.0%}" for share in REDUCTIONS)], rows)
        wins = (found[..., 0].argmin(axis=1) == 0).sum(axis=0)
        print(
            "Without loss: {:.3f}, {:.2f} dB.".format(*clean.mean(axis=0)),
            f"`best` leads: {wins}\n",
        )


def speed(folder):
    source, sd, cif = folder / "sd.y4m", folder / "sd.264", folder / "cif.264"
    ffmpeg(
        "-stream_loop", -1, "-i", CLIPS["bigbuckbunny"], "-s", "720x480", "-frames:v", 600, source
    )
    flags = ("--bitrate", "2.1M", "--gop", 15, "--bframes", 2, "--slices", "row")
    measure([*AVQA, "encode", source, *flags, "-o", sd])
    measure([*AVQA, "encode", CLIPS["foreman"], "-o", cif])
    measure([*AVQA, "importance", cif])  # Compiles the kernels.
    predicting = measure([*AVQA, "importance", sd], one_core=True).seconds
    drop = [*AVQA, "drop", sd, "--reduce", "10%", "-o", folder / "less.264"]
    choosing = measure(drop, one_core=True).seconds
    measuring = measure([*AVQA, "importance", cif, "--measure"]).seconds
    print(f"SD on one core: {600 / predicting:.0f} fps, and {600 / choosing:.0f} for `best`.")
    print(f"--measure of foreman: {measuring:.1f} s")


def memory(folder):
    """A slice for each of carphone's 99 macroblocks."""
    ffmpeg(
        "-i",
        CLIPS["carphone"],
        "-c:v",
        "libx264",
        "-x264-params",
        "slice-max-mbs=1",
        one := folder / "one.264",
    )
    for times in (1, 5, 50):
        (path := folder / "long.264").write_bytes(one.read_bytes() * times)
        peak_mb = measure([*AVQA, "importance", path, "--csv"]).peak_mb
        print(f"{120 * 99 * times:,} slices: {peak_mb:.0f} MB")


if __name__ == "__main__":
    parts = {"dropping": dropping, "speed": speed, "memory": memory}
    with tempfile.TemporaryDirectory() as name:
        for part in sys.argv[1:] or parts:
            parts[part](Path(name))
