"""Frame-number signatures: what is drawn, and how well a picture matches each number.

Stamped files must stay readable for ever, so nothing that decides a pixel here may change.
docs/stamps.md describes the format.
"""

import hashlib
import math
from functools import cache
from itertools import combinations, product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from avqa.support.compiled import flat, lean_kernel
from avqa.video.frame import Plane, VideoFormat

STRIP_WIDTH = 16
BLOCK = 8
MODULI = (251, 241, 239, 233, 229, 227)
"""Block `b` shows the frame number modulo `MODULI[b]`."""

_SPACING = 5
"""Patterns this close in time share no basis function, so none can be predicted from another."""

_FREQUENCIES = tuple(product(range(1, 6), repeat=2))
_COSINES = np.cos(np.outer(np.arange(6), 2 * np.arange(BLOCK) + 1) * np.pi / 16) / 2
_BASIS = np.array([np.outer(_COSINES[down], _COSINES[across]) for down, across in _FREQUENCIES])
_SIGNED_BASIS = np.concatenate((_BASIS, -_BASIS))
_FUNCTIONS = len(_BASIS)
_ANALYSIS = _BASIS.reshape(_FUNCTIONS, -1).copy()
_ROOM = (4, BLOCK * BLOCK)


class Design(NamedTuple):
    key: bytes
    """Shuffles the codebooks."""
    coefficient: int
    """Of each of a pattern's two basis functions. At QP 44, a quantiser step is 104."""


DESIGNS = {
    "edge": Design(b"avqa stamp 2", 340),
    "margin": Design(b"avqa stamp 1", 340),
    "inset": Design(b"avqa stamp 1", -340),
}


@cache
def _codebook(key: bytes, block: int) -> NDArray[np.intp]:
    """For each residue, its two rows of `_SIGNED_BASIS`."""

    def functions(codes: list[tuple[int, int]]) -> set[int]:
        return {row % _FUNCTIONS for code in codes for row in code}

    pool = [code for code in combinations(range(2 * _FUNCTIONS), 2) if len(functions([code])) == 2]
    pool.sort(key=lambda code: hashlib.sha256(key + bytes((block, *code))).digest())
    book: list[tuple[int, int]] = []
    for residue in range(MODULI[block]):
        wrapped = max(0, residue + _SPACING + 1 - MODULI[block])
        near = functions(book[-_SPACING:] + book[:wrapped])
        book.append(next(code for code in pool if near.isdisjoint(functions([code]))))
        pool.remove(book[-1])
    return np.array(book)


class Signature:
    """The signature blocks in the rightmost 16 columns of pictures of one format."""

    def __init__(self, format: VideoFormat, design: Design) -> None:
        # The last macroblock has a block, so a picture's last slice has one however small it is.
        last_top = format.height // BLOCK * BLOCK - BLOCK
        last_row, steps = (format.height - 1) // 16, len(MODULI) - 1
        rows = ((2 * step * last_row + steps) // (2 * steps) for step in range(steps + 1))
        self._tops = np.unique([min(16 * row + BLOCK, last_top) for row in rows])
        left = format.width // BLOCK * BLOCK - BLOCK
        self._rows = np.add.outer(self._tops, np.arange(BLOCK))
        self._columns = slice(left, left + BLOCK)
        self._gain = design.coefficient
        self.bits, self._shift = format.bits, format.bits - 8
        self.moduli = MODULI[: len(self._tops)]
        self._moduli = np.array(self.moduli)[:, None]
        self._blocks = np.arange(len(self.moduli))[:, None]
        # Shorter codebooks repeat their start, and those extra columns are never looked up.
        self._codes = np.array(
            [np.resize(_codebook(design.key, b), (MODULI[0], 2)) for b in range(len(self.moduli))]
        )

    def draw(self, luma: Plane, number: int) -> None:
        """Draw the blocks of frame `number`."""
        codes = self._codes[self._blocks[:, 0], number % self._moduli[:, 0]]
        patterns = 128 + self._gain * _SIGNED_BASIS[codes].sum(axis=1)
        # The nudge keeps exact halves from rounding with the last bit of a platform's cosine.
        levels = np.floor(patterns + 0.5 + 1e-6).clip(0, 255).astype(luma.dtype)
        luma[self._rows, self._columns] = levels << self._shift

    def match(self, luma: Plane) -> NDArray[np.float64]:
        """For each block and residue, from 0 to 1: is that pattern there, whole and alone?"""
        samples, step = flat(luma)
        starts = self._tops * step + self._columns.start
        matches, scale = np.zeros(self._codes.shape[:2]), 1 / (self._gain << self._shift)
        _match(samples, step, starts, scale, _ANALYSIS, self._codes, np.empty(_ROOM), matches)
        return matches

    def shows_plainly(self, matches: NDArray[np.float64], number: int) -> bool:
        """Whether every block shows that number clearly."""
        return all(matches[block, number % m] > 0.6 for block, m in enumerate(self.moduli))

    def of_numbers(
        self, matches: NDArray[np.float64], numbers: NDArray[np.int64]
    ) -> NDArray[np.float64]:
        """`matches` by block and frame number, for those `numbers`."""
        chosen: NDArray[np.float64] = matches[self._blocks, numbers % self._moduli]
        return chosen

    def spelled_number(self, matches: NDArray[np.float64]) -> int | None:
        """The number that the blocks spell by themselves, if enough agree to rule out chance."""
        clear = {
            modulus: int(row[:modulus].argmax())
            for modulus, row in zip(self.moduli, matches, strict=True)
            if row.max() > 0.5
        }
        # Four would not do: a mix of fresh and stale blocks often spells some huge number.
        needed = min(5, len(self.moduli))
        if len(clear) < needed:
            return None
        for moduli in combinations(clear, min(3, len(clear))):
            whole = math.prod(moduli)  # The Chinese remainder theorem.
            number = sum(clear[m] * (whole // m) * pow(whole // m, -1, m) for m in moduli) % whole
            if sum(number % m == residue for m, residue in clear.items()) >= needed:
                return number
        return None


@lean_kernel
def _match(
    samples: Plane,
    step: int,
    starts: NDArray[np.intp],
    scale: float,
    analysis: NDArray[np.float64],
    codes: NDArray[np.intp],
    room: NDArray[np.float64],
    matches: NDArray[np.float64],
) -> None:
    """Fill in the `matches`, which are zeros."""
    block, rows, columns, coefficients = room[0], room[1], room[2], room[3]
    functions, area = analysis.shape
    for which in range(len(starts)):
        for i in range(BLOCK):
            rows[i] = columns[i] = 0
        mean = 0.0
        for i in range(area):
            y, x = i // BLOCK, i % BLOCK
            block[i] = value = samples[starts[which] + y * step + x] * scale
            rows[y] += value / BLOCK
            columns[x] += value / BLOCK
            mean += value / area
        # A wrong intra prediction adds stripes, which go with the row and column means.
        energy = 1e-9
        for i in range(area):
            rest = block[i] - rows[i // BLOCK] - columns[i % BLOCK] + mean
            energy += rest * rest
        for function in range(functions):
            total = 0.0
            for i in range(area):
                total += block[i] * analysis[function, i]
            coefficients[function], coefficients[function + functions] = total, -total
        for code in range(codes.shape[1]):
            strength = (
                coefficients[codes[which, code, 0]] + coefficients[codes[which, code, 1]]
            ) / 2
            # B frames are concealed with the mean of two pictures: half strength counts for little.
            if strength > 0.2:
                purity = 2 * strength * strength / energy
                matches[which, code] = min(2 * strength - 0.4, 1.0) * purity * purity * purity
