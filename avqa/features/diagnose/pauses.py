"""Shortening the pauses of a video, which the networks would take for freezes.

A freeze interrupts motion and ends in a jump. Stills, slides and a low frame rate do not.
"""

from array import array
from collections import deque
from collections.abc import Iterable, Iterator
from itertools import repeat

import numpy as np

from avqa.video.frame import Plane

_NOISE, _LONG = 2, 8
"""After a long freeze the picture changes twice as much as it did a frame before it."""


class WithoutPauses:
    """The pictures, with one repeat left of each pause. Iterate it once."""

    def __init__(self, lumas: Iterable[Plane]) -> None:
        self._lumas, self._count = lumas, 0
        self.places = array("q")
        """For each of the `lumas`, the place of the picture that stands for it."""

    def __iter__(self) -> Iterator[Plane]:
        held, repeats, motion = None, 0, deque[float](maxlen=2)
        first_repeat = np.empty(0)
        for luma in self._lumas:
            sample = luma[::3, ::3].astype(np.int16)
            if held is not None:
                change = np.abs(sample - held)
                if change.max() <= _NOISE:
                    first_repeat, repeats = first_repeat if repeats else luma.copy(), repeats + 1
                    continue
                step = float(change.mean())
                is_freeze = len(motion) == 2 and step > (1 + min(repeats / _LONG, 1)) * max(motion)
                yield from self._shown(first_repeat, repeats, repeats if is_freeze else 1)
                if repeats > 1:
                    motion.clear()
                else:
                    motion.append(step)
            held, repeats = sample, 0
            yield from self._shown(luma, 1, 1)
        yield from self._shown(first_repeat, repeats, 1)

    def _shown(self, luma: Plane, frames: int, most: int) -> Iterator[Plane]:
        times = min(frames, most)
        self.places.extend(self._count + min(k, times - 1) for k in range(frames))
        self._count += times
        return repeat(luma, times)
