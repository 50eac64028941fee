"""Fit the network that weighs the guesses of `--conceal best`, and write avqa/conceal/gate.json.

It sees only the tuning clips. It conceals them with an unfitted network, keeps every guess's
features and error for a sample of the lost cells, and fits to those. It takes five minutes.

python -m training.fit_gate
"""

import json
import tempfile
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from pathlib import Path

import numba
import numpy as np

from avqa.conceal import best, guesses
from avqa.conceal.sampler import AREA, Sampler, fetch
from avqa.conceal.spatial import bilinear
from avqa.experiment.loss_free import loss_free_frames
from avqa.support.monitor import Monitor
from benchmarks.common import CLIPS, TUNING_CLIPS, aligned, delivered, ffmpeg, sending

# Four clips are few, so each also appears turned, backwards, quicker and larger.
FILTERS = (
    "null",
    "transpose,reverse",
    "framestep=2,setpts=N/FRAME_RATE/TB,hflip,vflip",
    "scale=iw*2:ih*2,crop=min(iw\\,704):min(ih\\,400),trim=start_frame=20:end_frame=140,hflip",
)
SCENARIOS = (
    {"slices": "row", "loss": "5%"},
    {"slices": "row", "loss": "10%", "qp": 22},
    {"slices": "400B", "loss": "5%", "qp": 33},
    {"slices": "frame", "loss": "5%"},
    {"slices": "frame", "loss": "8%", "bframes": 2},
    {"slices": "row", "loss": "5%", "bframes": 3},
    {"slices": 3, "loss": "5%", "codec": "hevc", "preset": "veryfast"},
    {"fmo": "dispersed", "loss": "2%"},
)
STEPS, BATCH, CELLS_A_PICTURE = 12_000, 48, 48
CODING_ERROR = 10  # A typical mean squared error without loss, which bounds what a gain is worth.
TENT = np.outer(*2 * [np.minimum(np.arange(1, 32, 2), np.arange(31, 0, -2))]).ravel() / 128**2


@numba.njit
def patches(sources, cell, moves):
    found = np.empty((len(moves), AREA), np.uint16)
    for index, (source, down, across) in enumerate(moves):
        fetch(sources[source], 32 * cell[0] - 16 + down, 32 * cell[1] - 16 + across, found[index])
    return found.astype(np.float32)


def collect(job):
    """By the number of guesses: each cell's features, and the products of its guesses' errors."""
    clip, scenario, seed, gate = job
    random, samples, truth = np.random.default_rng(seed), defaultdict(list), []

    def method(damage):
        bilinear(damage)
        if not damage.before:
            return
        luma = guesses.sources(damage, 0)
        parts = zip(*guesses.guess(damage, luma), strict=True)
        cells, moves, counts, features = map(np.concatenate, parts)
        best.best(damage, gate)
        true, plane = truth[damage.frame], damage.planes[0]
        error = np.square(plane[: len(true), : true.shape[1]] - true.astype(float)).mean()
        chosen = random.permutation(len(cells))[:CELLS_A_PICTURE]
        # To first order, this is what a cell's squared error takes from the frame's PSNR.
        worth = len(cells) / len(chosen) * 64 / true.size / (error + CODING_ERROR)
        target = (Sampler(true, 8).whole,)
        for index in chosen:
            count, cell = counts[index], cells[index]
            misses = patches(luma, cell, moves[index, :count])
            misses -= patches(target, cell, np.zeros((1, 3), int))
            products = (misses * (TENT * worth)) @ misses.T
            samples[count].append((features[index, :count].copy(), products.astype(np.float32)))

    with sending(clip, **scenario, align="timestamp", conceal=method) as sent:
        truth += [frame.luma.copy() for frame in loss_free_frames(sent, "previous", Monitor())]
        list(aligned(sent, delivered(sent, loss=scenario["loss"], seed=seed).lost, method))
    return {count: tuple(map(np.stack, zip(*rows, strict=True))) for count, rows in samples.items()}


