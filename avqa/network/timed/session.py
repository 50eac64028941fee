"""A sender, a wire and a receiver on one clock, fed a picture at a time."""

from collections.abc import Callable
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from avqa.bitstream.index import Table
from avqa.network.timed.clock import NEVER, Clock, capture_time
from avqa.network.timed.key_frames import KeyFrameWatch
from avqa.network.timed.plan import Plan
from avqa.network.timed.receiver import MEDIA, Receiver
from avqa.network.timed.route import Wire
from avqa.network.timed.sender import DATAGRAM, Sender

Times = NDArray[np.int64]


class Outgoing(NamedTuple):
    """The packets that leave with one picture."""

    sizes: list[int]
    treatments: list[int]
    due: list[int]
    is_key: bool
    references: tuple[int, ...] = ()
    """The pictures that it needs. They matter only where key frames are asked for."""


class Log(NamedTuple):
    datagrams: Table
    """Of `DATAGRAM`."""
    arrived: Times
    """By packet: when the receiver first had it, however late, or `NEVER`."""
    means: NDArray[np.int8]
    """The kind of the datagram that gave it."""
    settled: Times
    """When it arrived, or else when nothing that could bring it was on its way any more."""
    key_frame_requests: int
    unanswered: int
    """The requests that reached the sender, and after which it was handed no key frame."""


class Session:
    def __init__(self, plan: Plan, wire: Wire, fps: Fraction, pacer_rate: int | None) -> None:
        self._plan, self._wire, self._clock = plan, wire, Clock()
        self._receiver = receiver = Receiver(plan, self._clock, self._ask_for_packet)
        self._sender = Sender(plan, pacer_rate, self._clock, wire, receiver)
        self._watch, self._unanswered = None, 0
        if plan.key_frame_wait != NEVER:
            self._watch = watch = KeyFrameWatch(
                plan.key_frame_wait,
                capture_time(1, fps) + 1,
                self._clock,
                receiver,
                self._ask_for_key,
            )
            receiver.on_packet, receiver.on_overflow = watch.take, watch.request

    def wants_key_frame(self, time: int) -> bool:
        """Let the clock run to the time at which the next picture is handed over."""
        self._clock.run(time)
        return self._sender.owes_key_frame

    def send(self, time: int, picture: Outgoing) -> None:
        self._unanswered += self.wants_key_frame(time) and not picture.is_key
        self._sender.owes_key_frame = False
        self._receiver.due.extend(picture.due)
        if self._watch:
            self._watch.expect(len(picture.sizes), picture.is_key, picture.references)
        self._sender.send_picture(picture.sizes, picture.treatments)

    def finish(self) -> Log:
        """After the last picture."""
        receiver, delay = self._receiver, self._plan.route.delay
        self._sender.close()
        if self._watch:
            self._watch.ends = self._clock.now + delay
        self._clock.run(NEVER)
        datagrams = np.frombuffer(self._sender.log, DATAGRAM)
        arrived = np.frombuffer(receiver.arrived, np.int64)
        settled = datagrams["sent"][datagrams["kind"] == MEDIA] + delay
        for packet in np.flatnonzero(arrived == NEVER).tolist():
            settled[packet] = max(settled[packet], receiver.awaited(packet))
        return Log(
            datagrams,
            arrived,
            np.frombuffer(receiver.means, np.int8),
            np.where(arrived == NEVER, settled, arrived),
            self._watch.requests if self._watch else 0,
            self._unanswered,
        )

    def _ask_for_packet(self, packet: int) -> None:
        self._send_back(self._sender.take_request, packet)

    def _ask_for_key(self) -> None:
        self._send_back(self._sender.take_key_request, None)

    def _send_back(self, action: Callable[[Any], None], subject: object) -> None:
        if (arrival := self._wire.back(self._clock.now)) >= 0:
            self._clock.at(arrival, action, subject)
