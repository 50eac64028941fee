"""The network: which of the packets arrive, when, and what the receiver takes of them."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from itertools import repeat
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from avqa.bitstream.index import AccessUnit
from avqa.codec.registry import codec_named
from avqa.errors import AvqaError
from avqa.experiment.timing import advise, plan_of
from avqa.inputs.opening import Inputs
from avqa.inputs.traces import read_trace, trace_files
from avqa.network import models
from avqa.network.freeze import decodable_pictures
from avqa.network.loss import Channel
from avqa.network.netem import parse_netem
from avqa.network.packets import Mask, Packets
from avqa.network.timed.clock import NEVER
from avqa.network.timed.plan import Plan
from avqa.network.timed.route import Wire
from avqa.network.timed.schedule import Schedule
from avqa.network.timed.session import Session
from avqa.network.timed.timeline import Timeline
from avqa.results.types import Reduction
from avqa.settings.groups import NetworkSettings, Settings
from avqa.support.monitor import Monitor, plural

if TYPE_CHECKING:  # It imports kernels that most runs do not need.
    from avqa.dropping.router import Router


class Delivery(NamedTuple):
    lost: Mask
    reduction: Reduction | None = None
    timeline: Timeline | None = None
    """Where there is a clock."""
    decodable: NDArray[np.bool_] | None = None
    """For a receiver that freezes: the pictures that it decodes."""

    def frozen(self, packets: Packets) -> Self:
        """For the receiver that freezes."""
        return self._replace(decodable=decodable_pictures(packets, self.lost))

    def absent(self, packets: Packets) -> NDArray[np.int64]:
        """The stream's frames of which the decoder gets no slice."""
        stream = packets.stream
        owners = stream.units["picture"][stream.is_slice][~packets.lost_slices(self.lost)]
        if self.decodable is not None:
            owners = owners[self.decodable[owners]]
        return np.setdiff1d(np.arange(stream.frame_count), stream.pictures["frame"][owners])

    def received(self, packets: Packets) -> Iterator[AccessUnit]:
        """What the decoder gets."""
        if self.decodable is None:
            return packets.deliver(self.lost)
        stream = packets.stream
        return stream.access_units(
            packets.lost_units(self.lost) | stream.slices_of(~self.decodable)
        )


@dataclass(frozen=True)
class Network:
    channel: Channel
    router: "Router | None"
    plan: Plan | None
    """None without a clock."""
    receiver: str | None
    """None for the codec's default."""

    def freezes(self, packets: Packets) -> bool:
        return (self.receiver or codec_named(packets.stream.codec).receiver) == "freeze"

    def with_seed(self, seed: int) -> Self:
        return replace(self, channel=replace(self.channel, seed=seed))

    def deliver(
        self, packets: Packets, fps: Fraction, monitor: Monitor, first_frame: int = 0
    ) -> Delivery:
        """The source's frame 0 is the stream's `first_frame`."""
        channel, timeline, reduction = self.channel, None, None
        lost = (channel.named if self.plan else channel.losses)(packets, first_frame)
        if self.router:
            protected = channel.protected(packets, first_frame)
            dropped, reduction = self.router.drop(packets, protected, channel.seed, monitor)
            lost |= dropped
        if self.plan:
            timeline = self._in_time(Schedule(packets, self.plan, fps), lost, first_frame)
            advise(timeline.schedule, timeline.wire_rate, monitor)
            lost = timeline.lost
        if isinstance(channel.model, models.Trace):
            draws = len(timeline.log.datagrams if timeline else packets)
            _warn_of_wrapping(channel.model, draws, monitor)
        delivery = Delivery(lost, reduction, timeline)
        if not self.freezes(packets):
            return delivery
        if not packets.references.is_exact:
            monitor.warn(
                f"{packets.stream.name}: has fields or unreadable headers, so each picture was "
                "taken to need all reference pictures since the last key frame"
            )
        return delivery.frozen(packets)

    def session(self, schedule: Schedule) -> Session:
        """A fresh one, for a stream like that of the schedule."""
        plan, channel = schedule.plan, self.channel
        wire = Wire(plan.route, channel.model, channel.seed, len(schedule.sizes) * 3 // 2 + 1)
        return Session(plan, wire, schedule.fps, schedule.pacer_rate)

    def _in_time(self, schedule: Schedule, doomed: Mask, first_frame: int) -> Timeline:
        session = self.session(schedule)
        asks = schedule.plan.key_frame_wait != NEVER
        references = schedule.packets.references.of_picture if asks else repeat(())
        try:
            for time, picture in schedule.outgoing(self.channel, doomed, references, first_frame):
                session.send(time, picture)
            return Timeline(schedule, session.finish(), self.channel.headers(schedule.packets))
        except (OverflowError, struct.error):
            raise AvqaError("the link is so slow that the stream would take centuries") from None


def open_network(settings: Settings, inputs: Inputs) -> Network:
    """It reads its traces and its model at once, and so may outlive the `inputs`."""
    network, router = settings.network, None
    if network.router.reduce is not None:
        from avqa.dropping.router import Router

        router = Router(network.router, inputs)
    channel = Channel(
        _loss_model(network, inputs),
        network.seed,
        network.protect,
        network.lose_headers,
        network.drop_frames,
        network.drop_packets,
        needs_whole_frames=network.receiver == "freeze" or network.delivery.asks_for_key_frames,
    )
    plan = plan_of(network, settings.packets.transport, inputs)
    return Network(channel, router, plan, network.receiver)


def network_files(settings: NetworkSettings, inputs: Inputs) -> list[str | None]:
    """The inputs that the network reads."""
    traces = trace_files(settings.trace, inputs)
    return [settings.router.model, settings.delivery.link_trace, *traces]


def _loss_model(settings: NetworkSettings, inputs: Inputs) -> models.LossModel | None:
    if name := settings.trace.loss_trace:
        pattern = read_trace(name, settings.trace, settings.delivery, inputs)
        return models.Trace(pattern, settings.trace.trace_offset)
    if settings.netem:
        spec = parse_netem(settings.netem)
        if spec.shaping and settings.delivery.is_timed:
            if spec.shaping.unused:
                inputs.monitor.warn(f"--netem: not simulated: {', '.join(spec.shaping.unused)}")
        elif spec.ignored:
            way_out = "; delay, rate and limit need --transport rtp or ts" * bool(spec.shaping)
            inputs.monitor.warn(
                f"--netem: only loss is simulated, not {', '.join(spec.ignored)}{way_out}"
            )
        if spec.model == "random" and spec.values[1]:
            inputs.monitor.warn(
                "--netem: as in Linux, a correlation moves the loss rate far from the one named; "
                "for bursts use gemodel, or --loss with --burst"
            )
        if spec.model:
            return models.netem_model(spec)
    if settings.loss and settings.burst:
        return models.Gilbert(settings.loss, settings.burst)
    return models.Bernoulli(settings.loss) if settings.loss else None


def _warn_of_wrapping(trace: models.Trace, needed: int, monitor: Monitor) -> None:
    if trace.offset + needed > len(trace.pattern):
        monitor.warn(
            f"the trace has {plural(len(trace.pattern), 'packet')}, too few for "
            f"{needed:,} from offset {trace.offset}, so it wrapped to its start"
        )
