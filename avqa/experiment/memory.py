"""What a sweep's trials have found out about damaged GOPs, for those that meet the same losses.

It holds no pictures, only their stamps' evidence and their scores. A trial that asks anything
else of one, as when it is given another number, raises `Forgotten` and is done again in full.
"""

from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterable, Iterator
from contextlib import suppress
from typing import TypeVar

from avqa.video.frame import Forgotten, Frame

T = TypeVar("T")

_MOST_FRAMES = 20_000  # About 20 MB.


class Memory:
    """For one transmission and one choice of metrics. The least recently used go first."""

    def __init__(self) -> None:
        self._frames, self._count = OrderedDict[Hashable, list[Frame]](), 0
        self._recalls = True

    @staticmethod
    def suits(stamp: str | None, metrics: Iterable[str]) -> bool:
        return stamp != "pixel" and not {"vqm", "vmaf"} & set(metrics)

    def run(self, trial: Callable[[], T]) -> T:
        """What a trial that uses this memory gives."""
        with suppress(Forgotten):
            return trial()
        self._recalls = False
        try:
            return trial()
        finally:
            self._recalls = True

    def recall(self, keys: dict[int, Hashable]) -> dict[int, list[Frame]]:
        """For those of the stretches that it knows, their damaged frames without planes."""
        known = {n: key for n, key in keys.items() if self._recalls and key in self._frames}
        for key in known.values():
            self._frames.move_to_end(key)
        return {n: self._frames[key] for n, key in known.items()}

    def noting(
        self, frames: Iterable[tuple[int, Frame]], keys: dict[int, Hashable]
    ) -> Iterator[Frame]:
        """The damaged frames of these stretches, with `facts` that it keeps."""
        noted: dict[int, list[Frame]] = {n: [] for n in keys}
        room = _MOST_FRAMES
        for n, frame in frames:
            if room := max(room - 1, 0):
                frame = Frame(frame.planes, frame.time_s, facts={})
                noted[n].append(Frame((), frame.time_s, facts=frame.facts))
            yield frame
        for n, key in keys.items() if room else ():
            self._put(key, noted[n])

    def _put(self, key: Hashable, frames: list[Frame]) -> None:
        if (old := self._frames.pop(key, None)) is not None:
            self._count -= len(old) + 1
        self._frames[key], self._count = frames, self._count + len(frames) + 1
        while self._count > _MOST_FRAMES:
            self._count -= len(self._frames.popitem(last=False)[1]) + 1
