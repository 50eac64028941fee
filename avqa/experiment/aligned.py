"""Numbering a trial's pictures, and checking that against what the packets say."""

from array import array
from collections.abc import Iterator

import numpy as np

from avqa.align import repair, stamps, timestamps
from avqa.align.content import match_content
from avqa.align.repair import UNPLACED, Numbers, Placed, Repair, numbered
from avqa.experiment.decoding import Decoded
from avqa.experiment.deliver import Delivery
from avqa.experiment.transmission import Transmission
from avqa.experiment.withheld import withheld_in_trial
from avqa.results.types import FrameCounts, count_frames
from avqa.support.files import scratch_folder
from avqa.support.monitor import Monitor, plural
from avqa.support.stopwatch import Stopwatch
from avqa.video.frame import Frame
from avqa.video.geometry import crop


class Aligned:
    """The pictures with the numbers that the transmission's method gives them. Iterate it once."""

    def __init__(self, decoded: Decoded, sent: Transmission) -> None:
        self._decoded, self._sent, self._truth = decoded, sent, array("q")
        self.stopwatch = Stopwatch()
        """For the decoding."""

    def __iter__(self) -> Iterator[Placed]:
        (video, _, plain), sent = self._decoded, self._sent
        format, method, frames = video.format, sent.alignment.method, self._audited()
        if method == "stamp" and sent.stamp:
            return stamps.read_stamps(
                frames, format, sent.stamp, sent.count, may_repeat=False, plain=plain
            )
        if method == "content":
            with scratch_folder() as scratch:
                pictures = (crop(frame, sent.source.format) for frame in video.frames())
                match = match_content(
                    sent.source.frames(), pictures, format.bits, scratch, may_repeat=False
                )
            return numbered(frames, match.numbers)
        if method == "order":
            return timestamps.by_order(frames)
        return timestamps.by_timestamp(frames, float(format.fps))

    def _audited(self) -> Iterator[Frame]:
        fps = float(self._decoded.video.format.fps)
        for frame in self.stopwatch.making(self._decoded.video.frames()):
            number = timestamps.number_at(frame, fps)
            self._truth.append(UNPLACED if number is None else number)
            yield frame

    @property
    def truth(self) -> Numbers:
        """The numbers that the packets gave the pictures so far."""
        return np.array(self._truth, np.int64)

    def repaired(self, fill: str) -> Repair:
        """A frame for each of the source's."""
        return Repair(self, self._sent.count, fill, self._decoded.video.format)

    def counts(self, repaired: Repair, delivery: Delivery, monitor: Monitor) -> FrameCounts:
        """For after the last frame."""
        numbers, count = repaired.numbers, self._sent.count
        misplaced = repair.misplaced(numbers, self.truth, count)
        withheld = withheld_in_trial(self._sent, delivery, self.truth, monitor)
        counts = count_frames(numbers, count, withheld, misplaced)
        if counts.misplaced:
            monitor.warn(
                f"--align {self._sent.alignment.method} misplaced "
                f"{plural(counts.misplaced, 'frame')}, by the packets' timestamps, and the scores "
                "include that; --align timestamp misplaces none"
            )
        if not counts.decoded:
            monitor.warn("no picture could be decoded, so every frame was scored as a flat picture")
        return counts
