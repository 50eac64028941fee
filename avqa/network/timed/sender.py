"""The sender: repair packets, the pacer, and its answers to requests."""

from array import array
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np

from avqa.network.timed.clock import MILLISECOND, NEVER, Clock, sending_time
from avqa.network.timed.fec import protector_for
from avqa.network.timed.plan import Plan
from avqa.network.timed.receiver import MEDIA, REPAIR, RESEND, Receiver
from avqa.network.timed.route import ORDINARY, Wire

DATAGRAM = np.dtype([(name, "i8") for name in ("kind", "packet", "bytes", "sent", "arrived")])
"""A repair packet's `packet` is -1. `bytes` are with all headers."""

_KEY_FRAME_SPACING = 300 * MILLISECOND

Datagram = tuple[int, Any, int, int]
"""Its kind, its packet's number or its block, its size and its treatment."""


class Sender:
    def __init__(
        self, plan: Plan, pacer_rate: int | None, clock: Clock, wire: Wire, receiver: Receiver
    ) -> None:
        self._plan, self._clock, self._wire, self._receiver = plan, clock, wire, receiver
        self._protector = plan.fec and protector_for(plan.fec)
        self._sizes = array("i")
        self._resent: dict[int, int] = {}  # When, or `NEVER` while it waits in the pacer.
        self._pacer_rate, self._is_pacing = pacer_rate or 0, False
        self._urgent, self._waiting = deque[Datagram](), deque[Datagram]()
        self._send: Callable[[Datagram], None] = self._enqueue if pacer_rate else self._transmit
        self._last_key_request = -NEVER
        self.owes_key_frame = False
        self.log = array("q")
        """A `DATAGRAM` for each, in the order of sending."""

    def send_picture(self, sizes: list[int], treatments: list[int]) -> None:
        packet, left = len(self._sizes), len(sizes)
        self._sizes.extend(sizes)
        send, protector, blocks = self._send, self._protector, self._receiver.blocks
        for size, treatment in zip(sizes, treatments, strict=True):
            send((MEDIA, packet, size, treatment))
            if protector:
                blocks[packet], following = protector.add(packet, size, left)
                for block in following:
                    send((REPAIR, block, block.size, ORDINARY))
            packet, left = packet + 1, left - 1

    def close(self) -> None:
        for block in self._protector.close() if self._protector else ():
            self._send((REPAIR, block, block.size, ORDINARY))

    def take_request(self, request: tuple[int, int]) -> None:
        """As libwebrtc, it does not resend a packet twice within a round trip."""
        packet, round_trip = request
        if self._resent.get(packet, -NEVER) + round_trip <= self._clock.now:
            self._resent[packet] = NEVER
            self._send((RESEND, packet, self._sizes[packet] + self._plan.resend_bytes, ORDINARY))

    def take_key_request(self, _: object) -> None:
        if self._clock.now >= self._last_key_request + _KEY_FRAME_SPACING:
            self._last_key_request, self.owes_key_frame = self._clock.now, True

    def _enqueue(self, datagram: Datagram) -> None:
        (self._urgent if datagram[0] == RESEND else self._waiting).append(datagram)
        if not self._is_pacing:
            self._pace(None)

    def _pace(self, _: object) -> None:
        queue = self._urgent or self._waiting
        self._is_pacing = bool(queue)
        if queue:
            self._transmit(datagram := queue.popleft())
            free = self._clock.now + sending_time(datagram[2], self._pacer_rate)
            self._clock.at(free, self._pace, None)

    def _transmit(self, datagram: Datagram) -> None:
        kind, subject, size, treatment = datagram
        now, packet = self._clock.now, subject
        arrival = self._wire.forward(now, size, treatment)
        if kind == REPAIR:
            subject.awaited, packet = now + self._receiver.transit, -1
        elif kind == RESEND:
            self._resent[packet] = now
        self.log.extend((kind, packet, size, now, arrival))
        if arrival >= 0:
            self._clock.at(arrival, self._receiver.take, (kind, subject, now))
