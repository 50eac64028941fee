"""What a report shows besides a result's numbers."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from avqa.experiment.areas import LostAreas
from avqa.experiment.outputs import ResultFolder
from avqa.experiment.results import ScoreResult
from avqa.metrics.worst import WorstFrames
from avqa.video.frame import VideoFormat


@dataclass(frozen=True)
class Exhibits:
    command: str
    format: VideoFormat
    """Of the worst frames."""
    worst: WorstFrames
    lost: LostAreas | None = None
    key_frames: NDArray[np.int64] | None = None


Reporter = Callable[[ScoreResult, Exhibits, ResultFolder], list[Path]]
"""Adds any page to the folder, and gives the files that it wrote elsewhere."""
