"""Scoring a trial's frames by VideoMeter's three comparisons: coding, channel and total."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from avqa.experiment.archive import Archive
from avqa.experiment.loss_free import LossFree
from avqa.experiment.transmission import Transmission
from avqa.metrics.comparison import Comparison, Scored
from avqa.metrics.score import Score
from avqa.metrics.worst import WorstFrames
from avqa.support.monitor import Monitor
from avqa.video.frame import Frame
from avqa.video.geometry import crop
from avqa.video.write import write_frames


class TrialScores(NamedTuple):
    by_comparison: dict[str, dict[str, Score]]
    psnr_y: NDArray[np.float64]
    is_damaged: NDArray[np.bool_]
    """For each frame: whether it differs from its loss-free decode."""


@dataclass(frozen=True)
class Scorer:
    sent: Transmission
    metrics: tuple[str, ...]
    loss_free: LossFree | Archive
    # The rest is for single runs. A sweep keeps none of it.
    compares_channel: bool = False
    worst: WorstFrames | None = None
    video_path: Path | None = None

    def score(self, frames: Iterable[Frame], monitor: Monitor) -> TrialScores:
        """There is one of the `frames` for each of the source's."""
        sent, source, area = self.sent, self.sent.source.format, self.sent.scored_area
        if self.video_path:
            frames = write_frames(
                self.video_path, ".y4m", source, (crop(f, source) for f in frames)
            )
        total = Comparison(area, self.metrics, monitor, self.worst, sent.key_frames)
        channel = Comparison(area, ["psnr"], monitor) if self.compares_channel else None
        damaged = np.zeros(sent.count, bool)
        frames = monitor.track("Decoding and scoring", frames, sent.count)
        for number, (frame, (original, clean)) in enumerate(
            zip(frames, self.loss_free, strict=True)
        ):
            if frame.facts is not None:
                find = partial(self._values, total, original, frame, clean)
                values = frame.recalled(("scores", number), find)
                total.keep(original, clean if values is None else Scored(frame, values, None))
                damaged[number] = values is not None
                continue
            frame = clean.frame if frame.known_as == number else crop(frame, area)
            damaged[number] = total.add(original, frame, like=clean) is not clean
            if channel:
                channel.add(clean.frame, frame)
        summary = self.loss_free.summary
        monitor.repeat(summary.notes, summary.warnings)
        scores = {"coding": summary.coding, **({"channel": channel.finish()} if channel else {})}
        return TrialScores(scores | {"total": total.finish()}, total.psnr_y, damaged)

    def _values(
        self, total: Comparison, original: Frame, frame: Frame, clean: Scored
    ) -> dict[str, float] | None:
        """None for a frame that equals the loss-free one."""
        scored = total.measure(original, crop(frame, self.sent.scored_area), clean)
        return None if scored is clean else scored.values
