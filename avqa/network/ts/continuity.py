"""Following the continuity counters through datagrams, and putting those in order by them."""

from collections import deque
from collections.abc import Iterable, Iterator
from itertools import islice
from operator import ne
from typing import NamedTuple

from avqa.network.ts.demux import AFTER_CLOCK
from avqa.network.ts.grid import NULL_PID, TS_BYTES, join

WINDOW = 16
"""Datagrams are put in order within so many."""

_UNDONE = 3  # An early datagram may fit by chance, which shows only some datagrams later.


class _State(NamedTuple):
    rest: bytes
    last: dict[int, tuple[int, bytes, int, int]]
    """For each PID: its counter, the packets and the offset where that was, and the datagram."""


class Step(NamedTuple):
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


START = _State(b"", {})


class _Taken(NamedTuple):
    arrival: int
    data: bytes
    before: _State
    ordinal: int
    found: Step | None


def in_order(
    datagrams: Iterable[bytes], step: int, may_move: bool
) -> Iterator[tuple[int, int, Step | None]]:
    """Each one's place as it came and as it was sent, and unless it is a repeat, what it shows."""
    arrivals, state, count = enumerate(datagrams), START, 0
    window, taken = deque(islice(arrivals, 2 * WINDOW)), deque[_Taken]()
    settled = 0  # So many of the next ones are not moved again.
    while window:
        found, data = follow(state, window[0][1], step, count), window[0][1]
        # A repeat with one packet of each PID fits, but so does each datagram of null packets.
        is_odd = found.is_break or (
            taken and taken[-1].data == data and found.state.last != state.last
        )
        if twin := next((each for each in taken if each.data == data), None) if is_odd else None:
            taken.append(_Taken(window.popleft()[0], data, state, twin.ordinal, None))
        else:
            if may_move and not settled and (found.is_break or not count):
                depth, window = _mended(state, taken, window, step)
                for _ in range(depth):
                    _, _, state, count, _ = taken.pop()
                found, settled = follow(state, window[0][1], step, count), depth + 1
            taken.append(_Taken(*window.popleft(), state, count, found))
            state, count, settled = found.state, count + 1, max(settled - 1, 0)
        window.extend(islice(arrivals, len(window) < 2 * WINDOW))
        if len(taken) > 4 * WINDOW:
            arrival, _, _, ordinal, shown = taken.popleft()
            yield arrival, ordinal, shown
    yield from ((each.arrival, each.ordinal, each.found) for each in taken)


def _mended(
    state: _State, taken: deque[_Taken], window: deque[tuple[int, bytes]], step: int
) -> tuple[int, deque[tuple[int, bytes]]]:
    """How many of the `taken` to put back, and the best order of those and the window."""
    order = list(window)
    if len(_faults(state, order[: WINDOW + 2], step)) < 2:  # A mere loss.
        return 0, window
    for depth in range(min(_UNDONE, len(taken)) + 1):
        if depth:
            if not (last := taken[-depth]).found:
                break
            state, order = last.before, [(last.arrival, last.data), *order]
        if list(best := _best_order(state, order, step)) != order:
            return depth, best
    return 0, window


def follow(state: _State, datagram: bytes, step: int, ordinal: int = 0) -> Step:
    packets, rest, dropped = join(state.rest, datagram, step)
    last, jumps, has_uncounted, has_newcomer = state.last.copy(), [], False, False
    for at in range(0, len(packets), TS_BYTES):
        high, low, control = packets[at + 1 : at + 4]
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
            may_jump = control & 0x20 and packets[at + 4] and packets[at + 5] & 0x80
            if not (may_jump or (missing == 15 and ours == theirs)):
                jumps.append((seen[3], missing))
        elif not seen:
            has_newcomer |= control & 15 > 0
        if control >= 0:
            last[pid] = control, packets, at, ordinal
    return Step(_State(rest, last), jumps, dropped, has_uncounted, has_newcomer)


def _best_order(
    state: _State, window: list[tuple[int, bytes]], step: int
) -> deque[tuple[int, bytes]]:
    """One datagram in sixteen fits by chance, so an order must make the whole window fit better.

    Only its first half is moved, so that the hole which a wrong move leaves is seen.
    """

    def fitting(now: _State, rest: list[tuple[int, bytes]]) -> Iterator[int]:
        near = islice(enumerate(rest), max(len(rest) - len(window) + WINDOW, 0))
        return (at for at, (_, data) in near if not follow(now, data, step).is_break)

    before = _faults(state, window, step)
    orders = [[*window[1::-1], *window[2:]]]
    for first in fitting(state, window):
        rest = window[:first] + window[first + 1 :]
        orders.append([window[first], *rest])
        if first == 1:
            orders += [[*window[1:at], window[0], *window[at:]] for at in range(3, WINDOW + 1)]
        chain, now = [window[first]], follow(state, window[first][1], step).state
        # Only the start of a chain is taken, as a true loss may lie further on.
        while rest and (at := next(fitting(now, rest), None)) is not None:
            chain.append(rest.pop(at))
            now = follow(now, chain[-1][1], step).state
            if at == 0 and len(chain) > 2 and chain + rest not in orders:
                orders.append(chain + rest)
    better = [
        (len(left), sum(map(ne, order, window)), order)
        for order in orders
        if {*(left := _faults(state, order, step))} <= {*before}
        and len(before) - len(left) >= (3 if left and order != orders[0] else 2)
    ]
    return deque(min(better)[-1] if better else window)


def _faults(state: _State, order: list[tuple[int, bytes]], step: int) -> list[int]:
    """For each counter that jumps and each cut that does not fit, its datagram."""
    now, indices, known = state, list[int](), set[bytes]()
    for index, datagram in order:
        found = follow(now, datagram, step)
        if not (found.is_break and datagram in known):
            now = found.state
            indices += [index] * (len(found.jumps) + bool(found.dropped))
        known.add(datagram)
    return indices
