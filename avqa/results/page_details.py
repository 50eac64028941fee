"""What a report shows besides a result's numbers."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from avqa.metrics.worst import WorstFrames
from avqa.network.timed.timeline import Timeline
from avqa.results.folder import ResultFolder
from avqa.results.lost_areas import LostAreas
from avqa.results.types import ScoreResult
from avqa.video.frame import VideoFormat


@dataclass(frozen=True)
class PageDetails:
    command: str
    format: VideoFormat
    """Of the worst frames."""
    worst: WorstFrames
    lost: LostAreas | None = None
    key_frames: NDArray[np.int64] | None = None
    timeline: Timeline | None = None


class Reporter(NamedTuple):
    write: Callable[[ScoreResult, PageDetails, ResultFolder], list[Path]]
    """Adds any page to the folder, and gives the files that it wrote elsewhere."""
    warm_up_steps: tuple[Callable[[], object], ...]
    """What it would otherwise do first, and any thread can do earlier."""
