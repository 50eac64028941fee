"""Numbering the datagrams of a transport stream without RTP, by its continuity counters."""

from bisect import bisect_right
from collections import Counter, deque
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from operator import ne
from typing import NamedTuple

import numpy as np

from avqa.bitstream.index import Table
from avqa.network.capture.flows import Flow, Store
from avqa.network.ts.demux import AFTER_CLOCK
from avqa.network.ts.grid import NULL_PID, TS_BYTES, join, step_in

WINDOW = 16
"""Datagrams are put in order within so many."""

_SAMPLE = 200
_BURST = 6  # A longer one is believed only if the arrivals pause for it.


class _State(NamedTuple):
    rest: bytes
    last: dict[int, tuple[int, bytes, int, int]]
    """For each PID: its counter, the packets and the offset where that was, and the datagram."""


class _Step(NamedTuple):
    state: _State
    jumps: list[tuple[int, int]]
    """For each PID that lacks packets: the datagram in which it came last, and how many."""
    dropped: int
    has_uncounted: bool
    has_newcomer: bool
    """Whether a PID comes for the first time, and not with the counter that muxers start at."""

    @property
    def is_break(self) -> bool:
        return bool(self.jumps or self.dropped)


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
    steps = Counter(step_in(p) for p in sample if len(p) >= 3 * TS_BYTES or step_in(p))
    step, count = steps.most_common(1)[0] if steps else (None, 0)
    return step if count > 0.8 * steps.total() and count > 0.2 * len(sample) else None


def number_datagrams(flow: Flow, store: Store, step: int) -> None:
    """Fill in each row's `sequence`: repeats share a number, and losses leave gaps."""
    rows, state = flow.rows, _State(b"", {})
    flow.counts_losses = _is_counting(islice(store.payloads(rows), _SAMPLE), step)
    arrivals, window = enumerate(store.payloads(rows)), deque[tuple[int, bytes]]()
    recent, holes = deque[tuple[bytes, int]](maxlen=4 * WINDOW), list[_Hole]()
    ordinals, count, newest_pid, has_uncounted = np.empty(len(rows), np.int64), 0, 0, False
    window.extend(islice(arrivals, 2 * WINDOW))
    while window:
        found = _follow(state, window[0][1], step, count)
        data, earlier = window[0][1], None
        # A repeat with one packet of each PID fits, but so does each datagram of null packets.
        if found.is_break or (recent and recent[-1][0] == data and found.state.last != state.last):
            earlier = next((ordinal for known, ordinal in recent if known == data), None)
        if earlier is None:
            if flow.counts_losses and (found.is_break or not count):
                window = _best_order(state, list(window), step)
                found = _follow(state, window[0][1], step, count)
                if count:
                    _add_to_holes(holes, found, count, max(window[0][0], 1), step)
            newest_pid = count if found.has_newcomer else newest_pid
            state, has_uncounted = found.state, has_uncounted or found.has_uncounted
            recent.append((window[0][1], count))
            count += 1
        ordinals[window.popleft()[0]] = count - 1 if earlier is None else earlier
        window.extend(islice(arrivals, 1))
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


def _follow(state: _State, datagram: bytes, step: int, ordinal: int = 0) -> _Step:
    packets, rest, dropped = join(state.rest, datagram, step)
    last, jumps, has_uncounted, has_newcomer = state.last.copy(), [], False, False
    for at in range(0, len(packets), TS_BYTES):
        high, low, control, extra, flags = packets[at + 1 : at + 6]
        pid = (high << 8 | low) & NULL_PID
        if pid == NULL_PID or not control & 0x10:
            has_uncounted = True
            continue
        seen = last.get(pid)
        if high & 0x80:  # Its counter may be wrong.
            control = seen[0] + 1 if seen else -1
        elif seen and (missing := (control - seen[0] - 1) & 15):
            ours, theirs = (
                p[i + AFTER_CLOCK : i + TS_BYTES] for p, i in ((packets, at), seen[1:3])
            )
            may_jump = control & 0x20 and extra and flags & 0x80
            if not (may_jump or (missing == 15 and ours == theirs)):
                jumps.append((seen[3], missing))
        elif not seen:
            has_newcomer |= control & 15 > 0
        if control >= 0:
            last[pid] = control, packets, at, ordinal
    return _Step(_State(rest, last), jumps, dropped, has_uncounted, has_newcomer)


def _is_counting(datagrams: Iterator[bytes], step: int) -> bool:
    """Some muxers leave the counters at 0."""
    state, stuck, count = _State(b"", {}), 0, 0
    for datagram in datagrams:
        state, jumps, *_ = _follow(state, datagram, step)
        stuck, count = stuck + sum(missing == 15 for _, missing in jumps), count + 1
    return stuck <= count / 2


def _best_order(
    state: _State, window: list[tuple[int, bytes]], step: int
) -> deque[tuple[int, bytes]]:
    """One datagram in sixteen fits by chance, so an order must make the whole window fit better.

    Only its first half is moved, so that the hole which a wrong move leaves is seen.
    """

    def faults(order: list[tuple[int, bytes]]) -> list[int]:
        """For each counter that jumps and each cut that does not fit, its datagram."""
        now, indices, known = state, list[int](), set[bytes]()
        for index, datagram in order:
            found = _follow(now, datagram, step)
            if not (found.is_break and datagram in known):
                now = found.state
                indices += [index] * (len(found.jumps) + bool(found.dropped))
            known.add(datagram)
        return indices

    def fitting(now: _State, rest: list[tuple[int, bytes]]) -> Iterator[int]:
        near = islice(enumerate(rest), max(len(rest) - len(window) + WINDOW, 0))
        return (at for at, (_, data) in near if not _follow(now, data, step).is_break)

    orders = [[*window[1::-1], *window[2:]]]
    for first in fitting(state, window):
        rest = window[:first] + window[first + 1 :]
        orders.append([window[first], *rest])
        if first == 1:
            orders += [[*window[1:at], window[0], *window[at:]] for at in range(3, WINDOW + 1)]
        chain, now = [window[first]], _follow(state, window[first][1], step).state
        # Only the start of a chain is taken, as a true loss may lie further on.
        while rest and (at := next(fitting(now, rest), None)) is not None:
            chain.append(rest.pop(at))
            now = _follow(now, chain[-1][1], step).state
            if at == 0 and len(chain) > 2 and chain + rest not in orders:
                orders.append(chain + rest)
    before = faults(window)
    better = [
        (len(left), sum(map(ne, order, window)), order)
        for order in (orders if len(before) > 1 else ())
        if {*(left := faults(order))} <= {*before}
        and len(before) - len(left) >= (3 if left and order != orders[0] else 2)
    ]
    return deque(min(better)[-1] if better else window)


def _add_to_holes(holes: list[_Hole], found: _Step, ordinal: int, arrival: int, step: int) -> None:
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
