"""The receiver: finding gaps, asking for packets as libwebrtc does, and repairing from FEC."""

from array import array
from collections.abc import Callable
from typing import Any

from avqa.network.timed.clock import NEVER, Clock
from avqa.network.timed.fec import Block
from avqa.network.timed.plan import Plan

MEDIA, REPAIR, RESEND = range(3)
"""The kinds of datagram."""

_MOST_WANTED = 1000


class Receiver:
    """`ask` sends a request with a packet's number and the round trip."""

    def __init__(self, plan: Plan, clock: Clock, ask: Callable[[tuple[int, int]], None]) -> None:
        self._plan, self._clock, self._ask = plan, clock, ask
        self._next = 0
        self._wanted: dict[int, int] = {}  # The requests that are left for each packet.
        self.transit = plan.route.delay
        """The smoothed time that datagrams take, with their wait in the queue."""
        self.blocks: dict[int, tuple[Block, ...]] = {}
        """Of each packet that has not come."""
        self.asked: dict[int, int] = {}
        """When the answer to the last request for a packet should arrive."""
        self.due, self.arrived, self.means = array("q"), array("q"), array("b")
        """By packet. The means is the kind of the datagram that first gave it."""
        self.on_packet: Callable[[int], None] | None = None
        self.on_overflow: Callable[[], None] | None = None

    @property
    def round_trip(self) -> int:
        return self.transit + self._plan.route.delay

    def expect(self, due: list[int]) -> None:
        """Make room for more packets, which are of no use after these times."""
        self.due.extend(due)
        self.arrived.extend([NEVER] * len(due))
        self.means.frombytes(bytes(len(due)))

    def take(self, datagram: tuple[int, Any, int]) -> None:
        kind, subject, sent = datagram
        self.transit += (self._clock.now - sent - self.transit) >> 3
        if kind == REPAIR:
            subject.repairs += 1
            if 0 < len(subject.missing) <= subject.repairs:
                self._keep(sorted(subject.missing), REPAIR)
            return
        if self.arrived[subject] == NEVER:
            self._keep([subject], kind)
        if subject > self._next and self._plan.resends:
            self._report_gap(range(self._next, subject))
        if subject >= self._next:
            self._next = subject + 1

    def _keep(self, packets: list[int], means: int) -> None:
        """And all that the repair packets at hand restore once these are there."""
        for packet in packets:
            if self.arrived[packet] != NEVER:
                continue
            self.arrived[packet], self.means[packet], means = self._clock.now, means, REPAIR
            if self._wanted:
                self._wanted.pop(packet, None)
            for block in self.blocks.pop(packet, ()):
                block.missing.discard(packet)
                if block.repairs and len(block.missing) <= block.repairs:
                    packets += block.missing
            if self.on_packet:
                self.on_packet(packet)

    def _report_gap(self, gap: range) -> None:
        absent = [packet for packet in gap if self.arrived[packet] == NEVER]
        if len(self._wanted) + len(absent) > _MOST_WANTED and self.on_overflow:
            self._wanted.clear()
            self.on_overflow()
            return
        for packet in absent:
            self._wanted[packet] = self._plan.resends
            self._request(packet)

    def _request(self, packet: int) -> None:
        now, tick, round_trip = self._clock.now, self._plan.request_tick, self.round_trip
        self._ask((packet, round_trip))
        self.asked[packet] = now + round_trip
        self._wanted[packet] -= 1
        self._clock.timer(-(-(now + max(round_trip, 1)) // tick) * tick, self._repeat, packet)

    def _repeat(self, packet: int) -> None:
        if self._wanted.get(packet) and self._clock.now < self.due[packet]:
            self._request(packet)
        else:
            self._wanted.pop(packet, None)
