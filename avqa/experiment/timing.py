"""From the settings to the plan of a delivery in time, and what to say of it for a stream."""

import math
from dataclasses import replace

from avqa.inputs.opening import Inputs
from avqa.network.netem import parse_netem
from avqa.network.timed.clock import MILLISECOND, NEVER, SECOND, ticks
from avqa.network.timed.links import Link, RateLink, TraceLink, read_link_trace
from avqa.network.timed.plan import Plan
from avqa.network.timed.route import Route
from avqa.network.timed.schedule import Schedule
from avqa.network.timed.schemes import Blocks, Matrix, parse_scheme
from avqa.settings.groups import NetworkSettings
from avqa.support.monitor import Monitor

_SRT_HEADER_BYTES = 16


def plan_of(network: NetworkSettings, transport: str, inputs: Inputs) -> Plan | None:
    """None without a clock."""
    s = network.delivery
    if not s.is_timed:
        return None
    plan = Plan(
        route := _route(network, inputs),
        deadline=ticks(s.deadline),
        fec=parse_scheme(s.fec or "none"),
        resends=s.retransmit or 0,
        key_frame_wait=ticks(s.keyframe_request),
        pacing=None if s.pacing == math.inf else s.pacing,
        has_numbers=transport != "ts",
    )
    if s.profile == "srt":
        # It reports its losses twice in a round trip, by a timer that it looks at every 10 ms.
        plan = replace(plan, request_tick=max(plan.request_tick, route.delay) + 5 * MILLISECOND)
        if transport == "ts":
            return replace(plan, own_header_bytes=_SRT_HEADER_BYTES, resend_bytes=0)
    return plan


def _route(network: NetworkSettings, inputs: Inputs) -> Route:
    s = network.delivery
    link: Link | None = RateLink(s.link_rate) if s.link_rate else None
    if s.link_trace:
        link = read_link_trace(inputs.local(s.link_trace, may_be_empty=True), s.link_trace)
    route = Route(
        ticks(s.delay), ticks(s.jitter or 0), link, s.queue or Route.queue, s.feedback_loss or 0
    )
    if not (network.netem and (shaping := parse_netem(network.netem).shaping)):
        return route
    route = replace(
        route,
        delay=route.delay + ticks(shaping.delay_s),
        jitter=route.jitter + ticks(shaping.jitter_s),
        netem_limit=shaping.limit,
        netem_rate=shaping.rate,
    )
    if route.jitter > route.delay:
        inputs.monitor.warn(
            "--netem: its jitter is above its delay; as in Linux, a delay below 0 counts as 0"
        )
    return route


def advise(schedule: Schedule, wire_rate: float, monitor: Monitor) -> None:
    """Name what dooms packets whatever the losses are."""
    plan, end = schedule.plan, ticks(schedule.seconds)
    limits = [
        ("link carries", link.bits_until(end) / schedule.seconds) for link in plan.route.links
    ]
    for name, rate in (*limits, ("pacer lets out", schedule.pacer_rate or math.inf)):
        if rate < wire_rate:
            repair = " and its repair" * (rate >= schedule.mean_rate)
            monitor.warn(
                f"the {name} {rate / 1000:,.0f} kbit/s, too little for the stream's "
                f"{schedule.mean_rate / 1000:,.0f}{repair}, and the sender does not adapt"
            )
    for link in plan.route.links:
        if isinstance(link, TraceLink) and SECOND <= link.times[-1] < end:
            monitor.note(f"the link's trace repeats after {link.times[-1] / SECOND:g} s")
    if plan.deadline == NEVER:
        return
    slack = plan.deadline - plan.route.least_delay
    if slack < 0:
        monitor.warn("--deadline is shorter than the delay, so every frame is late")
    elif slack < schedule.reordering:
        monitor.warn(
            f"B frames wait up to {schedule.reordering / MILLISECOND:.0f} ms for a later frame "
            "to be captured, which --deadline leaves no time for"
        )
    elif isinstance(plan.fec, Blocks | Matrix):
        packets = plan.fec.media if isinstance(plan.fec, Blocks) else _span(plan.fec)
        if (span := (packets - 1) * end / len(schedule.sizes)) > slack:
            monitor.note(
                f"at this packet rate, --fec takes about {span / MILLISECOND:,.0f} ms to protect "
                f"a block's first packet, and --deadline leaves {slack / MILLISECOND:,.0f}"
            )


def _span(matrix: Matrix) -> int:
    """The packets from the first of the last column to its parity."""
    return matrix.columns * (matrix.rows - 1) + 1 + (matrix.columns - 1) * matrix.rows
