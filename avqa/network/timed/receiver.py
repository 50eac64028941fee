"""The receiver: finding gaps, asking for packets as libwebrtc does, and repairing from FEC.

It is told of each datagram when that is sent, with the time at which it will arrive. So most
packets need no event of their own. It acts only on what has arrived by the clock.
"""

from array import array
from collections import defaultdict
from collections.abc import Callable

from avqa.network.timed.clock import NEVER, Clock
from avqa.network.timed.fec import Block
from avqa.network.timed.plan import Plan

MEDIA, REPAIR, RESEND = range(3)
"""The kinds of datagram."""

_MOST_WANTED = 1000


class Receiver:
    """`ask` sends a request for a packet."""

    def __init__(self, plan: Plan, clock: Clock, ask: Callable[[int], None]) -> None:
        self._plan, self._clock, self._ask = plan, clock, ask
        self._checked = 0  # The packets before this one have been looked at for gaps.
        self._last_arrival = 0
        self._wanted: dict[int, int] = {}  # The requests that are left for each packet.
        self._asked: dict[int, int] = {}  # When the answer to the last one should arrive.
        self._blocks = defaultdict[int, list[Block]](list)  # Those that a packet is missing from.
        self.transit = plan.route.delay
        """The delay, with the wait in the queue that the last datagram of note had."""
        self.due, self.arrived, self.means = array("q"), array("q"), array("b")
        """By packet. The means is the kind of the datagram that first gave it."""
        self.on_packet: Callable[[int], None] | None = None
        self.on_overflow: Callable[[], None] | None = None

    @property
    def round_trip(self) -> int:
        return self.transit + self._plan.route.delay

    def awaited(self, packet: int) -> int:
        """Until when a resend or a repair packet was to be expected for it."""
        return max([self._asked.get(packet, 0), *(b.awaited for b in self._blocks.get(packet, ()))])

    def media(self, packet: int, arrival: int) -> None:
        """They are sent in order. Only one that comes before its predecessor can show a gap."""
        self.arrived.append(arrival)
        self.means.append(MEDIA)
        if arrival < self._last_arrival and self._plan.resends:
            self._clock.at(arrival, self._find_gap, (packet, arrival - self._clock.now))
        self._last_arrival = arrival
        if self.on_packet and arrival != NEVER:
            self._clock.at(arrival, self.on_packet, packet)

    def resend(self, packet: int, arrival: int) -> None:
        if arrival != NEVER:
            self._clock.at(arrival, self._take_resend, (packet, arrival - self._clock.now))

    def repair(self, block: Block, arrival: int) -> None:
        members = block.members
        block.arrivals.append(arrival)
        block.awaited = self._clock.now + self.transit
        latest = max(self.arrived[members.start : members.stop : members.step])
        if arrival < latest:
            self._clock.at(arrival, self._restore, block)
        elif latest == NEVER:
            self._wait_for([packet for packet in members if self.arrived[packet] == NEVER], block)

    def _wait_for(self, missing: list[int], block: Block) -> None:
        for packet in missing:
            if block not in self._blocks[packet]:
                self._blocks[packet].append(block)

    def _restore(self, block: Block) -> None:
        now, arrived = self._clock.now, self.arrived
        missing = [packet for packet in block.members if arrived[packet] > now]
        if len(missing) <= sum(time <= now for time in block.arrivals):
            self._keep(missing, REPAIR)
            return
        self._wait_for(missing, block)
        if (straggler := min(arrived[packet] for packet in missing)) != NEVER:
            self._clock.at(straggler, self._restore, block)

    def _keep(self, packets: list[int], means: int) -> None:
        for packet in packets:
            self.arrived[packet], self.means[packet] = self._clock.now, means
        for packet in packets:
            if self.on_packet:
                self.on_packet(packet)
            for block in self._blocks.pop(packet, ()):
                self._restore(block)

    def _measure(self, transit: int) -> None:
        route = self._plan.route
        self.transit = max(route.delay, transit - route.jitter)

    def _take_resend(self, event: tuple[int, int]) -> None:
        packet, transit = event
        self._measure(transit)
        if self.arrived[packet] > self._clock.now:
            self._keep([packet], RESEND)

    def _find_gap(self, event: tuple[int, int]) -> None:
        packet, transit = event
        self._measure(transit)
        now, arrived = self._clock.now, self.arrived
        absent = [other for other in range(self._checked, packet) if arrived[other] > now]
        self._checked = max(self._checked, packet + 1)
        if len(self._wanted) + len(absent) > _MOST_WANTED and self.on_overflow:
            self._wanted.clear()
            self.on_overflow()
            return
        for other in absent:
            self._wanted[other] = self._plan.resends
            self._request(other)

    def _request(self, packet: int) -> None:
        now, tick, round_trip = self._clock.now, self._plan.request_tick, self.round_trip
        self._ask(packet)
        self._asked[packet] = now + round_trip
        self._wanted[packet] -= 1
        self._clock.timer(-(-(now + max(round_trip, 1)) // tick) * tick, self._repeat, packet)

    def _repeat(self, packet: int) -> None:
        now = self._clock.now
        if self._wanted.get(packet) and now < self.arrived[packet] and now < self.due[packet]:
            self._request(packet)
        else:
            self._wanted.pop(packet, None)
