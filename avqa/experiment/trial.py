"""The receiver's half of an experiment: decode, align, repair, score."""

from dataclasses import dataclass

import numpy as np

from avqa.experiment.aligned import Aligned
from avqa.experiment.concealment import account_for
from avqa.experiment.decoding import Decoding
from avqa.experiment.scorer import Scorer
from avqa.metrics.playback import Playback, playback
from avqa.metrics.score import Score
from avqa.network.packets import Mask
from avqa.results.types import ConcealmentFacts, FrameCounts
from avqa.support.monitor import Monitor


@dataclass(frozen=True)
class Trial:
    frames: FrameCounts
    scores: dict[str, dict[str, Score]]
    playback: Playback
    concealment: ConcealmentFacts | None


def run_trial(lost: Mask, decoding: Decoding, fill: str, scorer: Scorer, monitor: Monitor) -> Trial:
    """What a viewer gets of the packets that are not `lost`."""
    sent = decoding.sent
    decoded = decoding.decode(lost, monitor)
    aligned = Aligned(decoded, sent)
    repaired = aligned.repaired(fill)
    scores = scorer.score(repaired, monitor)

    frames = aligned.counts(repaired, lost, monitor)
    concealment, repeats = account_for(decoded.loop, sent, monitor)
    frozen, fps = np.union1d(frames.missing, repeats), sent.source.format.fps
    seen = playback(frozen, scores.is_damaged, scores.psnr_y, fps, damaged_is_estimate=False)
    return Trial(frames, scores.by_comparison, seen, concealment)
