"""The edges of a block, on and off the coder's grid."""

from functools import reduce
from operator import add
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numpy.typing import NDArray

from avqa.support.compiled import helper
from avqa.support.simd import LANES, Vector, arguments, generated

_KINDS = (
    *("at 0", "at 16", "at 8", "at 4 and 12", "between"),
    *("largest", "slope", "wide", "wide at 8"),
)
NAMES = (
    *(f"{way} edge {kind}" for way in ("horizontal", "vertical") for kind in _KINDS),
    "level pixels",
)
"""An edge is a step less the slopes on both sides of it, so many pixels into the block."""
PROFILES = 7
"""The edge, the slope and the wide step of each row, then of each column; the level pixels."""

Profiles = NDArray[np.uint16]
_SHORTS = ir.VectorType(ir.IntType(16), LANES)


def _steps(a: Vector, b: Vector, c: Vector, d: Vector) -> tuple[Vector, ...]:
    return (c * 3 + a).apart(b * 3 + d), c.apart(b), d.apart(a)


def totals(rows: list[Vector]) -> Vector:
    """The sum of each of 16 vectors, in its lane."""
    while len(rows) > 1:
        rows = [
            a.pick(range(0, 2 * LANES, 2), b) + a.pick(range(1, 2 * LANES, 2), b)
            for a, b in zip(rows[::2], rows[1::2], strict=True)
        ]
    return rows[0]


@generated
def profile(typer: Any, samples: Any, at: Any, stride: Any, out: Any) -> Any:
    """Fill `out` with the `PROFILES` of the block that starts `at` that sample."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        samples, at, stride, out = arguments(context, builder, signature, values)

        def line(y: int, x: int = 0) -> Vector:
            place = samples + at + builder.mul(stride, stride.type(y)) + x
            return Vector(builder, builder.zext(place.load().value, _SHORTS))

        down = [_steps(*(line(y + k) for k in range(-2, 2))) for y in range(LANES)]
        across = [_steps(*(line(y, k) for k in range(-2, 2))) for y in range(LANES)]
        is_level = (builder.icmp_unsigned("==", each[1].value, _SHORTS(None)) for each in down)
        profiles = (
            *(totals(list(kind)) for kind in zip(*down, strict=True)),
            *(reduce(add, kind) for kind in zip(*across, strict=True)),
            reduce(add, (Vector(builder, builder.zext(flags, _SHORTS)) for flags in is_level)),
        )
        for k, each in enumerate(profiles):
            (out + LANES * k).store(each)
        return context.get_dummy_value()

    return types.none(samples, at, stride, out), generate


@helper
def summarise(own: Profiles, below: Profiles, right: Profiles, out: NDArray[np.float32]) -> None:
    """Fill `out` with `NAMES`, from the profiles of a block and of two that border on it."""
    for way, beyond in enumerate((below, right)):
        edge, slope, wide, first = 3 * way, 3 * way + 1, 3 * way + 2, len(_KINDS) * way
        edges = slopes = largest = np.int32(0)
        for k in range(1, LANES):
            edges, slopes = np.int32(edges + own[edge, k]), np.int32(slopes + own[slope, k])
            largest = max(largest, np.int32(own[edge, k]))
        quarters = np.int32(own[edge, 4]) + np.int32(own[edge, 12])
        out[first], out[first + 1] = own[edge, 0] / 16, beyond[edge, 0] / 16
        out[first + 2], out[first + 3] = own[edge, 8] / 16, quarters / 32
        out[first + 4] = (edges - quarters - own[edge, 8]) * (1 / 192)
        out[first + 5], out[first + 6] = largest / 16, slopes * (1 / 120)
        out[first + 7] = own[wide, 0] / 16 + beyond[wide, 0] / 16
        out[first + 8] = own[wide, 8] / 8
    level = np.int32(0)
    for k in range(LANES):
        level = np.int32(level + own[6, k])
    out[2 * len(_KINDS)] = level / 32
