"""The fitted model: a small network for each block, and one over time for each frame.

Damage is plainest when it starts and when a key frame ends it, so the second network carries
evidence forwards and backwards. training/fit_diagnosis.py fits both.
"""

import json
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from avqa.features.diagnose.blocks import Features
from avqa.features.diagnose.surroundings import Surroundings
from avqa.support.compiled import lean_exact_kernel

MODEL_FILE = Path(__file__).with_name("model.json")
BELIEFS = (
    "damaged",
    "touched",
    "newly damaged",
    "wrongly changed",
    "healed",
    "concealed",
    "key frame",
    "coarse",
)
"""What the first network says of a block. Slight damage is enough for it to be touched."""
CAUSES = ("transmission", "compression")
"""What the second says of a frame."""

Model = Mapping[str, NDArray[np.float32]]
"""By layer: a row for each output, which ends with its bias. The second network has several
members, which are averaged, so its layers are stacks."""

_NEARBY = 8


@cache
def shipped_model() -> Model:
    layers = json.loads(MODEL_FILE.read_text())["layers"]
    return {name: np.array(rows, np.float32) for name, rows in layers.items()}


def block_beliefs(model: Model, shown: Surroundings) -> Features:
    """By belief, row and column, from 0 to 1."""
    (own, rows, columns), first = shown.own.shape, model["block 1"]
    shared = own + len(shown.of_row)
    # What a row's blocks share is multiplied once.
    of_row = first[:, own:shared] @ shown.of_row
    of_row += _linear(first[:, shared:], shown.of_frame[:, None])
    hidden = (first[:, :own] @ shown.own.reshape(own, -1)).reshape(-1, rows, columns)
    _rectify(hidden, of_row)
    found = _linear(model["block 3"], _rectified(model["block 2"], hidden.reshape(len(hidden), -1)))
    return _logistic(found).reshape(-1, rows, columns)


def with_contrasts(inputs: Features) -> Features:
    """Add how far each input stands above its lower quartile nearby. Content sets the level."""
    padded = np.pad(inputs, ((0, 0), (_NEARBY, _NEARBY)), "reflect")
    usual = np.sort(sliding_window_view(padded, 2 * _NEARBY + 1, axis=1))[..., _NEARBY // 2]
    return np.concatenate((inputs, inputs - usual))


def frame_chances(model: Model, inputs: Features) -> Features:
    """From inputs by input and frame, the probability of each of `CAUSES` by frame."""
    hidden = np.maximum(_linear(model["frame 1"], with_contrasts(inputs)), 0)
    both_ways = np.stack((hidden, hidden[..., ::-1]), axis=1)
    memory = _remembered(model["recall"], _linear(model["notice"], both_ways))
    hidden = np.concatenate((hidden, memory[:, 0], memory[:, 1, :, ::-1]), axis=1)
    found = _linear(model["frame 3"], np.maximum(_linear(model["frame 2"], hidden), 0))
    return _logistic(found.mean(axis=0))


def _remembered(recall: NDArray[np.float32], noticed: Features) -> Features:
    """The states of gated recurrent units, by member, direction, unit and frame."""
    units = recall.shape[-1] - 1
    states = [np.zeros((*recall.shape[:2], units, 1), np.float32)]
    for news in np.moveaxis(noticed, -1, 0)[..., None]:
        recalled = _linear(recall, states[-1])
        gates = _logistic(news[:, :, :-units] + recalled[:, :, :-units])
        fresh = np.tanh(news[:, :, -units:] + gates[:, :, :units] * recalled[:, :, -units:])
        states.append(fresh + gates[:, :, units:] * (states[-1] - fresh))
    return np.concatenate(states[1:], axis=-1)


def _linear(layer: NDArray[np.float32], inputs: NDArray[Any]) -> Features:
    outputs: Features = layer[..., :-1] @ inputs
    outputs += layer[..., -1:]
    return outputs


def _rectified(layer: NDArray[np.float32], inputs: NDArray[Any]) -> Features:
    outputs: Features = layer[:, :-1] @ inputs
    _rectify(outputs[:, None], layer[:, -1:].copy())
    return outputs


@lean_exact_kernel
def _rectify(values: Features, biases: Features) -> None:
    """Add a bias to each row and drop what is negative, in one pass where numpy takes two."""
    for unit, row in np.ndindex(biases.shape):
        line, bias = values[unit, row], biases[unit, row]
        for k in range(len(line)):
            total = line[k] + bias
            line[k] = total if total > 0 else np.float32(0)


def _logistic(values: Features) -> Features:
    return np.float32(0.5) + np.float32(0.5) * np.tanh(values / 2)
