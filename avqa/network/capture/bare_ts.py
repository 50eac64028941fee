"""Numbering the datagrams of a transport stream without RTP, by its continuity counters."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from avqa.bitstream.index import Table
from avqa.network.capture.flows import Flow, Store
from avqa.network.ts.continuity import START, Step, follow, in_order
from avqa.network.ts.grid import TS_BYTES, step_in

_SAMPLE = 200
_BURST = 6  # A longer one is believed only if the arrivals pause for it.


@dataclass
class _Hole:
    before: int
    arrival: int
    bytes: int
    """As far as the counters tell, which go round after 16 packets."""
    is_plain: bool = True
    """Whether no jump of a counter could as well belong to another hole."""


def step_of(payloads: Iterator[bytes]) -> int | None:
    """The step between TS packets, if most of the first payloads hold such."""
    sample = [payload for payload in islice(payloads, _SAMPLE) if payload]
    steps = Counter(found for p in sample if (found := step_in(p)) or len(p) >= 3 * TS_BYTES)
    step, count = steps.most_common(1)[0] if steps else (None, 0)
    return step if count > 0.8 * steps.total() and count > 0.2 * len(sample) else None


def number_datagrams(flow: Flow, store: Store, step: int) -> None:
    """Fill in each row's `sequence`: repeats share a number, and losses leave gaps."""
    rows, holes, count, state = flow.rows, list[_Hole](), 0, START
    flow.counts_losses = _is_counting(islice(store.payloads(rows), _SAMPLE), step)
    ordinals, newest_pid, has_uncounted = np.empty(len(rows), np.int64), 0, False
    for arrival, ordinal, found in in_order(store.payloads(rows), step, flow.counts_losses):
        ordinals[arrival] = ordinal
        if found:
            if ordinal and flow.counts_losses and found.is_break:
                _add_to_holes(holes, found, ordinal, max(arrival, 1), step)
            newest_pid = ordinal if found.has_newcomer else newest_pid
            state, count, has_uncounted = (
                found.state,
                count + 1,
                has_uncounted or found.has_uncounted,
            )
    oldest_pid = min((seen[3] for seen in state.last.values()), default=0)
    for hole in holes:
        hole.is_plain &= not has_uncounted and newest_pid < hole.before <= oldest_pid
    lost = np.zeros(count, np.int64)
    for hole, (datagrams, is_exact) in zip(holes, _lengths(holes, rows, step), strict=True):
        lost[hole.before] = datagrams
        flow.lost_is_estimate |= not is_exact
    rows["sequence"] = ordinals + np.cumsum(lost)[ordinals]


def _lengths(holes: list[_Hole], rows: Table, step: int) -> Iterator[tuple[int, bool]]:
    """For each hole: how many datagrams it took, and whether that is sure.

    Where they have one size, the place at which they cut through packets tells. Else the count of
    packets does, if all of them were counted.
    """
    size, usual_s = int(rows["bytes"].max()), np.ptp(rows["time_s"]) / len(rows)
    is_regular = (rows["bytes"][1:-1] == size).all()
    for hole in holes:
        period = step if size % step else 16 * step * hole.is_plain
        around = rows["time_s"][hole.arrival - 1 : hole.arrival + 1]
        most = max(_BURST, min(2 * np.ptp(around) / usual_s, 47) if usual_s else 0)
        counts = range(1, int(most) + 1) if period and is_regular else ()
        exact = next((n for n in counts if not (n * size - hole.bytes) % period), None)
        yield exact or max(round(hole.bytes / size + 0.3), 1), exact is not None


def _is_counting(datagrams: Iterator[bytes], step: int) -> bool:
    """Some muxers leave the counters at 0."""
    state, stuck, count = START, 0, 0
    for datagram in datagrams:
        state, jumps, *_ = follow(state, datagram, step)
        stuck, count = stuck + sum(missing == 15 for _, missing in jumps), count + 1
    return stuck <= count / 2


def _add_to_holes(holes: list[_Hole], found: Step, ordinal: int, arrival: int, step: int) -> None:
    """A PID that is seldom sent shows a hole long after it."""
    if found.dropped:
        holes.append(_Hole(ordinal, arrival, -found.dropped))
    for since, missing in sorted(found.jumps, reverse=True):
        first = bisect_right(holes, min(since, ordinal - 1), key=lambda hole: hole.before)
        if first == len(holes):
            holes.append(_Hole(ordinal, arrival, 0))
        candidates = holes[first:]
        min(candidates, key=lambda hole: (hole.bytes // step % 7 == 0, hole.bytes)).bytes += (
            missing * step
        )
        for hole in candidates:
            hole.is_plain &= len(candidates) == 1
