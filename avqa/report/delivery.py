"""Plots of a delivery in time: the frames' delay, the link's load, and what became of each loss."""

from typing import TYPE_CHECKING

import numpy as np

from avqa.network.timed.clock import MILLISECOND, NEVER, SECOND
from avqa.network.timed.receiver import MEDIA, REPAIR, RESEND
from avqa.network.timed.timeline import FATES, Timeline
from avqa.report import figures
from avqa.report.figures import BLUE, GREEN, INK, ORANGE, PURPLE, SKY, VERMILION, Plot
from avqa.report.timeline import frame_axis, mark_events
from avqa.results.delivery import DeliveryFacts

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_FATES = {
    "recovered_fec": ("FEC", GREEN),
    "recovered_retransmission": ("Resent", BLUE),
    "late": ("Late", ORANGE),
    "dropped": ("Dropped", VERMILION),
    "queue_dropped": ("Queue full", PURPLE),
}
_KINDS = {MEDIA: ("Video", SKY), REPAIR: ("FEC", GREEN), RESEND: ("Resends", VERMILION)}
_MOST_BINS, _LEAST_BIN_FRAMES = 300, 3
_MOST_HEADROOM = 3


def delivery_plots(facts: DeliveryFacts, timeline: Timeline) -> list[Plot]:
    plots = [_delay_plot(facts, timeline), _link_plot(timeline)]
    return [*plots, _fates_plot(facts, timeline)] if timeline.fates.any() else plots


def _legend(axes: "Axes") -> None:
    columns = 2 if figures.is_narrow(axes.figure) else 4  # type: ignore[arg-type]
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=columns, borderaxespad=0)


def _delay_plot(facts: DeliveryFacts, timeline: Timeline) -> Plot:
    deadline = timeline.schedule.plan.deadline
    lines = [("Whole", facts.whole_s, BLUE)]
    lines += [("Shown", facts.shown_s, VERMILION)] * (deadline == NEVER)

    def draw(figure: "Figure") -> None:
        figure.set_figheight(2.6)
        axes, strip = figure.subplots(2, sharex=True, height_ratios=[1.7, 0.34])
        for label, times_s, colour in reversed(lines):
            delays_ms = 1000 * (times_s - facts.captured_s)
            frames = figures.thinned(np.nan_to_num(delays_ms))
            marker = "." * (len(frames) <= 600)
            axes.plot(
                frames, delays_ms[frames], marker=marker, ms=2.5, lw=0.8, color=colour, label=label
            )
        if deadline != NEVER:
            axes.axhline(deadline / MILLISECOND, color=INK, dashes=(4, 1.5), label="Deadline")
        axes.set_ylim(bottom=0)
        axes.set_ylabel("After capture (ms)")
        axes.tick_params(bottom=False)
        _legend(axes)
        never = ("Never whole", facts.whole_s, BLUE), ("Not shown", facts.shown_s, INK)
        events = [
            (label, np.flatnonzero(np.isnan(times)), colour) for label, times, colour in never
        ]
        mark_events(strip, events, len(facts.shown_s))
        frame_axis(strip, len(facts.shown_s), float(timeline.schedule.fps))

    caption = "When each frame had all its packets, with those that were repaired or came late" + (
        ", and when the player, which waits, showed it."
        if deadline == NEVER
        else ". It is shown at the deadline, with what has come by then."
    )
    return Plot("delay", "Frame delay", caption, draw)


def _link_plot(timeline: Timeline) -> Plot:
    rows, schedule = timeline.log.datagrams, timeline.schedule
    end, period = int(rows["sent"].max()) + 1, SECOND / schedule.fps
    frames = max(_LEAST_BIN_FRAMES, -(-end // (period * _MOST_BINS)))
    # Frames leave at whole nanoseconds, which may be just before their exact times.
    edges = np.arange(end // (period * frames) + 2) * float(period * frames)
    kbits = 8 / 1000 / float(frames / schedule.fps)

    def draw(figure: "Figure") -> None:
        figure.set_figheight(2.3)
        axes, below = figure.subplots(), np.zeros(len(edges) - 1)
        for kind, (label, colour) in _KINDS.items():
            if len(own := rows[rows["kind"] == kind]):
                rates = (
                    below + kbits * np.histogram(own["sent"] + 2, edges, weights=own["bytes"])[0]
                )
                axes.stairs(
                    rates, edges / SECOND, baseline=below, fill=True, color=colour, label=label
                )
                below = rates
        if links := schedule.plan.route.links:
            bits = [np.diff([link.bits_until(int(edge)) for edge in edges]) for link in links]
            capacity = np.min(bits, axis=0) * kbits / 8
            axes.stairs(capacity, edges / SECOND, baseline=None, color=INK, label="Link's capacity")
        axes.set_xlim(0, edges[-1] / SECOND)
        axes.set_ylim(0, min(axes.get_ylim()[1], _MOST_HEADROOM * below.max()))
        axes.set_xlabel("Time (s)")
        axes.set_ylabel("Bit rate (kbit/s)")
        _legend(axes)

    step_ms = float(1000 * frames / schedule.fps)
    caption = f"All that was sent, with IP headers, in steps of {step_ms:,.0f} ms. " + (
        "What exceeds the capacity waits in the queue. A capacity far above is cut off."
        if schedule.plan.route.links
        else "The link has no limit."
    )
    return Plot("link", "The link", caption, draw)


def _fates_plot(facts: DeliveryFacts, timeline: Timeline) -> Plot:
    fps, count = float(timeline.schedule.fps), len(facts.captured_s)
    frames = timeline.schedule.packets.of_picture("frame") - round(facts.captured_s[0] * fps)
    events = []
    for fate, (label, colour) in _FATES.items():
        own = frames[timeline.fates == FATES.index(fate)]
        events.append((f"{label}: {len(own):,}", own[(own >= 0) & (own < count)], colour))

    def draw(figure: "Figure") -> None:
        figure.set_figheight(1.6)
        mark_events(axes := figure.subplots(), events, count)
        frame_axis(axes, count, fps)

    caption = (
        "Each video packet that did not arrive in time when first sent, at its frame. Those in the "
        "first two rows were repaired in time, and the others are lost."
    )
    return Plot("fates", "What became of each loss", caption, draw)
