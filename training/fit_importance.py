"""Fits the default model of `avqa importance`, and judges it on each clip left out in turn.

python -m training.fit_importance FOLDER    keeps the measurements and the folds' models there
"""

import pickle
import sys
from multiprocessing import Pool
from pathlib import Path

import numpy as np

from avqa.dropping.extractor import FeatureExtractor
from avqa.dropping.models import MODEL_FILE, THESIS_VQM
from avqa.features.importance.fit import fit, rank_correlation
from avqa.features.importance.single_losses import measure
from avqa.network.packets import as_frames
from avqa.support.monitor import Monitor
from benchmarks.common import CLIPS, sending, table

FOLDER = Path(sys.argv[1])
ENCODINGS = {
    "default": {},
    "IBBP, rows, TS": {"gop": 15, "bframes": 2, "slices": "row", "transport": "ts", "qp": 26},
    "IBBP, rows": {"gop": 18, "bframes": 2, "slices": "row", "qp": 30},
    "RTP, CRF": {"gop": 24, "bframes": 3, "slices": "frame", "transport": "rtp", "crf": 23},
}
PACKETS, FRAMES = 100, 20


def measured(clip, name):
    """For a sample of the packets, and one of the frames: features, VQM, MSE and bytes."""
    path = FOLDER / f"{clip} {name}.pkl"
    if not path.exists():
        with sending(CLIPS[clip], **ENCODINGS[name], frames=48, align="timestamp") as sent:
            packets, extractor, parts = sent.packets, FeatureExtractor("", None, Monitor()), []
            for each, count in ((packets, PACKETS), (as_frames(packets.stream), FRAMES)):
                chosen = np.sort(np.random.default_rng(0).permutation(len(each))[:count])
                features = {k: v[chosen] for k, v in extractor.features(each).items()}
                truth = measure(each, chosen, None, packets.stream.path.parent, Monitor())
                parts.append((features, *truth.T, each.table["bytes"][chosen]))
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
        ours = models[clip].predict_vqm(features)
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


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    fit_and_judge()
