"""A blend of many guesses at each lost cell, weighted by a small neural network.

training/fit_gate.py fits the network, and writes gate.json.
"""

import json
import math
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numba import types
from numpy.typing import NDArray

from avqa.conceal.compensation import WHOLE, Mixture, overlap
from avqa.conceal.guesses import FEATURES, guess, sources
from avqa.conceal.picture import Damage
from avqa.conceal.spatial import bilinear
from avqa.support.compiled import exact_kernel
from avqa.support.simd import Vector, arguments, generated

GATE_FILE = Path(__file__).with_name("gate.json")
WIDTHS = 32, 16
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


def _rectified_layer(count: int, width: int) -> Callable[..., None]:
    """For so many inputs and outputs. Nothing is fused, so all processors round alike."""

    @generated
    def layer(typer: Any, inputs: Any, weights: Any, outputs: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
            inputs, weights, outputs = arguments(context, builder, signature, values)
            total = (weights + count * width).load(width).value
            for index in range(count):
                value, row = (inputs + index).load(1), (weights + index * width).load(width)
                total = builder.fadd(total, builder.fmul(value.pick([0] * width).value, row.value))
            zero = total.type(None)
            is_positive = builder.fcmp_ordered(">", total, zero)
            outputs.store(Vector(builder, builder.select(is_positive, total, zero)))

        return types.void(inputs, weights, outputs), generate

    return layer


_first, _second = _rectified_layer(FEATURES, WIDTHS[0]), _rectified_layer(*WIDTHS)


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
            _first(features[cell, index], first, inner)
            _second(inner, second, outer)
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
