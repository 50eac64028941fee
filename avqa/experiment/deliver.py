"""The network: which of the packets arrive."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple, Self

from avqa.inputs.opening import Inputs
from avqa.inputs.traces import read_trace, trace_files
from avqa.network import models
from avqa.network.loss import Channel
from avqa.network.netem import parse_netem
from avqa.network.packets import Mask, Packets
from avqa.results.types import Reduction
from avqa.settings.groups import NetworkSettings
from avqa.support.monitor import Monitor, plural

if TYPE_CHECKING:  # It imports kernels that most runs do not need.
    from avqa.dropping.router import Router


class Delivery(NamedTuple):
    lost: Mask
    reduction: Reduction | None


@dataclass(frozen=True)
class Network:
    channel: Channel
    router: "Router | None"

    def with_seed(self, seed: int) -> Self:
        return replace(self, channel=replace(self.channel, seed=seed))

    def deliver(self, packets: Packets, monitor: Monitor, first_frame: int = 0) -> Delivery:
        """The source's frame 0 is the stream's `first_frame`."""
        channel = self.channel
        if isinstance(channel.model, models.Trace):
            _warn_of_wrapping(channel.model, len(packets), monitor)
        lost = channel.losses(packets, first_frame)
        if self.router is None:
            return Delivery(lost, None)
        protected = channel.protected(packets, first_frame)
        dropped, reduction = self.router.drop(packets, protected, channel.seed, monitor)
        return Delivery(lost | dropped, reduction)


def open_network(settings: NetworkSettings, inputs: Inputs) -> Network:
    """It reads its trace and its model at once, and so may outlive the `inputs`."""
    router = None
    if settings.router.reduce is not None:
        from avqa.dropping.router import Router

        router = Router(settings.router, inputs)
    channel = Channel(
        _loss_model(settings, inputs),
        settings.seed,
        settings.protect,
        settings.lose_headers,
        settings.drop_frames,
        settings.drop_packets,
    )
    return Network(channel, router)


def network_files(settings: NetworkSettings, inputs: Inputs) -> list[str | None]:
    """The inputs that the network reads."""
    return [settings.router.model, *trace_files(settings.trace, inputs)]


def _loss_model(settings: NetworkSettings, inputs: Inputs) -> models.LossModel | None:
    if name := settings.trace.loss_trace:
        return models.Trace(read_trace(name, settings.trace, inputs), settings.trace.trace_offset)
    if settings.netem:
        spec = parse_netem(settings.netem)
        if spec.ignored:
            inputs.monitor.warn(f"--netem: only loss is simulated, not {', '.join(spec.ignored)}")
        if spec.model == "random" and spec.values[1]:
            inputs.monitor.warn(
                "--netem: as in Linux, a correlation moves the loss rate far from the one named; "
                "for bursts use gemodel, or --loss with --burst"
            )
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
