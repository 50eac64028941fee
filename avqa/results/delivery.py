"""What a delivery in time adds to a result."""

from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from avqa.network.timed.clock import MILLISECOND, NEVER, SECOND
from avqa.network.timed.route import DROPPED, QUEUE_DROPPED
from avqa.network.timed.session import Times
from avqa.network.timed.timeline import FATES, Timeline

Seconds = NDArray[np.float64]
"""From the first capture. NaN stands for never."""


@dataclass(frozen=True, eq=False)
class DeliveryFacts:
    """docs/results.md describes the fields."""

    datagrams: int
    dropped: int
    queue_dropped: int
    late: int
    recovered_fec: int
    recovered_retransmission: int
    keyframe_requests: int
    wire_bitrate: float
    frame_delay_ms: dict[str, float | None]
    frame_whole_ms: dict[str, float | None]
    captured_s: Seconds = field(repr=False)
    """For each of the source's frames, as are the next two."""
    whole_s: Seconds = field(repr=False)
    shown_s: Seconds = field(repr=False)

    def waits(self, fps: Fraction) -> NDArray[np.float64]:
        """By how many frame times each picture that is shown stays longer for a late successor."""
        delays_s = (self.shown_s - self.captured_s)[~np.isnan(self.shown_s)]
        return np.append(np.diff(delays_s) * float(fps), 0).round(6)


def describe_delivery(
    timeline: Timeline, frames: slice, frozen: NDArray[np.int64]
) -> DeliveryFacts:
    """For these `frames` of the stream, of which the `frozen` ones were not shown."""
    log, fates = timeline.log, np.bincount(timeline.fates, minlength=len(FATES)).tolist()
    captured, whole, shown = (
        times[frames].copy() for times in (timeline.captured, timeline.whole, timeline.shown)
    )
    shown[frozen] = NEVER
    return DeliveryFacts(
        datagrams=len(log.datagrams),
        dropped=int(np.count_nonzero(log.datagrams["arrived"] == DROPPED)),
        queue_dropped=int(np.count_nonzero(log.datagrams["arrived"] == QUEUE_DROPPED)),
        late=fates[FATES.index("late")],
        recovered_fec=fates[FATES.index("recovered_fec")],
        recovered_retransmission=fates[FATES.index("recovered_retransmission")],
        keyframe_requests=log.key_frame_requests,
        wire_bitrate=timeline.wire_rate,
        frame_delay_ms=_spread((shown - captured)[shown != NEVER]),
        frame_whole_ms=_spread((whole - captured)[whole != NEVER]),
        captured_s=_seconds(captured),
        whole_s=_seconds(whole),
        shown_s=_seconds(shown),
    )


def _spread(delays: Times) -> dict[str, float | None]:
    return {
        name: round(float(np.percentile(delays, rank)) / MILLISECOND, 3) if len(delays) else None
        for name, rank in (("p50", 50), ("p95", 95), ("max", 100))
    }


def _seconds(times: Times) -> Seconds:
    return np.where(times == NEVER, np.nan, times / SECOND)


def fate_columns(timeline: Timeline) -> dict[str, NDArray[Any]]:
    """For packets.csv."""
    return {
        "sent_s": _seconds(timeline.originals["sent"]),
        "arrived_s": _seconds(timeline.log.arrived),
        "fate": np.array(FATES, "S")[timeline.fates],
    }
