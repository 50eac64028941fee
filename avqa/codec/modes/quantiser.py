"""One quantiser for each frame: the one that was asked for, or one that keeps a bit rate."""

import math
from collections.abc import Callable

from avqa.codec.encoding import Encoding
from avqa.codec.modes.drafts import Draft
from avqa.video.frame import VideoFormat

# In frames' worth of bits.
_FIRST_KEY, _MOST_DEBT, _LARGEST_FRAME = 6, 9, 15
_HORIZON_S, _LARGEST_STEP, _MOST_TRIES = 0.7, 2, 4


class Quantiser:
    """It takes 6 steps to halve the bytes. What is overspent is made up within about a second."""

    def __init__(self, format: VideoFormat, encoding: Encoding) -> None:
        offset = 6 * (format.bits - 8)  # x264's scale starts lower for more bits.
        self.qp, self._most = encoding.qp or 30 + offset, 51 + offset
        """That of the last draft."""
        self._budget, self._gop = float((encoding.bitrate or 0) / 8 / format.fps), encoding.gop
        self._horizon, self._debt = max(_HORIZON_S * float(format.fps), 4), 0.0
        self._usual: dict[bool, float] = {}
        """For key frames and for others, their bytes at a quantiser of 0."""

    def drafted(self, draft: Callable[[int], Draft], *, is_key: bool) -> Draft:
        """The next frame. It is drafted again if it is far too large, as after a fade or a cut."""
        if not self._budget:
            return draft(self.qp)
        if self._usual:
            self._adapt()
            limit = min(max(_MOST_DEBT - self._debt / self._budget, 1.5), _LARGEST_FRAME)
        else:
            limit = min(self._gop, _FIRST_KEY)
        found = draft(self.qp)
        for _ in range(_MOST_TRIES):
            step, before = 6 * math.log2(found.size / (limit * self._budget)), self.qp
            if step > 1 or (not self._usual and step < -1):
                self._move(step)
            if self.qp == before:
                break
            found = draft(self.qp)
        self._debt += found.size - self._budget
        size = found.size * 2 ** (self.qp / 6)
        usual = self._usual.setdefault(False, self._budget * 2 ** (self.qp / 6))
        self._usual[is_key] = size if is_key else usual + (size - usual) * 2 / self._horizon
        return found

    def _adapt(self) -> None:
        usual = self._usual[False] + (self._usual[True] - self._usual[False]) / self._gop
        wanted = self._budget - self._debt / self._horizon
        step = 6 * math.log2(usual / min(max(wanted, self._budget / 8), 4 * self._budget)) - self.qp
        self._move(min(max(step, -_LARGEST_STEP), _LARGEST_STEP) * (abs(step) > 0.75))

    def _move(self, step: float) -> None:
        self.qp = min(max(self.qp + round(step), 1), self._most)