def gradients(layers, features, products):
    """The squared error of the blends, and its slope for each layer."""
    first, second, score = layers
    inputs = features.reshape(-1, guesses.FEATURES)
    inner = np.maximum(inputs @ first[:-1] + first[-1], 0)
    outer = np.maximum(inner @ second[:-1] + second[-1], 0)
    scores = (outer @ score).reshape(features.shape[:2])
    weights = np.exp(scores - scores.max(axis=1, keepdims=True))
    weights /= weights.sum(axis=1, keepdims=True)
    pulls = (products @ weights[..., None])[..., 0]
    errors = (weights * pulls).sum(axis=1, keepdims=True)
    at_score = (2 * weights * (pulls - errors)).ravel()
    at_outer = np.outer(at_score, score) * (outer > 0)
    at_inner = at_outer @ second[:-1].T * (inner > 0)
    return errors.sum(), [
        np.vstack((inputs.T @ at_inner, at_inner.sum(axis=0))),
        np.vstack((inner.T @ at_outer, at_outer.sum(axis=0))),
        outer.T @ at_score,
    ]


def fit(groups, random):
    """By Adam with weight decay, on features scaled to unit variance."""
    everything = np.concatenate([each[::8].reshape(-1, guesses.FEATURES) for each, _ in groups])
    mean, spread = everything.mean(axis=0), everything.std(axis=0) + 0.1
    layers = starting_layers(random)
    slopes, squares = ([np.zeros_like(layer) for layer in layers] for _ in range(2))
    sizes = np.array([len(features) for features, _ in groups])
    for step in range(STEPS):
        total = [0, 0, 0]
        for index in random.choice(len(groups), 8, p=sizes / sizes.sum()):
            features, products = groups[index]
            chosen = random.integers(len(features), size=BATCH)
            _, parts = gradients(layers, (features[chosen] - mean) / spread, products[chosen])
            total = [sum(pair) for pair in zip(total, parts, strict=True)]
        rate = 0.004 * min(step / 200, 1 - step / STEPS)
        for layer, slope, square, new in zip(layers, slopes, squares, total, strict=True):
            slope += 0.1 * (new - slope)
            square += max(0.002, 1 / (step + 1)) * (new * new - square)
            layer -= rate * (slope / (np.sqrt(square) + 1e-12) + 0.05 * layer)
    first = layers[0]
    first[:-1] /= spread[:, None]
    first[-1] -= mean @ first[:-1]
    return best.Gate(*layers)


def starting_layers(random):
    """Their weights are small, so that all guesses count about the same."""
    inner, outer = best.WIDTHS
    shapes = (guesses.FEATURES + 1, inner), (inner + 1, outer), (outer,)
    return [(0.1 * random.standard_normal(shape)).astype(np.float32) for shape in shapes]


def main(folder):
    clips = []
    for name, filter in product(TUNING_CLIPS, FILTERS):
        clips.append(folder / f"{len(clips)}.y4m")
        ffmpeg("-i", CLIPS[name], "-vf", filter, "-fps_mode", "passthrough", clips[-1])
    random = np.random.default_rng(0)
    gate, found = best.Gate(*starting_layers(random)), defaultdict(list)
    jobs = ((*case, seed, gate) for seed, case in enumerate(product(clips, SCENARIOS)))
    with ProcessPoolExecutor() as pool:
        for samples in pool.map(collect, jobs):
            for count, pair in samples.items():
                found[count].append(pair)
    groups = [tuple(map(np.concatenate, zip(*found[n], strict=True))) for n in sorted(found)]
    fitted = fit(groups, random)
    errors = [sum(gradients(each, *group)[0] for group in groups) for each in (gate, fitted)]
    cells = sum(len(features) for features, _ in groups)
    print(f"{cells:,} cells, error from {errors[0]:.1f} to {errors[1]:.1f}")
    layers = {name: each.astype(float).round(4).tolist() for name, each in fitted._asdict().items()}
    best.GATE_FILE.write_text(json.dumps(layers).replace("], ", "],\n") + "\n")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
