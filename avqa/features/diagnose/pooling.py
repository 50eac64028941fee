"""From what is believed of each block to figures for the frame that do not grow with its size."""

import numpy as np

from avqa.features.diagnose.blocks import NAMES, Features
from avqa.features.diagnose.model import BELIEFS
from avqa.features.diagnose.surroundings import Surroundings

_DAMAGED, _NEW, _HEALED = map(BELIEFS.index, ("damaged", "newly damaged", "healed"))
_CHANGE = NAMES.index("change")


class Pool:
    """Takes each frame in turn."""

    def __init__(self) -> None:
        self._traces: Features | None = None

    def add(self, beliefs: Features, shown: Surroundings) -> Features:
        """The first figure is the logarithm of the damaged share."""
        by_row, flat = beliefs.mean(axis=2), beliefs.reshape(len(beliefs), -1)
        count, squares = flat.shape[1], np.square(flat)
        # Slices lie in rows, so the worst row counts beside the mean.
        shares = by_row.mean(axis=1), by_row.max(axis=1), np.sqrt(squares.mean(axis=1))
        motion = np.square(shown.own[_CHANGE].ravel()) + np.float32(0.01)
        peaks = np.square(squares[: _HEALED + 1]).mean(axis=1) ** 0.25
        places = flat @ motion / motion.sum(), np.sqrt(self._recurrences(flat) / count), peaks
        first, last = (np.log(np.concatenate(each) + np.float32(1e-3)) for each in (shares, places))
        return np.concatenate((first, shown.means, last))

    def _recurrences(self, beliefs: Features) -> Features:
        """True damage stays, and heals, where it was seen before."""
        if self._traces is None:
            self._traces = np.zeros((2, beliefs.shape[1]), np.float32)
        overlaps: Features = (self._traces @ beliefs[[_DAMAGED, _HEALED]].T).ravel()
        lasting, begun = self._traces
        lasting += 0.25 * (beliefs[_DAMAGED] - lasting)
        np.maximum(0.9 * begun, beliefs[_NEW], out=begun)
        return overlaps
