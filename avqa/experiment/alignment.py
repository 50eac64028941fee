"""A recording's alignment, and the span of the source that it covers."""

from dataclasses import dataclass, replace

import numpy as np

from avqa.align import repair
from avqa.align.durations import Looks
from avqa.align.repair import UNPLACED, Numbers
from avqa.errors import AvqaError
from avqa.results.types import AlignmentFacts
from avqa.support.monitor import Monitor
from avqa.video.frame import Video

_LEAST_UNCOVERED = 3


@dataclass(frozen=True)
class Alignment:
    count: int
    """Of the source's frames that are scored."""
    numbers: Numbers
    """Counted from the first of those."""
    facts: AlignmentFacts
    looks: Looks | None = None
    """Where the numbers come from the content."""
    first: int | None = None
    """With --overlap, the first source frame that is scored."""

    def span_of(self, source: Video) -> Video:
        """The frames that are scored."""
        return replace(source.after(self.first or 0).head(self.count), expected_length=self.count)

    def shown(self, name: str) -> Numbers:
        """The frames that the video of that `name` has a picture for."""
        shown = repair.shown(self.numbers, self.count)
        if (shown == UNPLACED).all():
            raise AvqaError(f"{name}: none of its pictures shows any of the source's frames")
        frames: Numbers = shown[shown != UNPLACED]
        return frames

    def overlapping(self, name: str) -> "Alignment":
        """Of the frames from the first to the last that the video shows."""
        first, last = self.shown(name)[[0, -1]].tolist()
        numbers = np.where(self.numbers < first, UNPLACED, self.numbers - first)
        looks = self.looks and self.looks.from_frame(first)
        return Alignment(last + 1 - first, numbers, self.facts, looks, first)

    def warn_of_ends(self, name: str, withheld: Numbers, fps: float, monitor: Monitor) -> None:
        """Warn if a twentieth of the source, or half a second, is beyond the video's ends."""
        if repair.is_in_order(self.numbers, self.count):  # It freezes there.
            return
        arrived = np.union1d(self.shown(name), withheld)
        uncovered = self.count - int(np.ptp(arrived)) - 1
        if uncovered >= max(min(self.count / 20, fps / 2), _LEAST_UNCOVERED):
            monitor.warn(
                f"{name}: covers only frames {arrived[0]} to {arrived[-1]} of {self.count:,}, and "
                f"the other {uncovered:,} were scored as missing; --overlap scores that span alone"
            )
