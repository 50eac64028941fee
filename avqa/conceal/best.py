"""A blend of many guesses at each lost cell, weighted by a small neural network.

benchmarks/fit_gate.py fits the network, and writes gate.json.
"""

import json
import math
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from avqa.compiled import exact_kernel
from avqa.conceal.compensation import WHOLE, Mixture, overlap
from avqa.conceal.guesses import guess, sources
from avqa.conceal.picture import Damage
from avqa.conceal.spatial import bilinear

GATE_FILE = Path(__file__).with_name("gate.json")
_SEAM_GAIN = 0.8


class Gate(NamedTuple):
    """Two rectified layers and a score. The last row of each layer holds its biases."""

    first: NDArray[np.float32]
    second: NDArray[np.float32]
    score: NDArray[np.float32]


@cache
def _fitted_gate() -> Gate:
    layers = json.loads(GATE_FILE.read_text(encoding="utf-8"))
    return Gate(*(np.array(layers[name], np.float32) for name in Gate._fields))


def best(damage: Damage, gate: Gate | None = None) -> None:
    """Guesses move with the neighbours or as before, or are spatial. Their evidence weighs them."""
    bilinear(damage)
    luma, gate = sources(damage, 0), gate or _fitted_gate()
    parts = [
        Mixture(cells, guesses, _weigh(features, counts, *gate))
        for cells, guesses, counts, features in guess(damage, luma)
    ]
    mixture = Mixture(*map(np.concatenate, zip(*parts, strict=True)))
    for index, plane in enumerate(damage.planes):
        phases = sources(damage, index) if index else luma
        overlap(plane, damage.bits, phases, damage.lost, mixture, _SEAM_GAIN)


@exact_kernel
def _layer(
    inputs: NDArray[np.float32], weights: NDArray[np.float32], outputs: NDArray[np.float32]
) -> None:
    for unit in range(len(outputs)):
        outputs[unit] = weights[len(inputs), unit]
    for index in range(len(inputs)):
        value = inputs[index]
        if value:
            for unit in range(len(outputs)):
                outputs[unit] += value * weights[index, unit]
    for unit in range(len(outputs)):
        outputs[unit] = max(outputs[unit], np.float32(0))


@exact_kernel
def _weigh(
    features: NDArray[np.float32],
    counts: NDArray[np.int64],
    first: NDArray[np.float32],
    second: NDArray[np.float32],
    score: NDArray[np.float32],
) -> NDArray[np.int32]:
    """The softmax of the guesses' scores, in whole numbers that add up to `WHOLE`."""
    weights, shares = np.zeros(features.shape[:2], np.int32), np.empty(features.shape[1])
    inner, outer = np.empty(first.shape[1], np.float32), np.empty(second.shape[1], np.float32)
    for cell in range(len(counts)):
        count, top, total = counts[cell], -np.inf, 0.0
        for index in range(count):
            _layer(features[cell, index], first, inner)
            _layer(inner, second, outer)
            shares[index] = 0
            for unit in range(len(outer)):
                shares[index] += outer[unit] * score[unit]
            top = max(top, shares[index])
        for index in range(count):
            total += math.exp(shares[index] - top)
            shares[index] = total
        given = 0
        for index in range(count):
            weights[cell, index] = round(WHOLE * shares[index] / total) - given
            given += weights[cell, index]
    return weights
