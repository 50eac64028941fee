"""Numbering the packets of an RTP flow across wraps and restarts (RFC 3550, A.1)."""

from array import array
from dataclasses import dataclass
from typing import Any

import numpy as np

from avqa.bitstream.index import Table
from avqa.network.capture.flows import STRAY, Flow
from avqa.support.counters import wrapped

MOST_DROPOUT, MOST_MISORDER = 3000, 100
RUN_SPACING = 1 << 40
"""Until `join_runs`, the numbers after each restart lie so far apart, to leave room for repairs."""


def steps_of(counters: Table) -> Table:
    """From each value of an unsigned counter to the next."""
    steps: Table = np.diff(counters).view(f"i{counters.itemsize}").astype(np.int64)
    return steps


def counts_up(rows: Table) -> bool:
    """One UDP datagram in four starts like RTP, but only RTP counts up."""
    steps = np.diff(np.unique(rows["sent_number"]))
    return len(steps) > 0 and bool(np.median(steps) <= 10)


def number_packets(flow: Flow) -> None:
    """Fill in each row's `sequence`, and flag the stray ones."""
    rows, is_apart = flow.rows, _counts_apart(flow.rows)
    shared = rows[~is_apart] if is_apart.any() else rows
    steps = steps_of(shared["sent_number"])
    if ((steps > 0) & (steps <= MOST_DROPOUT)).all():
        numbers = np.cumsum(np.concatenate(([int(shared["sent_number"][0])], steps)))
    else:
        numbers, is_stray = _Counter(shared).numbers()
        rows["flags"][np.flatnonzero(~is_apart)[is_stray]] |= STRAY
    rows["sequence"][~is_apart] = numbers
    rows["flags"][is_apart] |= STRAY


