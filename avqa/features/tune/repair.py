"""Resends and FEC as things to tune: which are worth trying, and what they leave and cost."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from avqa.experiment.deliver import Network
from avqa.experiment.transmission import Transmission
from avqa.network.timed.schemes import parse_scheme
from avqa.settings.groups import DeliverySettings
from avqa.support.monitor import Monitor

_MOST_RESENDS, _LONGEST_BLOCK = 10, 48
_REPAIR_PACKETS = (1, 2, 3, 4, 6, 8, 12, 16)
_SETUP_PACKETS = 600  # A delivery of fewer takes hardly less time.
_FIRST_SEED = 2**40  # Far from those of the trials.


class Repair(NamedTuple):
    retransmit: int | None
    fec: str | None

    def on(self, network: Network) -> Network:
        if network.plan is None:
            return network
        fec = parse_scheme(self.fec or "none")
        return replace(network, plan=replace(network.plan, resends=self.retransmit or 0, fec=fec))


class Outlook(NamedTuple):
    wire_rate: float
    """The mean, in bits a second."""
    chances: NDArray[np.float64]
    """Of each NAL unit, to be lost in spite of the repair."""


def simulated(sent: Transmission, network: Network, packets: int) -> Outlook:
    """From deliveries, without any decoding, of about so many packets in all."""
    count = max(packets // max(len(sent.packets), _SETUP_PACKETS), 4)
    seeds = range(_FIRST_SEED, _FIRST_SEED + count)
    rate, hits = 0.0, np.zeros(len(sent.stream.units))
    for seed in seeds:
        delivery = network.with_seed(seed).deliver(sent.packets, sent.coded_format.fps, Monitor())
        assert delivery.timeline
        rate += delivery.timeline.wire_rate
        hits += sent.packets.lost_units(delivery.lost)
    return Outlook(rate / len(seeds), hits / len(seeds))


def reach_of_units(sent: Transmission) -> NDArray[np.int64]:
    """Roughly what losing each harms: its blocks, in each frame up to the next key frame."""
    stream, ends = sent.stream, np.append(sent.key_frames, sent.count)
    frames = stream.pictures["frame"][stream.units["picture"]]
    return np.array(
        (ends[np.searchsorted(ends, frames, "right")] - frames) * stream.units["blocks"]
    )


def is_searched(s: DeliverySettings) -> bool:
    """A player that waits would make resends cost nothing but delay, which PSNR does not see."""
    return s.is_timed and s.deadline not in (None, math.inf)


def repairs_to_try(sent: Transmission, s: DeliverySettings) -> list[Repair]:
    """All resends or none, with blocks as long as the deadline allows or half that, or without.

    What the settings name is kept.
    """
    if not is_searched(s):
        return [Repair(s.retransmit, s.fec)]
    delay_s = s.delay or 0
    slack_s = (s.deadline or 0) - delay_s
    fitting = min(int(slack_s / max(2 * delay_s, 0.001)), _MOST_RESENDS)
    resends = [s.retransmit] if s.retransmit is not None else sorted({0, max(fitting, 0)})
    frames = int((slack_s - (s.jitter or 0)) * sent.coded_format.fps)
    # At one rate on the wire, repair packets take the place of media packets.
    longest = int(np.clip(frames * len(sent.packets) / sent.count, 2, _LONGEST_BLOCK))
    blocks = [
        f"xor:{total - 1}" if repair == 1 else f"rs:{total - repair}+{repair}"
        for total in sorted({longest, -(-longest // 2)})
        for repair in _REPAIR_PACKETS
        if 2 * repair <= total
    ]
    schemes = [s.fec] if s.fec else ["none", *blocks, "rs:10%", "rs:25%", "rs:50%"]
    return [Repair(count, scheme) for count in resends for scheme in schemes]
