"""One quantiser for each frame: the one that was asked for, or one that keeps a bit rate."""

import math
from collections.abc import Callable

from avqa.codec.encoding import Encoding
from avqa.video.frame import VideoFormat

_FIRST_KEY_FRAMES = 6
"""The first key frame may take the bits of so many."""
_HORIZON_S, _LARGEST_STEP = 0.7, 2


class Quantiser:
    """It takes 6 steps to halve the bytes. What is overspent is made up within about a second."""

    def __init__(self, format: VideoFormat, encoding: Encoding) -> None:
        offset = 6 * (format.bits - 8)  # x264's scale starts lower for more bits.
        self.qp, self._most = encoding.qp or 30 + offset, 51 + offset
        self._budget = float((encoding.bitrate or 0) / 8 / format.fps)
        self._horizon = max(_HORIZON_S * float(format.fps), 4)
        self._first = self._budget * min(encoding.gop, _FIRST_KEY_FRAMES)
        self._debt = self._usual = 0.0

    def start(self, key_bytes: Callable[[int], int]) -> None:
        """`key_bytes` codes the first frame with a quantiser."""
        for _ in range(3 * bool(self._budget)):
            self._move(6 * math.log2(key_bytes(self.qp) / self._first))
        self._usual = self._budget * 2 ** (self.qp / 6)

    def spend(self, size: int, *, is_key: bool) -> None:
        if not self._budget:
            return
        self._debt += size - self._budget
        if not is_key:
            self._usual += (size * 2 ** (self.qp / 6) - self._usual) * 2 / self._horizon
        wanted = self._budget - self._debt / self._horizon
        wanted = min(max(wanted, self._budget / 8), 4 * self._budget)
        step = 6 * math.log2(self._usual / wanted) - self.qp
        self._move(min(max(step, -_LARGEST_STEP), _LARGEST_STEP) * (abs(step) > 0.75))

    def _move(self, step: float) -> None:
        self.qp = min(max(self.qp + round(step), 1), self._most)
