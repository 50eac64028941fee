"""The sender: repair packets, the pacer, and its answers to requests."""

import struct
from array import array
from collections import deque
from collections.abc import Callable
from itertools import islice, repeat
from typing import Any

import numpy as np

from avqa.network.timed.clock import MILLISECOND, NEVER, Clock, sending_time
from avqa.network.timed.fec import Block, protector_for
from avqa.network.timed.plan import Plan
from avqa.network.timed.receiver import MEDIA, REPAIR, RESEND, Receiver
from avqa.network.timed.route import ORDINARY, Wire

DATAGRAM = np.dtype([(name, "i8") for name in ("kind", "packet", "bytes", "sent", "arrived")])
"""A repair packet's `packet` is -1. `bytes` are with all headers."""

_ROW = struct.Struct("=5q").pack
_KEY_FRAME_SPACING = 300 * MILLISECOND

Datagram = tuple[int, Any, int, int]
"""Its kind, its packet's number or its block, its size and its treatment."""


class Sender:
    def __init__(
        self, plan: Plan, pacer_rate: int | None, clock: Clock, wire: Wire, receiver: Receiver
    ) -> None:
        self._plan, self._clock, self._wire = plan, clock, wire
        self._tell: tuple[Callable[[Any, int], None], ...] = (
            receiver.media,
            receiver.repair,
            receiver.resend,
        )
        self._protector = plan.fec and protector_for(plan.fec)
        self._sizes = array("i")
        self._resending: set[int] = set()  # Those that wait in the pacer.
        self._pacer_rate, self._is_pacing = pacer_rate or 0, False
        self._urgent, self._waiting = deque[Datagram](), deque[Datagram]()
        self._send: Callable[[Datagram], None] = self._enqueue if pacer_rate else self._transmit
        self._last_key_request = -NEVER
        self.owes_key_frame = False
        self.log = bytearray()
        """A `DATAGRAM` for each, in the order of sending."""

    def send_picture(self, sizes: list[int], treatments: list[int]) -> None:
        frame = range(len(self._sizes), len(self._sizes) + len(sizes))
        self._sizes.extend(sizes)
        media, done = zip(repeat(MEDIA), frame, sizes, treatments), frame.start
        for before, block in self._protector.among(frame) if self._protector else ():
            for datagram in islice(media, before - done):
                self._send(datagram)
            self._send_repair(block)
            done = before
        for datagram in media:
            self._send(datagram)

    def close(self) -> None:
        for _, block in self._protector.close(len(self._sizes)) if self._protector else ():
            self._send_repair(block)

    def _send_repair(self, block: Block) -> None:
        assert self._protector
        longest = max(self._sizes[block.members.start : block.members.stop : block.members.step])
        self._send((REPAIR, block, longest + self._protector.extra_bytes, ORDINARY))

    def take_request(self, packet: int) -> None:
        """libwebrtc also ignores one within a round trip of the last. Our receiver sends none so.

        On an exact clock, the least jitter would make that rule swallow requests that are due.
        """
        if packet not in self._resending:
            self._resending.add(packet)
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
        now = self._clock.now
        outcome = self._wire.forward(now, size, treatment)
        self._tell[kind](subject, NEVER if outcome < 0 else outcome)
        self.log += _ROW(kind, -1 if kind == REPAIR else subject, size, now, outcome)
        if kind == RESEND:
            self._resending.remove(subject)
