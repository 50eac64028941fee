"""Fits the two models of `avqa importance`, and judges them on the scenes that are set aside.

python -m training.fit_importance FOLDER    keeps the streams and the measurements there
"""

import sys
from pathlib import Path

import numpy as np

from avqa.dropping.features import FROM_PIXELS
from avqa.dropping.models import MODEL_FILE, PARSED_FILE, THESIS_VQM, Model, vqm_logits
from avqa.features.importance.fit import factors_of, rank_correlation
from benchmarks.common import table
from benchmarks.scenes import FOR_FITTING, SET_ASIDE
from training.importance_data import ENCODINGS, losses

# These and the penalties were chosen on three folds of the fitting scenes, by source.
FEATURES = (
    *("IsIFrame", "IsPFrame", "IsBFrame", "IsFirstFrame", "IsReference", "IsWhole", "Area"),
    *("Reach", "ReachPercent", "GopFrames", "DevFromCenter", "IntraShare", "MeanQP", "BlockBits"),
    *("Motion", "MeanMotM", "VarMotM", "MeanInterparts", "MeanRSENGY", "Texture"),
    *("Change", "EdgeSum", "EdgeNorm", "CopyLevel", "NeighbourLevel", "PastLevel"),
    *("CopyError", "NeighbourError", "PastError"),
)
PENALTY, PARSED_PENALTY = 1.0, 0.3


def ridge(parts, names, penalty):
    """Every factor and every product of two, held back by a ridge.

    On other footage that does better than choosing a few terms, as `importance --fit` does.
    """
    factors = factors_of(
        {name: np.concatenate([p.features[name] for p in parts]) for name in names}
    )
    values, names = np.array([*factors.values()]), [*factors]
    is_flag = np.isin(values, (0, 1)).all(axis=1)
    low, high = np.percentile(values, (0.2, 99.8), axis=1).round(6)
    values = values.clip(low[:, None], high[:, None])
    mean, spread = values.mean(axis=1), np.maximum(values.std(axis=1), 0.4 * is_flag)
    # Each standardised factor, after a constant one, in terms of the constant and the plain ones.
    change = np.diag(np.append(1, 1 / spread))
    change[1:, 0] = -mean / spread
    standard = change @ np.vstack((np.ones(values.shape[1]), values))
    first, second = np.triu_indices(len(standard))
    design, logits = (
        standard[first] * standard[second],
        vqm_logits(np.concatenate([p.vqm for p in parts])),
    )
    penalties = len(logits) * penalty * np.where(first, 1, (second > 0) / 30)
    weights = np.zeros_like(change)
    weights[first, second] = np.linalg.solve(
        design @ design.T + np.diag(penalties), design @ logits
    )
    plain = change.T @ weights @ change
    plain += np.tril(plain, -1).T
    terms = [
        (tuple(names[k - 1] for k in pair if k), float(f"{plain[pair]:.6g}"))
        for pair in zip(first, second, strict=True)
    ]
    return Model(terms, dict(zip(names, zip(low, high, strict=True), strict=True)))


def fit(folder):
    parts = [part for s in FOR_FITTING for name in ENCODINGS for part in losses(folder, s, name)]
    parsed = [name for name in FEATURES if name not in FROM_PIXELS]
    models = ridge(parts, FEATURES, PENALTY), ridge(parts, parsed, PARSED_PENALTY)
    for path, model in zip((MODEL_FILE, PARSED_FILE), models, strict=True):
        path.write_text(model.to_json(fit={"rows": sum(len(part.vqm) for part in parts)}))
    return models


def judge(folder, models):
    data = {(scene, name): losses(folder, scene, name) for scene in SET_ASIDE for name in ENCODINGS}

    def correlations(packets, frames):
        ours, parsed = (model.predict_vqm(packets.features) for model in models)
        rivals = ours, parsed, THESIS_VQM.predict(packets.features), packets.bytes
        pairs = [(each, packets.vqm) for each in rivals]
        pairs += [(ours, packets.mse), (models[0].predict_vqm(frames.features), frames.vqm)]
        return [rank_correlation(*pair) or 0 for pair in pairs]  # Datagrams may all have one size.

    found = np.reshape(
        [correlations(*parts) for parts in data.values()], (len(SET_ASIDE), len(ENCODINGS), -1)
    )
    rows = [
        *zip(SET_ASIDE, found.mean(1), strict=True),
        *zip(ENCODINGS, found.mean(0), strict=True),
    ]
    heads = "ours", "parsed", "table 2.3", "size", "ours, with the MSE", "ours, for frames"
    table(
        ["rank correlation", *heads],
        [[k, *(f"{x:.2f}" for x in row)] for k, row in (*rows, ("**all**", found.mean((0, 1))))],
    )
    means = []
    for scene in SET_ASIDE:
        features, vqm, _, _ = data[scene, "IBBP, rows, TS"][0]
        kinds = (features[f"Is{t}Frame"] > 0 for t in "IPB")
        is_i, is_p, is_b = (kind & (features["IsFirstFrame"] == 0) for kind in kinds)
        means.append(
            [
                vqm[g].mean() if g.any() else np.nan
                for g in (is_i, is_p & ~is_i, is_b & ~is_p & ~is_i)
            ]
        )
    worse = sum(p > i for i, p, _ in means)
    print(f"Datagrams in I, P and B: {np.nanmean(means, axis=0).round(3)}; P is worse in {worse}")


if __name__ == "__main__":
    (folder := Path(sys.argv[1])).mkdir(exist_ok=True)
    judge(folder, fit(folder))
