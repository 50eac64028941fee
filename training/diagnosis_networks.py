"""Fitting the two networks of `avqa diagnose`, with PyTorch."""

import numpy as np
import torch
from torch import nn
from torch.nn import functional

from avqa.features.diagnose import model
from avqa.features.diagnose.pooling import Pool
from avqa.features.diagnose.surroundings import FRAME_INPUTS, surroundings
from training.diagnosis_data import DAMAGED_DB, coarseness
from training.diagnosis_footage import FRAMES

BLOCK_WIDTHS, BLOCKS_A_FRAME, BLOCK_STEPS = (48, 24), 14, 16_000
FRAME_WIDTHS, MEMORIES, FRAME_STEPS = (64, 24), 32, 2500
FALSE_ALARM_COST = 1.5
_RARITY = np.float32([1 / 60, 0, 1 / 12, 1 / 40, 1 / 12, 1 / 200, 1 / 100, 0])
_EMPHASIS = torch.tensor([2, 1, 3, 2, 3, 1, 0.5, 1])
"""By belief. The rare ones would else be neglected."""

torch.set_num_threads(1)
torch.set_flush_denormal(True)


def block_examples(samples, random):
    """Some blocks of every frame: inputs, truths and weights. Rare kinds are drawn more."""
    parts = []
    for sample in samples:
        for shown, truth in zip(surroundings(sample.pictures), sample.truth, strict=True):
            odds = 0.7 + np.tensordot(_RARITY, truth, 1)
            rows, columns = np.nonzero(
                random.random(odds.shape) * odds.size < BLOCKS_A_FRAME * odds
            )
            shared = shown.of_row[:, rows], shown.of_frame[:, None].repeat(len(rows), 1)
            inputs = np.concatenate((shown.own[:, rows, columns], *shared), dtype=np.float16)
            weights = odds[rows, columns].astype(np.float32) ** -0.5
            parts.append((inputs.T, truth[:, rows, columns].T, weights))
    return [np.ascontiguousarray(np.concatenate(part)) for part in zip(*parts, strict=True)]


def _train(layers, loss_of, count, batch, steps, decay):
    optimiser = torch.optim.AdamW(layers.parameters(), weight_decay=decay, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 6e-3, steps, pct_start=0.1)
    for _ in range(steps):
        optimiser.zero_grad()
        loss_of(torch.randint(count, (batch,))).backward()
        nn.utils.clip_grad_norm_(layers.parameters(), 1)
        optimiser.step()
        schedule.step()


def _layers(seed, **shapes):
    torch.manual_seed(seed)
    return nn.ModuleDict({n.replace("_", " "): nn.Linear(*shape) for n, shape in shapes.items()})


def _exported(layers, first, mean, deviation):
    """With the standardisation of the inputs folded into the `first` layer."""
    rows = {name: (each.weight, each.bias) for name, each in layers.items()}
    weight, bias = rows[first]
    rows[first] = weight / deviation, bias - (weight / deviation) @ mean
    return {name: torch.column_stack(parts).detach().numpy() for name, parts in rows.items()}


def _some(rows, count):
    return rows[int(torch.randint(len(rows) - count, ())) :][:count]


def fit_blocks(examples):
    """From what `block_examples` gave for each of many videos."""
    parts = zip(*examples, strict=True)
    inputs, truths, weights = (torch.from_numpy(np.concatenate(part)) for part in parts)
    mean, deviation = inputs[::50].float().mean(0), inputs[::50].float().std(0)
    for part in inputs.split(50_000):
        part[:] = (part.float() - mean) / deviation
    wide, narrow = BLOCK_WIDTHS
    layers = _layers(
        0, block_1=(len(mean), wide), block_2=(wide, narrow), block_3=(narrow, len(model.BELIEFS))
    )
    noise = 0.1 * torch.randn(50_000, len(mean))
    noise[:, :-FRAME_INPUTS] *= 0.2  # By a frame's means it could learn each shot by heart.

    def loss_of(batch):
        shown = inputs.index_select(0, batch).float() + _some(noise, len(batch))
        found = layers["block 3"](layers["block 2"](layers["block 1"](shown).relu()).relu())
        truth, weight = truths.index_select(0, batch) / 255, weights[batch, None] * _EMPHASIS
        return functional.binary_cross_entropy_with_logits(found, truth, weight)

    _train(layers, loss_of, len(inputs), 1024, BLOCK_STEPS, 0.15)
    return _exported(layers, "block 1", mean, deviation)


