"""The srt profile against srt-live-transmit, through a lossy relay on the loopback interface.

It needs Debian's srt-tools. It takes eleven minutes of real time.
"""

import asyncio
import random
import socket
import subprocess
import time
from contextlib import ExitStack

import numpy as np
from common import CLIPS, delivered, sending, table

HOST, PASSES, SEEDS = "127.0.0.1", 6, 200
CASES = [
    *((0.025, ms, loss) for loss in (0.1, 0.25) for ms in (20, 80, 120, 250)),
    *((0.04, ms, 0.25) for ms in (200, 320)),
]


class Relay(asyncio.DatagramProtocol):
    """Delays both ways, and loses SRT's data packets, whose first bit is 0."""

    def __init__(self, listener, delay_s, loss):
        self.listener, self.delay_s, self.loss = listener, delay_s, loss
        self.random = random.Random(1)
        self.caller, self.data_packets = None, 0

    def connection_made(self, transport):
        self.transport = transport

    def datagram_received(self, data, source):
        if source != self.listener:
            self.caller = source
            self.data_packets += data[0] < 128
            if data[0] < 128 and self.random.random() < self.loss:
                return
        target = self.caller if source == self.listener else self.listener
        asyncio.get_running_loop().call_later(self.delay_s, self.transport.sendto, data, target)


class Sink(asyncio.DatagramProtocol):
    def __init__(self):
        self.numbers = set()

    def datagram_received(self, data, source):
        self.numbers.add(int.from_bytes(data[:4]))


def free_port():
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind((HOST, 0))
        return probe.getsockname()[1]


async def real(times_s, delay_s, latency_ms, loss):
    """The share of the datagrams that never come out, and the data packets sent for each."""
    loop, entry, listener = asyncio.get_running_loop(), free_port(), free_port()
    middle, relay = await loop.create_datagram_endpoint(
        lambda: Relay((HOST, listener), delay_s, loss), (HOST, 0)
    )
    end, sink = await loop.create_datagram_endpoint(Sink, (HOST, 0))
    via, out = (each.get_extra_info("sockname")[1] for each in (middle, end))
    options = f"latency={latency_ms}&adapter={HOST}"
    with ExitStack() as stack, socket.socket(type=socket.SOCK_DGRAM) as source:
        for ends in (
            (f"srt://{HOST}:{listener}?mode=listener&{options}", f"udp://{HOST}:{out}"),
            (f"udp://{HOST}:{entry}", f"srt://{HOST}:{via}?mode=caller&{options}"),
        ):
            command = ["srt-live-transmit", "-q", "-loglevel", "fatal", *ends]
            process = stack.enter_context(subprocess.Popen(command, stderr=subprocess.DEVNULL))
            stack.callback(process.kill)
        await asyncio.sleep(2)
        start = time.monotonic()
        for number, time_s in enumerate(times_s):
            if (wait_s := start + time_s - time.monotonic()) > 0:
                await asyncio.sleep(wait_s)
            source.sendto(number.to_bytes(4) + bytes(1312), (HOST, entry))
        await asyncio.sleep(1)
    middle.close()
    end.close()
    return 1 - len(sink.numbers) / len(times_s), relay.data_packets / len(times_s)


def row(sent, delay_s, latency_ms, loss):
    given = {"profile": "srt", "deadline": f"{latency_ms + 1000 * delay_s}ms", "loss": loss}
    given |= {"delay": f"{delay_s}s", "protect": "none", "lose_headers": True}
    ours = [delivered(sent, **given, seed=seed) for seed in range(SEEDS)]
    # A clip's last packet is never asked for, and the real stream has only one end for its passes.
    residual = np.mean([each.lost[:-20].mean() for each in ours])
    sends = np.mean([len(each.timeline.log.datagrams) for each in ours]) / len(sent.packets)
    once = ours[0].timeline.originals["sent"] / 1e9
    times_s = np.concatenate([once + n * ours[0].timeline.schedule.seconds for n in range(PASSES)])
    theirs, their_sends = asyncio.run(real(times_s.tolist(), delay_s, latency_ms, loss))
    counted = f"{theirs:.3%} ({round(theirs * len(times_s)):,})"
    ratio = f"{residual / theirs:.2f}" if theirs else "-"
    return (
        f"{loss:.0%}",
        f"{2000 * delay_s:g}",
        latency_ms,
        counted,
        f"{residual:.3%}",
        ratio,
        f"{their_sends:.3f}",
        f"{sends:.3f}",
    )


if __name__ == "__main__":
    with sending(CLIPS["foreman"], profile="srt", bitrate="4M") as sent:
        heads = [
            "loss",
            "round trip, ms",
            "latency, ms",
            "SRT loses (packets)",
            "avqa",
            "ratio",
            "SRT's sends a packet",
            "avqa's",
        ]
        table(heads, (row(sent, *case) for case in CASES))
