"""From the settings to packets, and to the channel that loses some of them."""

import re
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, cast

import numpy as np

from avqa.codec.decode import stated_format
from avqa.codec.mux import write_stream
from avqa.errors import AvqaError
from avqa.inputs.opening import Workspace
from avqa.inputs.streams import Coded, open_coded
from avqa.network import models, traces
from avqa.network.capture.files import is_capture
from avqa.network.loss import Channel
from avqa.network.netem import parse_netem
from avqa.network.packets import Mask, Packets, as_nal_units
from avqa.network.rtp import as_rtp
from avqa.network.ts import as_ts
from avqa.settings.groups import flag
from avqa.support.monitor import Monitor, plural

if TYPE_CHECKING:  # They import kernels that most runs do not need.
    from avqa.dropping.policies import Reduction
    from avqa.dropping.router import Router

_DUMP_NAME = re.compile("(?<![a-z])[sr]d(?![a-z])")
_KINDS = {
    "digits": "a pattern of digits",
    "evalvid": "an EvalVid dump",
    "csv": "a table of packets",
    "capture": "a capture",
}


def packetize(space: Workspace, coded: Coded) -> Packets:
    """The packets of the settings' transport. A stream that came as TS is sent as that TS."""
    settings, stream = space.settings, coded.stream
    if settings.transport == "nal":
        return as_nal_units(stream, with_headers=settings.lose_headers)
    if settings.transport == "rtp":
        return as_rtp(stream, settings.mtu)
    if coded.ts is None:
        muxed = space.new_file(".ts")
        write_stream(
            muxed, ".ts", stream, stated_format(stream, settings.fps), stream.access_units()
        )
        coded = open_coded(replace(space, monitor=Monitor()), muxed, stream.name)
        pictures = coded.stream.pictures
        if coded.ts is None or len(pictures) != len(stream.pictures):
            raise AvqaError(f"{stream.name}: FFmpeg could not put it into a transport stream")
        # The muxer may have added delimiters, which moves the units but not the pictures.
        for column in ("frame", "is_hidden"):
            pictures[column] = stream.pictures[column]
        stream = replace(coded.stream, fps=stream.fps, display_matrix=stream.display_matrix)
    return as_ts(stream, coded.ts, settings.mtu)


def open_channel(space: Workspace) -> Channel:
    """The network that the settings describe."""
    settings, router = space.settings, None
    if settings.reduce is not None:
        from avqa.dropping.router import Router

        router = Router(space, settings.reduce)
    return Channel(
        _model(space),
        settings.seed,
        settings.protect,
        settings.lose_headers,
        settings.drop_frames,
        settings.drop_packets,
        router,
    )


def lose(channel: Channel, packets: Packets, monitor: Monitor, first_frame: int = 0) -> Mask:
    """Which packets are lost. The source's frame 0 is the stream's `first_frame`."""
    if isinstance(trace := channel.model, models.Trace):
        left = len(trace.pattern) - trace.offset % len(trace.pattern)
        if left < len(packets) or trace.offset >= len(trace.pattern):
            monitor.warn(
                f"the trace has {plural(len(trace.pattern), 'packet')}, too few for "
                f"{len(packets):,} from offset {trace.offset}, so it wrapped to its start"
            )
    lost = channel.losses(packets, first_frame)
    if router := cast("Router | None", channel.router):
        router.report(packets.stream, monitor)
    return lost


def reduction_of(channel: Channel) -> "Reduction | None":
    """What --reduce did in the last call of `lose`."""
    router = cast("Router | None", channel.router)
    return router.last if router else None


def _model(space: Workspace) -> models.LossModel | None:
    settings = space.settings
    if settings.loss_trace:
        return models.Trace(_read_trace(space, settings.loss_trace), settings.trace_offset)
    if settings.netem:
        spec = parse_netem(settings.netem)
        if spec.ignored:
            space.monitor.warn(f"--netem: only loss is simulated, not {', '.join(spec.ignored)}")
        if spec.model == "random" and spec.values[1]:
            space.monitor.warn(
                "--netem: as in Linux, a correlation moves the loss rate far from the one named; "
                "for bursts use gemodel, or --loss with --burst"
            )
        return models.netem_model(spec)
    if settings.loss and settings.burst:
        return models.Gilbert(settings.loss, settings.burst)
    return models.Bernoulli(settings.loss) if settings.loss else None


def _trace_kind(space: Workspace, name: str) -> str:
    # A receiver's dump is empty if nothing arrived.
    path = space.local(name, may_be_empty=bool(space.settings.trace_sent))
    if not path.stat().st_size:
        return "evalvid"
    return "capture" if is_capture(path) else traces.trace_kind(path, name)


def _read_trace(space: Workspace, name: str) -> traces.Pattern:
    settings, kind = space.settings, _trace_kind(space, name)
    path = space.local(name)
    for setting, needs in (
        ("trace_lost", "digits"),
        ("trace_sent", "evalvid"),
        ("deadline", "evalvid"),
    ):
        if getattr(settings, setting) is not None and kind != needs:
            raise AvqaError(
                f"{name}: is {_KINDS[kind]}, but {flag(setting)} is for {_KINDS[needs]}"
            )
    if kind == "capture":
        flow = space.capture(name).choose(settings.flow, space.monitor)
        if flow.ssrc is None:
            raise AvqaError(f"{name}: MPEG-TS without RTP has no sequence numbers to show losses")
        pattern = flow.losses()
    elif kind == "evalvid":
        if (dumps := _evalvid_pair(name, settings.trace_sent)) is None:
            raise AvqaError(f"{name}: is an EvalVid dump; name the sender's with --trace-sent FILE")
        sent, received = (traces.read_dump(space.local(n, may_be_empty=True), n) for n in dumps)
        pattern = traces.evalvid_losses(sent, received, " and ".join(dumps), settings.deadline)
    elif kind == "csv":
        pattern = traces.read_packets_csv(path, name)
    else:
        pattern = traces.read_digits(path, name) ^ (settings.trace_lost == "0")
        if settings.trace_lost is None and pattern.mean() > 0.5:
            space.monitor.warn(f"{name}: 1 was taken to mean lost; if 0 does, give --trace-lost 0")
    space.monitor.note(
        f"{name}: read as {_KINDS[kind]}, with {np.count_nonzero(pattern):,} of "
        f"{plural(len(pattern), 'packet')} lost ({pattern.mean():.2%})"
    )
    return pattern


def _evalvid_pair(name: str, sent: str | None) -> tuple[str, str] | None:
    """The sender's and the receiver's dump. Their names usually differ only in `sd` and `rd`."""
    if sent:
        return sent, name
    path = Path(name)
    sd, rd = (path.parent / _DUMP_NAME.sub(word, path.name, count=1) for word in ("sd", "rd"))
    return (str(sd), str(rd)) if sd != rd and sd.is_file() and rd.is_file() else None


def trace_files(space: Workspace) -> list[str]:
    """The files that the loss model reads: none, one, or EvalVid's sd and rd."""
    name, sent = space.settings.loss_trace, space.settings.trace_sent
    if name is None:
        return []
    is_dump = _trace_kind(space, name) == "evalvid"
    return list((is_dump and _evalvid_pair(name, sent)) or [name])