def summed_up(blocks, sample):
    """The second network's inputs, by frame, under the first network `blocks`."""
    pool, frames = Pool(), surroundings(sample.pictures)
    return np.array([pool.add(model.block_beliefs(blocks, shown), shown) for shown in frames])


def _frame_truths(facts, channel_db):
    """Truths and weights for `CAUSES`, then for the damage's level and rise, which only teach."""
    decibels, is_lossy = torch.tensor(np.resize(channel_db, FRAMES)), "loss" in facts
    is_clean, level = decibels.isinf(), ((48 - decibels) / 24).clip(0, 1)
    rise = (5 * level.diff(prepend=level[:1])).clip(0, 1)
    truths = ~is_clean, coarseness(facts["qp"]), level, rise
    # Light damage counts for little.
    miss = torch.where(decibels < DAMAGED_DB, 1, 0.3 * ((42 - decibels) / 10).clip(0, 1))
    weights = FALSE_ALARM_COST / (1 + is_lossy) * is_clean + miss, 0.3 if is_lossy else 1, 1, 3
    return [np.stack(np.broadcast_arrays(*each), axis=1) for each in (truths, weights)]


def fit_frames(videos, seed):
    """One member, from the facts, the `channel_db` and `summed_up` of each of many videos."""
    rows = []
    for facts, channel_db, sums in videos:
        if len(sums) >= 10:
            own = model.with_contrasts(sums.T).T
            rows.append((np.resize(own, (FRAMES, own.shape[1])), *_frame_truths(facts, channel_db)))
    parts = zip(*rows, strict=True)
    inputs, truths, weights = (torch.from_numpy(np.array(part, np.float32)) for part in parts)
    mean, deviation = inputs.mean((0, 1)), inputs.std((0, 1))
    inputs, (wide, narrow) = (inputs - mean) / deviation, FRAME_WIDTHS
    layers = _layers(
        seed, frame_1=(len(mean), wide), frame_2=(wide + 2 * MEMORIES, narrow), frame_3=(narrow, 4)
    )
    memory = nn.GRU(wide, MEMORIES, batch_first=True, bidirectional=True)
    noise = 0.1 * torch.randn(1000, *inputs.shape[1:])
    unsteadiness = 0.1 * (torch.arange(len(mean)) < len(mean) // 2)

    def loss_of(batch):
        shown = inputs[batch]
        # Other footage shifts the levels, and a recording may start anywhere.
        shift = torch.randn_like(shown[:, :1]) + torch.randn_like(shown[:, :1, :1])
        start = int(torch.randint(FRAMES // 2, ())) if torch.rand(()) < 0.3 else 0
        shown = (shown + shift * unsteadiness + _some(noise, len(batch)))[:, start:]
        hidden = functional.dropout(layers["frame 1"](shown).relu(), 0.1)
        hidden = layers["frame 2"](torch.cat((hidden, memory(hidden)[0]), 2)).relu()
        return functional.binary_cross_entropy_with_logits(
            layers["frame 3"](hidden), truths[batch, start:], weights[batch, start:]
        )

    _train(nn.ModuleList((layers, memory)), loss_of, len(inputs), 48, FRAME_STEPS, 0.1)
    found = _exported(layers, "frame 1", mean, deviation)
    found["frame 3"] = found["frame 3"][: len(model.CAUSES)]
    for name, k in (("notice", 0), ("recall", 1)):
        ways = [torch.column_stack((way[k], way[k + 2])) for way in memory.all_weights]
        found[name] = torch.stack(ways).detach().numpy()
    return found