def run_of(numbers: Any) -> Any:
    return (numbers + RUN_SPACING // 2) // RUN_SPACING


def join_runs(flow: Flow) -> None:
    """Let the numbers go on across each restart, and list those at which one comes."""
    if not (count := int(run_of(flow.rows["sequence"].max()))):
        return
    tables = (flow.rows, *flow.repaired.values())
    lowest, highest = np.full(count + 1, 2**62), np.full(count + 1, -(2**62))
    for numbers in (table["sequence"][table["flags"] & STRAY == 0] for table in tables):
        np.minimum.at(lowest, run_of(numbers), numbers)
        np.maximum.at(highest, run_of(numbers), numbers)
    starts = lowest[0] + np.concatenate(([0], np.cumsum(highest - lowest + 1)[:-1]))
    for table in tables:
        table["sequence"] += (starts - lowest)[run_of(table["sequence"])]
    flow.restarts = starts[1:].tolist()


def _counts_apart(rows: Table) -> Table:
    """The packets of payload types that have a counter of their own, against the RFC."""
    types, numbers = rows["payload_type"], rows["sent_number"]
    is_main = types == np.bincount(types, rows["bytes"]).argmax()
    is_apart = np.zeros(len(rows), bool)
    for type in np.unique(types[~is_main]).tolist():
        switches = np.flatnonzero(is_main[:-1] & (types[1:] == type)) + 1
        votes = []
        for at in switches[:: len(switches) // 50 + 1].tolist():
            around = slice(max(at - 2 * MOST_MISORDER, 0), at + 2 * MOST_MISORDER)
            is_far = abs(wrapped(int(numbers[at]) - int(numbers[at - 1]))) > MOST_MISORDER
            votes.append(is_far or numbers[at] in numbers[around][is_main[around]])
        if len(votes) > 1 and np.mean(votes) > 0.5:
            is_apart |= types == type
    return is_apart


@dataclass
class _Run:
    """The packets from one restart to the next."""

    index: int
    lowest: int
    highest: int
    first: int
    top: int
    """The packet with the highest number."""


class _Counter:
    def __init__(self, rows: Table) -> None:
        self._rows = rows
        self._sent = np.ascontiguousarray(rows["sent_number"]).data
        self._ticks = np.cumsum(np.concatenate(([0], steps_of(rows["timestamp"])))).data
        self._identities = (
            rows["timestamp"] ^ rows["bytes"] ^ rows["check"].astype("u4") << 16
        ).data
        self._numbers, self._owners = array("q"), array("i")
        self._latest = array("q", [0]) * 2**16  # For each number as it was sent, its packet.
        self._run_count = 0
        self._run = self._other = self._restart(0)
        self._cleared = 0

    def numbers(self) -> tuple[Table, Table]:
        """Each packet's number, and whether it is stray."""
        for at, sent in enumerate(self._sent):
            step = 1 if (sent - self._run.highest) & 0xFFFF == 1 else self._step(at)
            run = self._run
            self._numbers.append(number := run.highest + (step or 0))
            self._owners.append(-1 if step is None else run.index)
            if step is not None:
                self._latest[sent] = at
                if step > 0:
                    run.highest, run.top = number, at
                elif number < run.lowest:
                    run.lowest = number
        owners = np.frombuffer(self._owners, np.int32)
        numbers = np.frombuffer(self._numbers, np.int64) + owners.astype(np.int64) * RUN_SPACING
        return np.where(owners < 0, self._rows["sent_number"], numbers), owners < 0

    def _restart(self, at: int) -> _Run:
        self._run_count += 1
        return _Run(self._run_count - 1, self._sent[at], self._sent[at], at, at)

    def _step(self, at: int) -> int | None:
        """How far the packet is ahead of the highest of its run, which becomes the current one."""
        if not at:
            return 0

        def distances(run: _Run) -> tuple[int, int]:
            ticks = wrapped(self._ticks[at] - self._ticks[run.top], 32)
            return abs(wrapped(self._sent[at] - run.highest)), abs(ticks)

        # Packets from before and after a restart can overtake each other.
        number = self._run.highest + wrapped(self._sent[at] - self._run.highest)
        is_within = self._run.lowest <= number <= self._run.highest
        if self._other is not self._run and not (is_within and not self._clashes(at, number)):
            here, there = distances(self._run), distances(self._other)
            if there[0] < min(here[0], MOST_MISORDER) and there[1] <= here[1]:
                self._run, self._other = self._other, self._run
        step: int = wrapped(self._sent[at] - self._run.highest)
        if 0 < step <= MOST_DROPOUT or (step <= 0 and self._is_late(at, step)):
            return step
        if self._is_outage(at, step % 2**16):
            return step % 2**16
        if step and not self._is_confirmed(at):
            return None
        self._run, self._other = self._restart(at), self._run
        return 0

    def _clashes(self, at: int, number: int) -> bool | None:
        """Whether another packet of the run has had the number. None if none has."""
        known = self._latest[number & 0xFFFF]
        if self._numbers[known] != number or self._owners[known] != self._run.index:
            return None
        return bool(self._identities[known] != self._identities[at])

    def _is_late(self, at: int, step: int) -> bool:
        """Whether it is a repeat or fills a hole, and those that follow it do too."""
        run, number = self._run, self._run.highest + step
        if (clashes := self._clashes(at, number)) is not None:
            return not clashes
        if step < -MOST_MISORDER and (
            number < run.lowest - MOST_MISORDER or self._ticks[at] > self._ticks[run.top]
        ):
            return False
        if at > self._cleared:
            for later in range(at + 1, min(at + 2 * MOST_MISORDER, len(self._sent))):
                rise = wrapped(self._sent[later] - self._sent[later - 1])
                if abs(rise) > MOST_MISORDER or (number := number + rise) > run.highest:
                    break
                if self._clashes(later, number):
                    return False
                self._cleared = later
        return True

    def _is_outage(self, at: int, step: int) -> bool:
        """Whether both clocks have gone on as they would have for so many packets."""
        run = self._run
        if run.top == run.first or not step:
            return False
        share = step / (run.highest - self._numbers[run.first])
        for clock in (self._ticks, self._rows["time_s"]):
            expected = share * (clock[run.top] - clock[run.first])
            is_stopped = not expected and clock is not self._ticks
            if not (is_stopped or expected / 3 < clock[at] - clock[run.top] < 3 * expected):
                return False
        return True

    def _is_confirmed(self, at: int) -> bool:
        """Whether one of the next few goes on from this packet, rather than from those before."""
        for sent in self._sent[at + 1 : at + 5]:
            new, old = abs(wrapped(sent - self._sent[at])), wrapped(sent - self._run.highest)
            is_old = 0 < old <= new
            if 0 < new <= MOST_MISORDER and not is_old:
                return True
        return False
