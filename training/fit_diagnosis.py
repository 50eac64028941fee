"""Fits the model of `avqa diagnose`, and judges it on each clip left out in turn. Needs PyTorch.

python -m training.fit_diagnosis FOLDER    keeps the simulated videos' features (3 GB) there
"""

import json
import pickle
import sys
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import torch
from torch import nn
from torch.nn import functional

from avqa.features.diagnose import model
from benchmarks.common import CLIPS
from training.diagnosis_data import EXTRAS, for_fitting, for_judging
from training.diagnosis_tables import print_tables

BLOCK_WIDTHS, FRAME_WIDTH, MEMORIES = (48, 24), 24, 16
BLOCKS_A_FRAME, FRAMES = 16, 50
DAMAGED_DB = 32
FALSE_ALARM_COST, LEVEL_NOISE = 4.0, 0.3


def _path(job):
    return Path(sys.argv[1], "{}_{}.pkl".format(*job))


def _simulate(job):
    kind, clip = job
    if not _path(job).exists():
        variants = 44 if clip in CLIPS else 30 if clip == "text" else 14
        samples = for_judging(clip) if kind == "j" else for_fitting(clip, variants)
        _path(job).write_bytes(pickle.dumps(samples))


def _load(kind, clips):
    return [sample for clip in clips for sample in pickle.loads(_path((kind, clip)).read_bytes())]


def _frames(sample):
    before = None
    for now in sample.features.astype(np.float32):
        yield now, model.block_inputs(now, before)
        before = now


def block_examples(samples):
    """Some blocks of every frame: inputs, truths, weights and clips. Rare kinds are drawn more."""
    random, parts = np.random.default_rng(0), []
    for sample in samples:
        for (_, inputs), truth in zip(_frames(sample), sample.truth, strict=True):
            truth = truth.reshape(len(truth), -1)
            odds = 1 + truth[0] / 100 + truth[1] / 8 + truth[2] / 60 + truth[3] / 16
            chosen = np.flatnonzero(random.random(len(odds)) * len(odds) < BLOCKS_A_FRAME * odds)
            parts.append((inputs[:, chosen].T, truth[:, chosen].T, 1 / odds[chosen], sample.clip))
    clips = np.repeat([part[3] for part in parts], [len(part[2]) for part in parts])
    return *(np.concatenate([part[k] for part in parts]) for k in range(3)), clips


def _train(layers, loss_of, count, batch, steps, decay):
    optimiser = torch.optim.AdamW(layers.parameters(), weight_decay=decay, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 6e-3, total_steps=steps)
    for _ in range(steps):
        optimiser.zero_grad()
        loss_of(torch.randint(count, (batch,))).backward()
        nn.utils.clip_grad_norm_(layers.parameters(), 1)
        optimiser.step()
        schedule.step()


def _exported(layers, first, mean, deviation):
    """With the standardisation of the inputs folded into the `first` layer."""
    rows = {n: (each.weight.detach(), each.bias.detach()) for n, each in layers.items()}
    weight, bias = rows[first]
    rows[first] = weight / deviation, bias - (weight / deviation) @ mean
    return {name: torch.column_stack(parts).numpy() for name, parts in rows.items()}


def _layers(**shapes):
    torch.manual_seed(0)
    return nn.ModuleDict({n.replace("_", " "): nn.Linear(*shape) for n, shape in shapes.items()})


def fit_blocks(left_out):
    inputs, truths, weights = map(torch.from_numpy, EXAMPLES[:3])
    usable = torch.from_numpy(np.flatnonzero(EXAMPLES[3] != left_out))
    mean, deviation = inputs[usable[::50]].mean(0), inputs[usable[::50]].std(0)
    wide, narrow = BLOCK_WIDTHS
    layers = _layers(
        block_1=(len(mean), wide), block_2=(wide, narrow), block_3=(narrow, len(model.BELIEFS))
    )
    emphasis = torch.tensor([2, 10, 2, 6, 0.5, 1])  # The rare ones would else be neglected.

    def loss_of(batch):
        rows = usable[batch]
        hidden = layers["block 1"]((inputs[rows] - mean) / deviation).relu()
        found = layers["block 3"](layers["block 2"](hidden).relu())
        weight = weights[rows, None].float() * emphasis
        return functional.binary_cross_entropy_with_logits(found, truths[rows] / 255, weight)

    _train(layers, loss_of, len(usable), 1024, 8000, 0.02)
    return _exported(layers, "block 1", mean, deviation)


def summed_up(index):
    """For a sample, the inputs of the second network under each first network."""
    rows = [
        [model.frame_inputs(model.block_beliefs(each, inputs), now) for each in BLOCK_MODELS]
        for now, inputs in _frames(SAMPLES[index])
    ]
    return np.array(rows).swapaxes(0, 1)


