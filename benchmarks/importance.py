"""Fits the default model of `avqa importance`, and judges it and the dropping policies.

python benchmarks/importance.py FOLDER [fit] [dropping] [speed]    keeps measurements there
"""

import pickle
import sys
from dataclasses import replace
from multiprocessing import Pool
from pathlib import Path

import numpy as np
from common import AVQA, CLIPS, ffmpeg, table
from common import measure as timed

from avqa.dropping.models import MODEL_FILE, THESIS_VQM
from avqa.dropping.router import Appraiser
from avqa.experiment.deliver import open_channel, packetize
from avqa.experiment.loss_free import LossFree
from avqa.experiment.run import transmit
from avqa.experiment.trial import run_trial
from avqa.features.importance.fit import fit, rank_correlation
from avqa.features.importance.single_losses import measure
from avqa.inputs.opening import workspace
from avqa.inputs.streams import Coded
from avqa.network.packets import as_frames
from avqa.settings.groups import POLICIES, parse_settings
from avqa.support.monitor import Monitor

FOLDER = Path(sys.argv[1])
ENCODINGS = {
    "default": {},
    "IBBP, rows, TS": {"gop": 15, "bframes": 2, "slices": "row", "transport": "ts", "qp": 26},
    "IBBP, rows": {"gop": 18, "bframes": 2, "slices": "row", "qp": 30},
    "RTP, CRF": {"gop": 24, "bframes": 3, "slices": "frame", "transport": "rtp", "crf": 23},
}
PACKETS, FRAMES = 100, 20
REDUCTIONS = (0.005, 0.05, 0.1, 0.15, 0.2)


def measured(clip, name):
    """For a sample of the packets, and one of the frames: features, VQM, MSE and bytes."""
    path = FOLDER / f"{clip} {name}.pkl"
    if not path.exists():
        settings = parse_settings("run", ENCODINGS[name] | {"frames": 48, "align": "timestamp"})
        with workspace(settings, Monitor()) as space:
            stream = transmit(space, CLIPS[clip])[0].stream
            packets, appraiser, parts = packetize(space, Coded(stream)), Appraiser(space, ""), []
            for each, count in ((packets, PACKETS), (as_frames(packets.stream), FRAMES)):
                chosen = np.sort(np.random.default_rng(0).permutation(len(each))[:count])
                features = {k: v[chosen] for k, v in appraiser.features(each).items()}
                parts.append(
                    (features, *measure(space, each, chosen).T, each.table["bytes"][chosen])
                )
        path.write_bytes(pickle.dumps(parts))
    return pickle.loads(path.read_bytes())


def fitted(left_out):
    """Its folds are clips, so that terms are chosen for what they tell of other footage."""
    parts = [
        (c, part) for c in CLIPS if c != left_out for n in ENCODINGS for part in measured(c, n)
    ]
    features = {k: np.concatenate([p[0][k] for _, p in parts]) for k in parts[0][1][0]}
    folds = np.repeat([clip for clip, _ in parts], [len(part[1]) for _, part in parts])
    done = fit(features, np.concatenate([part[1] for _, part in parts]), folds)
    path = FOLDER / f"without {left_out}.json" if left_out else MODEL_FILE
    path.write_text(done.model.to_json(fit={"rows": done.rows}))
    return done.model


def fit_and_judge():
    data = {clip: {name: measured(clip, name)[0] for name in ENCODINGS} for clip in CLIPS}
    with Pool() as pool:
        models = dict(zip(CLIPS, pool.map(fitted, [*CLIPS, ""], 1), strict=False))

    def correlations(clip, name):
        features, vqm, mse, size = data[clip][name]
        ours = models[clip].predict(features)
        pairs = (ours, vqm), (THESIS_VQM.predict(features), vqm), (size, vqm), (ours, mse)
        return [rank_correlation(*pair) or 0 for pair in pairs]  # Datagrams may all have one size.

    found = np.array([[correlations(clip, name) for name in ENCODINGS] for clip in CLIPS], float)
    rows = [*zip(CLIPS, found.mean(1), strict=True), *zip(ENCODINGS, found.mean(0), strict=True)]
    table(
        ["rank correlation", "ours", "table 2.3", "size", "ours, with the MSE"],
        [[k, *(f"{x:.2f}" for x in row)] for k, row in (*rows, ("**all**", found.mean((0, 1))))],
    )
    rows = []
    for clip in CLIPS:
        features, vqm, _, _ = data[clip]["IBBP, rows, TS"]
        kinds = (features[f"Is{t}Frame"] > 0 for t in "IPB")
        is_i, is_p, is_b = (kind & (features["IsFirstFrame"] == 0) for kind in kinds)
        groups = is_i, is_p & ~is_i, is_b & ~is_p & ~is_i
        rows.append(
            [clip, *(f"{vqm[g].mean():.3f} ({g.sum()})" if g.any() else "-" for g in groups)]
        )
    table(["mean VQM (datagrams)", "I", "P", "B"], rows)


def dropped(clip):
    """By policy and reduction: the mean VQM of the GOPs, and the reduction achieved."""
    given = {"gop": 18, "bframes": 2, "slices": "row", "qp": 24, "frames": 36, "metrics": "vqm"}
    settings = parse_settings("run", given | {"align": "timestamp"})
    with workspace(settings, Monitor()) as space:
        sent, settings, _ = transmit(space, CLIPS[clip])
        known, found = {}, np.empty((len(POLICIES), len(REDUCTIONS), 2))
        list(clean := LossFree(sent, settings))
        for row, policy in enumerate(POLICIES):
            for column, share in enumerate(REDUCTIONS):
                model = str(FOLDER / f"without {clip}.json")
                own = replace(settings, reduce=share, policy=policy, model=model)
                channel, outcomes = open_channel(replace(space, settings=own)), []
                for seed in range(3 if policy == "random-b" else 1):
                    lost = replace(channel, seed=seed).losses(sent.packets)
                    if (key := lost.tobytes()) not in known:
                        known[key] = (
                            run_trial(sent, lost, own, Monitor()).scores["total"]["vqm"].mean
                        )
                    outcomes.append((known[key], channel.router.last.achieved))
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
    timed([*AVQA, "encode", source, *flags, "-o", sd])
    timed([*AVQA, "encode", CLIPS["foreman"], "-o", cif])
    timed([*AVQA, "importance", cif])  # Compiles the kernels.
    predicting = timed([*AVQA, "importance", sd], one_core=True).seconds
    measuring = timed([*AVQA, "importance", cif, "--measure"]).seconds
    print(f"SD on one core: {600 / predicting:.0f} fps. --measure of foreman: {measuring:.1f} s")


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    parts = {"fit": fit_and_judge, "dropping": dropping, "speed": speed}
    for part in sys.argv[2:] or parts:
        parts[part]()
