"""When the pictures of a stream are captured, sent and due."""

import math
from collections.abc import Iterable, Iterator
from fractions import Fraction
from itertools import pairwise

import numpy as np

from avqa.network.loss import Channel
from avqa.network.packets import Mask, Packets
from avqa.network.timed.clock import NEVER, capture_time
from avqa.network.timed.plan import Plan
from avqa.network.timed.route import DOOMED, ESSENTIAL, ORDINARY, SPARED
from avqa.network.timed.session import Outgoing, Times


class Schedule:
    """A packet leaves with the picture that its first byte belongs to.

    A picture is handed to the sender once it and all that are coded before it have been captured.
    """

    def __init__(self, packets: Packets, plan: Plan, fps: Fraction, first_frame: int = 0) -> None:
        """`first_frame` is the number of the stream's frame 0, where it is a part of another."""
        self.packets, self.plan, self.fps = packets, plan, fps
        frames = packets.stream.pictures["frame"].tolist()
        self.captured: Times = np.array([capture_time(first_frame + n, fps) for n in frames])
        self.handed: Times = np.maximum.accumulate(self.captured)
        self.due: Times = np.minimum(self.captured + plan.deadline, NEVER)
        self.sizes = packets.table["bytes"] + packets.envelope_bytes + plan.header_bytes
        self.packets_due = self.due[packets.owners]
        carriers, pictures = packets.shares
        np.minimum.at(self.packets_due, carriers, self.due[pictures])

    @property
    def reordering(self) -> int:
        """The longest that a frame waits for a later one to be captured."""
        return int((self.handed - self.captured).max())

    @property
    def seconds(self) -> float:
        return float(self.packets.stream.frame_count / self.fps)

    @property
    def mean_rate(self) -> float:
        """Bits a second, of the media packets with their headers."""
        return 8 * int(self.sizes.sum()) / self.seconds

    @property
    def pacer_rate(self) -> int | None:
        if self.plan.pacer_rate or not self.plan.pacing:
            return self.plan.pacer_rate
        return math.ceil(self.plan.pacing * self.mean_rate)

    def outgoing(
        self,
        channel: Channel,
        doomed: Mask,
        references: Iterable[tuple[int, ...]],
        first_frame: int = 0,
    ) -> Iterator[tuple[int, Outgoing]]:
        """Each picture with its time. The `doomed` packets are lost when first sent."""
        packets, headers = self.packets, channel.headers(self.packets)
        treatments = np.select(
            [doomed, headers, channel.protected(packets, first_frame)],
            [DOOMED, ESSENTIAL, SPARED],
            ORDINARY,
        )
        due = np.where(headers, NEVER, self.packets_due)  # A receiver keeps them for later frames.
        edges = np.searchsorted(packets.owners, np.arange(len(self.handed) + 1)).tolist()
        are_key = packets.stream.pictures["is_key"].tolist()
        rows = zip(self.handed.tolist(), pairwise(edges), are_key, references, strict=False)
        for time, (start, stop), is_key, needed in rows:
            parts = self.sizes[start:stop], treatments[start:stop], due[start:stop]
            yield (
                time,
                Outgoing(parts[0].tolist(), parts[1].tolist(), parts[2].tolist(), is_key, needed),
            )
