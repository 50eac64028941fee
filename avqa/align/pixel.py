"""The stamp of Sedano et al. (2012): a pixel per bit, four times, each with its complement."""

from collections.abc import Iterable, Iterator

import numpy as np

from avqa.align.repair import Placed
from avqa.errors import AvqaError
from avqa.video.frame import Frame, Plane, VideoFormat

_BITS = 16
_WEIGHTS = 1 << np.arange(_BITS)[::-1]
_ALL = (1 << _BITS) - 1


class PixelStamp:
    """Eight lines, number and complement in turn, spread over the rightmost 16 columns."""

    def __init__(self, format: VideoFormat) -> None:
        self._rows = np.arange(8) * (format.height - 1) // 7
        self._shift = format.bits - 8

    def draw(self, luma: Plane, number: int) -> None:
        """Draw frame `number`, which the paper counts from 1."""
        if number >= _ALL:
            raise AvqaError(f"--stamp pixel numbers at most {_ALL:,} frames; use edge or inset")
        words = np.array([number + 1, (number + 1) ^ _ALL] * 4)
        luma[self._rows, -_BITS:] = (words[:, None] & _WEIGHTS > 0) * (255 << self._shift)

    def valid_numbers(self, luma: Plane, count: int | None) -> list[int]:
        """The copies that a complement from another place confirms, and that are in range."""
        words = ((luma[self._rows, -_BITS:] >> self._shift > 127) @ _WEIGHTS).tolist()
        numbers, complements = words[0::2], words[1::2]
        return [
            number - 1
            for place, number in enumerate(numbers)
            if 1 <= number <= (count or _ALL)
            and number ^ _ALL in complements[:place] + complements[place + 1 :]
        ]

    def read_numbers(self, frames: Iterable[Frame], count: int | None) -> Iterator[Placed]:
        """Each picture with its first valid number that is new, else with the next number."""
        top = -1
        for frame in frames:
            top = next((n for n in self.valid_numbers(frame.luma, count) if n > top), top + 1)
            yield Placed(frame, top)
