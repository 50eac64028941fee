"""Saying how far a match by content can be trusted."""

from dataclasses import replace

import numpy as np

from avqa.align.content import SURE, ContentMatch
from avqa.align.repair import UNPLACED
from avqa.results.types import AlignmentFacts
from avqa.support.monitor import Monitor, plural
from avqa.video.frame import Video

_A_GUESS = 0.5


def with_confidence(
    facts: AlignmentFacts, match: ContentMatch, pictures: int, name: str, monitor: Monitor
) -> AlignmentFacts:
    """`facts`, with the confidence in the numbers of the first `pictures`."""
    confidence = match.confidence[:pictures]
    unsure = int(np.count_nonzero(confidence < SURE))
    if facts.method == "content" and unsure > pictures / 20:
        monitor.warn(
            f"{name}: {unsure:,} of {plural(pictures, 'picture')} would fit another frame nearly "
            "as well (a still scene, or heavy damage); stamps would settle it"
        )
    is_placed = match.numbers[:pictures] != UNPLACED
    mean = float((confidence * np.where(is_placed, match.likeness[:pictures], 1)).mean())
    facts = replace(facts, confidence=mean, unsure=unsure)
    return doubted(facts) if match.replayed or match.period else facts


def doubted(facts: AlignmentFacts) -> AlignmentFacts:
    """For a video that is known not to be a plain copy of its source."""
    return replace(facts, confidence=facts.confidence and min(facts.confidence, _A_GUESS))


def warn_of_loops(match: ContentMatch, source: Video, video: Video, monitor: Monitor) -> None:
    if match.replayed:
        monitor.warn(
            f"{video.name}: loops or rewinds: about {plural(match.replayed, 'picture')} show the "
            "source out of turn and were left out; to score them, cut the video into single "
            "passes, or loop the reference (ffmpeg -stream_loop) and give --overlap"
        )
    if match.period:
        monitor.warn(
            f"{source.name}: loops every {plural(match.period, 'frame')}, so the pictures cannot "
            "tell which pass they show, nor how many passes are missing; stamps would settle it"
        )