def fit_frames(fold):
    usable = [k for k, sample in enumerate(FITTING) if sample.clip != FOLDS[fold]]
    inputs = torch.zeros(len(usable), FRAMES, 2 * SUMS[0].shape[2])
    truths, weights = torch.zeros(2, len(usable), FRAMES, 2)
    for row, index in enumerate(usable):
        decibels, qp = torch.tensor(FITTING[index].channel_db), FITTING[index].facts["qp"]
        span, is_clean = slice(len(decibels)), decibels.isinf()
        own = model.with_contrasts(SUMS[index][fold].T).T
        inputs[row] = torch.from_numpy(np.resize(own, inputs.shape[1:]))
        truths[row, span, 0], truths[row, span, 1] = ~is_clean, np.clip((qp - 30) / 12, 0, 1)
        # Light damage may go either way.
        weights[row, span, 0] = FALSE_ALARM_COST * is_clean + (decibels < DAMAGED_DB)
        weights[row, span, 1] = 1
    mean, deviation = inputs.mean((0, 1)), inputs.std((0, 1))
    inputs, width, half = (inputs - mean) / deviation, FRAME_WIDTH, MEMORIES // 2
    layers = _layers(
        frame_1=(len(mean), width),
        keep=(width, MEMORIES),
        add=(width, MEMORIES),
        frame_2=(width + MEMORIES, 16),
        frame_3=(16, 2),
    )
    nn.init.constant_(layers["keep"].bias, 2)
    nn.init.constant_(layers["add"].bias, -2)
    beliefs = [0.3 if belief == "coarse" else LEVEL_NOISE for belief in model.BELIEFS]
    unsteadiness = torch.tensor(beliefs * 3 + [0.2] * 9 + [0.0] * (len(mean) // 2))

    def loss_of(batch):
        shown = inputs[batch]
        # Other footage shifts the first network's beliefs, which must not matter.
        shift = torch.randn_like(shown[:, :1]) + torch.randn_like(shown[:, :1, :1])
        shown = shown + shift * unsteadiness + 0.1 * torch.randn_like(shown)
        hidden = layers["frame 1"](shown).relu()
        keep, add = layers["keep"](hidden).sigmoid(), functional.softplus(layers["add"](hidden))
        keep = torch.cat((keep[..., :half], keep[..., half:].roll(-1, 1).flip(1)), 2)
        add = torch.cat((add[..., :half], add[..., half:].flip(1)), 2)
        for step in (1, 2, 4, 8, 16, 32):  # The recurrence of `frame_chances`, by doubling.
            add = add + keep * functional.pad(add[:, :-step], (0, 0, step, 0))
            keep = keep * functional.pad(keep[:, :-step], (0, 0, step, 0))
        memory = torch.cat((add[..., :half], add[..., half:].flip(1)), 2).log1p()
        found = layers["frame 3"](layers["frame 2"](torch.cat((hidden, memory), 2)).relu())
        return functional.binary_cross_entropy_with_logits(found, truths[batch], weights[batch])

    _train(layers, loss_of, len(usable), 32, 1500, 0.1)
    return BLOCK_MODELS[fold] | _exported(layers, "frame 1", mean, deviation)


def save(layers):
    rows = {n: [[float(f"{x:.6g}") for x in row] for row in each] for n, each in layers.items()}
    text = json.dumps({"format": 1, "layers": rows}, separators=(",", ":"))
    model.MODEL_FILE.write_text(text.replace("],", "],\n") + "\n")


def each(function, items):
    """In forked processes, which see the globals that have been set so far."""
    with get_context("fork").Pool() as pool:
        return pool.map(function, items, 1)


if __name__ == "__main__":
    torch.set_num_threads(1)
    Path(sys.argv[1]).mkdir(exist_ok=True)
    each(_simulate, [*(("f", clip) for clip in CLIPS | EXTRAS), *(("j", clip) for clip in CLIPS)])
    FOLDS, FITTING, JUDGING = [*CLIPS, ""], _load("f", CLIPS | EXTRAS), _load("j", CLIPS)
    EXAMPLES, SAMPLES = block_examples(FITTING), FITTING + JUDGING
    BLOCK_MODELS = each(fit_blocks, FOLDS)
    SUMS = each(summed_up, range(len(SAMPLES)))
    models = each(fit_frames, range(len(FOLDS)))
    save(models[-1])
    folds = (FOLDS.index(sample.clip) for sample in JUDGING)
    pairs = zip(folds, SUMS[len(FITTING) :], strict=True)
    print_tables(JUDGING, [model.frame_chances(models[k], sums[k].T) for k, sums in pairs])
