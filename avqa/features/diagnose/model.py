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

from avqa.features.diagnose.blocks import EDGES, NAMES, Features

MODEL_FILE = Path(__file__).with_name("model.json")
BELIEFS = ("damaged", "newly damaged", "concealed", "healed", "key frame", "coarse")
"""What the first network says of a block."""
CAUSES = ("transmission", "compression")
"""What the second says of a frame."""

Model = Mapping[str, NDArray[np.float32]]
"""By layer: a row for each output, which ends with its bias."""


def _chosen(*names: str) -> list[int]:
    return [NAMES.index(name) for name in names]


_NEARBY = 8
_SEAMS = _chosen(*(f"horizontal edge {at}" for at in ("at 0", "at 16", "at 8", "between")))
_ON_GRID = _chosen(*(f"horizontal edge {at}" for at in ("at 0", "at 8", "at 4 and 12", "slope")))
_OFF_GRID = NAMES.index("horizontal edge between")
_TEXTURE = _chosen("vertical edge at 0", "vertical edge between", "vertical edge slope")
_MOTION = _chosen("change", "residual", "changed pixels", "speed")
_SHEAR = _chosen("residual at the top", "residual at the bottom", "shear above", "shear below")
_CONTEXT = [*_SEAMS, *_TEXTURE, *_MOTION, *_SHEAR, *_chosen("acceleration")]
_EARLIER = [*_SEAMS, *_TEXTURE, *_MOTION, *_chosen("horizontal edge largest", "level pixels")]


@cache
def shipped_model() -> Model:
    layers = json.loads(MODEL_FILE.read_text())["layers"]
    return {name: np.array(rows, np.float32) for name, rows in layers.items()}


def block_inputs(now: Features, before: Features | None) -> Features:
    """By input and block: its features, those a frame ago, its neighbours', its row's and all."""
    is_first, before = before is None, now if before is None else before
    context, earlier, motion = now[_CONTEXT], before[_EARLIER], now[_MOTION]
    rows, columns = (np.arange(side) for side in now.shape[1:])
    above, below, left, right = (
        (places + step).clip(0, len(places) - 1) for places in (rows, columns) for step in (-1, 1)
    )
    near = context[: len(_SEAMS)], motion
    parts = (
        now,
        earlier,
        *(motion[:, side] for side in (above, below)),
        *(each.take(left, axis=2) + each.take(right, axis=2) for each in near),
        *(each.mean(axis=2, keepdims=True) for each in (context, earlier[: len(_SEAMS)])),
        *(each.mean(axis=(1, 2), keepdims=True) for each in (context, earlier)),
        np.full((1, 1, 1), is_first, np.float32),
    )
    whole = np.concatenate([np.broadcast_to(p, (len(p), *now.shape[1:])) for p in parts])
    return whole.reshape(len(whole), -1)


def block_beliefs(model: Model, inputs: Features) -> Features:
    """By belief and block, from 0 to 1."""
    hidden = _rectified(model["block 2"], _rectified(model["block 1"], inputs))
    return _logistic(_linear(model["block 3"], hidden))


def frame_inputs(beliefs: Features, features: Features) -> Features:
    """A frame's blocks in sum. Slices lie in rows, so the worst row counts beside the mean."""
    by_row = beliefs.reshape(len(BELIEFS), *features.shape[1:]).mean(axis=2)
    shares = (by_row.mean(axis=1), by_row.max(axis=1), np.sqrt(np.square(beliefs).mean(axis=1)))
    means = features.mean(axis=(1, 2))
    edges = (means[:EDGES] + means[EDGES : 2 * EDGES]) / 2
    plain = (means[_MOTION], edges[_ON_GRID] - edges[_OFF_GRID], edges[[_OFF_GRID]])
    return np.concatenate((np.log(np.concatenate(shares) + np.float32(1e-3)), *plain))


def with_contrasts(inputs: Features) -> Features:
    """Add how far each input stands above its lower quartile nearby. Content sets the level."""
    padded = np.pad(inputs, ((0, 0), (_NEARBY, _NEARBY)), "reflect")
    usual = np.sort(sliding_window_view(padded, 2 * _NEARBY + 1, axis=1))[..., _NEARBY // 2]
    return np.concatenate((inputs, inputs - usual))


def frame_chances(model: Model, inputs: Features) -> Features:
    """From inputs by input and frame, the probability of each of `CAUSES` by frame."""
    hidden = _rectified(model["frame 1"], with_contrasts(inputs))
    keep = _logistic(_linear(model["keep"], hidden))
    add = np.logaddexp(0, _linear(model["add"], hidden))
    half, last = len(keep) // 2, inputs.shape[1] - 1
    for frame in range(1, last + 1):
        add[:half, frame] += keep[:half, frame] * add[:half, frame - 1]
        back = last - frame
        add[half:, back] += keep[half:, back + 1] * add[half:, back + 1]
    hidden = _rectified(model["frame 2"], np.concatenate((hidden, np.log1p(add))))
    return _logistic(_linear(model["frame 3"], hidden))


def _linear(layer: NDArray[np.float32], inputs: NDArray[Any]) -> Features:
    outputs: Features = layer[:, :-1] @ inputs
    outputs += layer[:, -1:]
    return outputs


def _rectified(layer: NDArray[np.float32], inputs: NDArray[Any]) -> Features:
    outputs = _linear(layer, inputs)
    return np.maximum(outputs, 0, out=outputs)


def _logistic(values: Features) -> Features:
    return np.float32(0.5) + np.float32(0.5) * np.tanh(values / 2)
