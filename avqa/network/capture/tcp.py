"""Putting TCP segments in order, and taking the RTP packets out of them."""

import heapq
from collections import OrderedDict, deque
from collections.abc import Iterable, Iterator

from avqa.errors import AvqaError
from avqa.network.capture.framing import NO_RTP, Framer
from avqa.network.capture.ip import Datagram, Route, Segment
from avqa.network.capture.skipped import Skipped
from avqa.support.counters import wrapped

MOST_HELD_BYTES = 32 << 20
"""Of all connections. Past this, the segment that the longest queue waits for counts as absent."""

_MOST_CONNECTIONS = 256  # Of those that hold no RTP.
_FIRST_SEGMENTS = 32  # Where a connection's start was not captured, it is the lowest of so many.
_OVERHEAD_BYTES = 150


def with_tcp_opened(
    items: Iterable[Datagram | Segment], name: str, skipped: Skipped
) -> Iterator[Datagram]:
    """The datagrams, and in place of the segments, their RTP packets and their signalling."""
    connections, others, held = dict[Route, _Connection](), OrderedDict[Route, None](), 0
    for item in items:
        if isinstance(item, Datagram):
            yield item
            continue
        if not (item.data or item.opens):
            continue
        connection = connections.get(route := item.route)
        if connection and not connection.continues(item):
            held -= connection.held_bytes
            yield from connection.close()
            connection = None
        if connection and connection.framer.is_hopeless and not connection.held_bytes:
            skipped.harmless[NO_RTP] += len(item.data)
            continue
        connection = connections[route] = connection or _Connection(item, name, skipped)
        held -= connection.held_bytes
        yield from connection.add(item)
        held += connection.held_bytes
        while held > MOST_HELD_BYTES:
            longest = max(connections.values(), key=lambda each: each.held_bytes)
            held -= longest.held_bytes
            yield from longest.pass_hole()
            held += longest.held_bytes
        others[route] = None
        others.move_to_end(route)
        if len(others) > _MOST_CONNECTIONS:
            oldest = connections[others.popitem(last=False)[0]]
            held -= oldest.held_bytes
            yield from oldest.settle()
            held += oldest.held_bytes
            if not oldest.framer.has_rtp:
                held -= connections.pop(oldest.framer.route).held_bytes
                yield from oldest.close()
    for connection in connections.values():
        yield from connection.close()


class _Connection:
    """One direction of one."""

    def __init__(self, first: Segment, name: str, skipped: Skipped) -> None:
        self.framer = Framer(first.route, skipped)
        self.held_bytes = 0
        self._name, self._skipped = name, skipped
        self._first = first.sequence
        self._next, self._has_begun = first.sequence + first.opens, first.opens
        self._held: list[tuple[int, float, bytes]] = []
        self._absent, self._holes = 0, deque[range](maxlen=1000)

    def _place(self, segment: Segment) -> int:
        ahead: int = wrapped(segment.sequence + segment.opens - self._next, 32)
        return self._next + ahead

    def continues(self, segment: Segment) -> bool:
        """False if its ports have been used again."""
        if segment.opens:
            return segment.sequence == self._first
        return self._place(segment) > self._next - 8 * MOST_HELD_BYTES

    def add(self, segment: Segment) -> Iterator[Datagram]:
        place = self._place(segment)
        if place < self._next and self.framer.has_rtp and any(place in h for h in self._holes):
            raise AvqaError(
                f"{self._name}: a TCP segment comes over {MOST_HELD_BYTES >> 20} MB late, which is "
                "the limit; sort the capture by time (reordercap)"
            )
        heapq.heappush(self._held, (place, segment.time_s, segment.data))
        self.held_bytes += len(segment.data) + _OVERHEAD_BYTES
        if self._has_begun:
            yield from self._pass_on(segment.time_s)
        elif len(self._held) == _FIRST_SEGMENTS:
            yield from self.pass_hole()

    def settle(self) -> Iterator[Datagram]:
        """Find out whether what has come holds RTP."""
        if not self._has_begun:
            yield from self.pass_hole()
        yield from self.framer.read()

    def pass_hole(self) -> Iterator[Datagram]:
        place = self._held[0][0]
        if self._has_begun:
            self._absent += place - self._next
            self._holes.append(range(self._next, place))
            yield from self.framer.flush()
        self._next, self._has_begun = place, True
        yield from self._pass_on(-float("inf"))

    def _pass_on(self, now_s: float) -> Iterator[Datagram]:
        while self._held and self._held[0][0] <= self._next:
            place, time_s, data = heapq.heappop(self._held)
            self.held_bytes -= len(data) + _OVERHEAD_BYTES
            if new := data[self._next - place :]:
                self._next += len(new)
                yield from self.framer.add(new, now_s := max(now_s, time_s))
            elif data:
                self._skipped.harmless["TCP segment", "that came twice"] += 1

    def close(self) -> Iterator[Datagram]:
        while self._held:
            yield from self.pass_hole()
        yield from self.framer.flush()
        if self._absent and self.framer.has_rtp:
            words = "of TCP that the capture lacks, though the receiver may have had them"
            self._skipped.doubtful["byte", words] += self._absent
