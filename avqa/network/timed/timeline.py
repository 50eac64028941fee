"""What a session's log means: each packet's fate, and when each frame is whole and is shown."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from avqa.bitstream.index import Table
from avqa.network.packets import Mask
from avqa.network.timed.clock import NEVER
from avqa.network.timed.receiver import MEDIA, REPAIR
from avqa.network.timed.route import DROPPED
from avqa.network.timed.schedule import Schedule
from avqa.network.timed.session import Log, Times

FATES = (
    "arrived",
    "recovered_fec",
    "recovered_retransmission",
    "late",
    "dropped",
    "queue_dropped",
)


class Timeline:
    """Packets that are `never_late` hold the parameter sets."""

    def __init__(self, schedule: Schedule, log: Log, never_late: Mask) -> None:
        self.schedule, self.log = schedule, log
        self.usable_until: Times = np.where(
            never_late, NEVER - 1, schedule.packets_due.clip(max=NEVER - 1)
        )
        if schedule.plan.deadline != NEVER and schedule.reordering:
            self.usable_until[self._held_up() & ~never_late] = -1
        self.lost: Mask = log.arrived > self.usable_until

    def _held_up(self) -> Mask:
        """The packets of frames that are due while a reference, shown later, is still arriving."""
        schedule, arrived = self.schedule, self.log.arrived
        ready = self._latest(np.where(arrived <= schedule.packets_due, arrived, 0))
        ready *= schedule.packets.stream.pictures["is_reference"]
        return schedule.packets.of_pictures(
            np.maximum.accumulate(np.append(0, ready[:-1])) > schedule.due
        )

    def _latest(self, times: Times) -> Times:
        """For each picture, the latest of its packets' times."""
        carriers, pictures = self.schedule.packets.shares
        latest = np.zeros_like(self.schedule.handed)
        np.maximum.at(latest, pictures, times[carriers])
        return latest

    def _by_frame(self, times: Times) -> Times:
        stream = self.schedule.packets.stream
        latest = np.zeros(stream.frame_count, np.int64)
        np.maximum.at(latest, stream.pictures["frame"], times)
        return latest

    @property
    def wire_rate(self) -> float:
        """Bits a second of all that was sent, with IP headers."""
        return 8 * int(self.log.datagrams["bytes"].sum()) / self.schedule.seconds

    @cached_property
    def originals(self) -> Table:
        """The datagram in which each packet was first sent."""
        rows: Table = self.log.datagrams[self.log.datagrams["kind"] == MEDIA]
        return rows

    @cached_property
    def fates(self) -> NDArray[np.int64]:
        """Indices into `FATES`. A packet that arrives in time has needed no repair."""
        first, log = self.originals["arrived"], self.log
        conditions = [
            (first >= 0) & (first <= self.usable_until),
            ~self.lost & (log.means == REPAIR),
            ~self.lost,
            log.arrived != NEVER,
            first == DROPPED,
        ]
        return np.select(conditions, list(range(len(conditions))), len(conditions))

    @cached_property
    def captured(self) -> Times:
        """By frame of the stream, as are the other times."""
        return self._by_frame(self.schedule.captured)

    @cached_property
    def whole(self) -> Times:
        """When all of the frame had come, however late, or `NEVER`.

        A B frame also waits for the later frame that was coded before it.
        """
        # A datagram of TS may bring the start of a later frame, but not before that exists.
        handed, captured = self.schedule.handed, self.schedule.captured
        own = np.maximum(
            self._latest(self.log.arrived), handed + self.schedule.plan.route.least_delay
        )
        awaited = own[np.maximum.accumulate(np.where(handed == captured, np.arange(len(own)), 0))]
        return self._by_frame(np.where(awaited == NEVER, own, np.maximum(own, awaited)))

    @cached_property
    def shown(self) -> Times:
        """When the frame's turn comes. A player that has waited catches up at once."""
        schedule = self.schedule
        if schedule.plan.deadline != NEVER:
            return self._by_frame(schedule.due)
        decoded = self._by_frame(np.maximum.accumulate(self._latest(self.log.settled)))
        earliest = self.captured + schedule.reordering + schedule.plan.route.least_delay
        return np.maximum.accumulate(np.maximum(decoded, earliest))
