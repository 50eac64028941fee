"""The receiver's half of an experiment: decode, align, repair, score."""

from dataclasses import dataclass, field

import numpy as np

from avqa.experiment.aligned import Aligned
from avqa.experiment.concealment import account_for, timing_of
from avqa.experiment.decoding import Decoding, receive
from avqa.experiment.deliver import Delivery
from avqa.experiment.scorer import Scorer
from avqa.metrics.playback import Playback, display_durations, playback
from avqa.metrics.score import Score
from avqa.results.delivery import DeliveryFacts, describe_delivery
from avqa.results.types import ConcealmentFacts, FrameCounts, Timing
from avqa.support.monitor import Monitor


@dataclass(frozen=True)
class Trial:
    frames: FrameCounts
    scores: dict[str, dict[str, Score]]
    playback: Playback
    concealment: ConcealmentFacts | None
    delivery: DeliveryFacts | None
    timing: Timing | None = field(repr=False, compare=False)
    """It means something only if the decoding took no shortcut."""


def run_trial(
    delivery: Delivery, decoding: Decoding, fill: str, scorer: Scorer, monitor: Monitor
) -> Trial:
    """What a viewer gets of a delivery."""
    sent = decoding.sent
    decoded = receive(delivery, decoding, monitor)
    aligned = Aligned(decoded, sent)
    repaired = aligned.repaired(fill)
    scores = scorer.score(repaired, monitor)

    frames = aligned.counts(repaired, delivery, monitor)
    concealment, repeats = account_for(decoded.loop, sent, monitor)
    frozen, fps = np.union1d(frames.missing, repeats), sent.source.format.fps
    durations, timed = display_durations(frozen, sent.count).astype(float), None
    if delivery.timeline:
        if abs(delivery.timeline.schedule.fps / fps - 1) > 0.01:
            monitor.warn(
                f"{sent.stream.name}: is sent and played at its own "
                f"{float(sent.coded_format.fps):.5g} fps, not at the source's {float(fps):.5g}"
            )
        timed, fps = describe_delivery(delivery.timeline, sent.span, frozen), sent.coded_format.fps
        durations += timed.waits(fps)
    seen = playback(
        frozen,
        scores.is_damaged,
        scores.psnr_y,
        fps,
        damaged_is_estimate=False,
        durations=durations,
    )
    conceals = delivery.decodable is None
    timing = timing_of(aligned.stopwatch, sent.count, decoded.loop) if conceals else None
    return Trial(frames, scores.by_comparison, seen, concealment, timed, timing)
