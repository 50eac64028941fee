"""The headers of PES packets, which transport streams and program streams share."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from avqa.bitstream.annexb import START_CODE
from avqa.network.rtp import CLOCK_HZ

_FIXED_BYTES = 9


class PesHeader(NamedTuple):
    length: int
    ticks: float
    """The presentation time, or NaN."""


def pes_header(data: bytes) -> PesHeader | None:
    """None if `data` ends within the header. What is no header has a length of 0."""
    if not START_CODE.startswith(data[:3]):
        return PesHeader(0, np.nan)
    if len(data) < _FIXED_BYTES or len(data) < (length := _FIXED_BYTES + data[8]):
        return None
    if not data[7] & 0x80 or length < 14:
        return PesHeader(length, np.nan)
    high, middle, low = data[9] >> 1 & 7, int.from_bytes(data[10:12]), int.from_bytes(data[12:14])
    return PesHeader(length, high << 30 | middle >> 1 << 15 | low >> 1)


def in_seconds(ticks: NDArray[np.float64]) -> NDArray[np.float64]:
    """Presentation times that go on past the wrap of their 33 bits."""
    times, is_timed = ticks.copy(), ~np.isnan(ticks)
    times[is_timed] = np.unwrap(ticks[is_timed], period=2**33)
    return times / CLOCK_HZ
