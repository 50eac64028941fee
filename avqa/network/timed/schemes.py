"""The FEC schemes, as typed for --fec. Settings import this, so it needs no numpy."""

import re
from fractions import Fraction
from typing import NamedTuple

MOST_IN_BLOCK = 255
"""Reed-Solomon codes over bytes have no longer blocks."""


class Blocks(NamedTuple):
    """After each `media` packets come `repair` ones, and any `media` of them restore the rest."""

    media: int
    repair: int


class PerFrame(NamedTuple):
    """A block for each frame, with this share of repair packets, rounded up."""

    share: Fraction


class Matrix(NamedTuple):
    """SMPTE 2022-1: a parity packet for each column, and perhaps for each row."""

    columns: int
    rows: int
    has_rows: bool


Scheme = Blocks | PerFrame | Matrix


def parse_scheme(text: str) -> Scheme | None:
    """From lower-case text without spaces. Raises ValueError."""
    if text == "none":
        return None
    if match := re.fullmatch(r"xor:([0-9]{1,9})|rs:([0-9]{1,9})\+([0-9]{1,9})", text):
        blocks = Blocks(int(match[1] or match[2]), int(match[3] or 1))
        if min(blocks) < 1 or sum(blocks) > MOST_IN_BLOCK:
            raise ValueError(
                f"needs a media and a repair packet in a block, and {MOST_IN_BLOCK} in all at most"
            )
        return blocks
    if match := re.fullmatch(r"rs:([0-9]{1,9}(\.[0-9]{1,9})?)%", text):
        if not 0 < (share := Fraction(match[1]) / 100) <= 10:
            raise ValueError("must add more than 0% and at most 1000%")
        return PerFrame(share)
    if match := re.fullmatch(r"smpte(2d)?:([0-9]{1,9})x([0-9]{1,9})", text):
        return _within_the_standard(Matrix(int(match[2]), int(match[3]), bool(match[1])))
    raise ValueError("must be like xor:5, rs:10+2, rs:20%, smpte:5x10, smpte2d:5x5 or none")


def _within_the_standard(matrix: Matrix) -> Matrix:
    least = 4 if matrix.has_rows else 1
    for holds, limit in (
        (least <= matrix.columns <= 20, f"{least} to 20 columns (L)"),
        (4 <= matrix.rows <= 20, "4 to 20 rows (D)"),
        (matrix.columns * matrix.rows <= 100, "100 packets in a matrix at most"),
    ):
        if not holds:
            raise ValueError(f"is outside SMPTE 2022-1, which allows {limit}")
    return matrix
