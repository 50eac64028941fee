"""The datagrams that reached the receiver in time, as a capture would show them."""

import tempfile
from array import array
from collections.abc import Iterator

import numpy as np

from avqa.network import rtp
from avqa.network.timed.clock import SECOND
from avqa.network.timed.receiver import REPAIR, RESEND
from avqa.network.timed.timeline import Timeline


def arrivals(timeline: Timeline) -> Iterator[tuple[float, bytes]]:
    """With their times in seconds. There is no parity, so what FEC restores stands in for it."""
    schedule, log = timeline.schedule, timeline.log
    rows = log.datagrams[log.datagrams["kind"] != REPAIR]
    resends = np.where(rows["kind"] == RESEND, np.cumsum(rows["kind"] == RESEND) - 1, -1)
    restored = np.flatnonzero(log.means == REPAIR)
    packets = np.concatenate((rows["packet"], restored))
    times = np.concatenate((rows["arrived"], log.arrived[restored]))
    resends = np.concatenate((resends, np.full(len(restored), -1)))
    kept = np.flatnonzero((times >= 0) & (times <= timeline.usable_until[packets]))
    datagrams = schedule.packets.datagrams(schedule.fps)
    if schedule.plan.header_bytes:
        datagrams = rtp.around_ts(datagrams, timeline.originals["sent"] / SECOND)
    with tempfile.TemporaryFile() as file:
        offsets = array("q", [0])
        offsets.extend(file.write(datagram) + offsets[-1] for datagram in datagrams)
        for index in kept[np.argsort(times[kept], kind="stable")].tolist():
            packet, number = packets[index], int(resends[index])
            file.seek(offsets[packet])
            data = file.read(offsets[packet + 1] - offsets[packet])
            yield times[index] / SECOND, data if number < 0 else rtp.as_resend(data, number)
