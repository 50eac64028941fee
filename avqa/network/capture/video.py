"""Writing the video of a capture's flows as a file."""

from array import array
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from avqa.bitstream.bits import UnsupportedError
from avqa.bitstream.index import Marks, Table
from avqa.bitstream.payloads import NO_EDGES, Edges, Tally
from avqa.codec.interface import Codec
from avqa.codec.registry import codec_named, codec_titles
from avqa.errors import AvqaError
from avqa.network.capture.bare_ts import step_of
from avqa.network.capture.flows import CUT, MARKER, VIDEO_KINDS, Flow, Store, each
from avqa.network.capture.program_stream import demux_program
from avqa.network.capture.reading import Capture
from avqa.network.capture.sequence import steps_of
from avqa.network.capture.skipped import in_words
from avqa.network.capture.story import clock_hz, loss_counts
from avqa.network.rtp import CLOCK_HZ
from avqa.network.ts.grid import TS_BYTES, join
from avqa.support.monitor import Monitor, plural

_KNOWN = f"from RTP avqa reads {', '.join(codec_titles())}, MPEG-TS and MPEG-PS"
_MOST_REORDERED = 18
_STAMP = np.dtype([("offset", "<i8"), ("timestamp", "<u4"), ("time_s", "<f8"), ("run", "<i8")])


class Written(NamedTuple):
    codec: Codec
    marks: Marks


def write_video(
    capture: Capture, flows: list[Flow], target: Path, monitor: Monitor
) -> Written | None:
    """Write flows that follow each other as a bare stream, or as their transport stream."""
    name, kind, skipped, written = capture.name, flows[0].kind, Tally(), None
    _check(name, flows, skipped, monitor)
    with capture.store.open("rb") as packets, target.open("wb") as file:
        store = Store(packets)
        if kind == "ts":
            _write_ts(flows, store, file, skipped)
        elif kind == "ps":
            written = Written(*demux_program(_joined(flows, store), name, file, skipped))
        else:
            hertz = clock_hz(max(flows, key=lambda flow: len(flow.rows))) or CLOCK_HZ
            if hertz != CLOCK_HZ:
                monitor.note(f"{name}: its RTP clock runs at {hertz:,} Hz, not 90,000")
            try:
                stamps, gaps = _write_units(flows, store, file, skipped)
            except UnsupportedError as error:
                raise AvqaError(f"{name}: {error}") from None
            times_s, jumps = _times_s(stamps, hertz)
            if jumps:
                monitor.note(f"{name}: bridged {plural(jumps, 'jump')} of its RTP clock")
            marks = Marks(stamps["offset"], times_s, np.zeros(len(stamps), bool), gaps)
            written = Written(codec_named(kind), marks)
    if +skipped:
        monitor.note(f"{name}: left out {in_words(skipped)}")
    return written


def _check(name: str, flows: list[Flow], skipped: Tally, monitor: Monitor) -> None:
    first, cut = flows[0], sum(flow.cut_count for flow in flows)
    if cut > sum(len(flow.rows) for flow in flows) / 4:
        raise AvqaError(f"{name}: holds only the start of its packets; capture with -s 0")
    if first.kind == "encrypted":
        raise AvqaError(
            f"{name}: its payload seems encrypted (SRTP); decrypt it, or use its sequence gaps "
            "with --loss-trace"
        )
    if first.only_repairs:
        raise AvqaError(f"{name}: that flow is {first.content}, which only repairs another")
    if first.kind not in VIDEO_KINDS:
        held = first.content or "another codec, or is encrypted"
        raise AvqaError(f"{name}: payload type {first.payload_types[0]} holds {held}; {_KNOWN}")
    if cut:
        monitor.warn(f"{name}: {plural(cut, 'packet')} cut short count as lost")
    lost, repaired = 0, Counter[str]()
    for flow in flows:
        counts = loss_counts(flow)
        lost += counts["still_lost"]
        repaired.update(counts["repaired"])
        skipped["packet", "out of sequence"] += flow.stray_count
        for type, count in flow.other_types.items():
            skipped["packet", f"of payload type {type}"] += count * (type not in flow.repair_types)
    if repaired:
        told = ", ".join(f"{count:,} by {means}" for means, count in repaired.items())
        monitor.note(f"{name}: lost packets were repaired, however late: {told}")
    if lost and first.ssrc is None:
        about = "about " * first.lost_is_estimate
        monitor.note(f"{name}: lacks {about}{plural(lost, 'datagram')}, by its continuity counters")
    elif lost:
        is_shared = not first.is_own(first.numbered).all()
        aside = ", which parity or other packets share with the video" * is_shared
        monitor.note(f"{name}: lacks {plural(lost, 'RTP packet')}, by the sequence numbers{aside}")


def _payloads(flow: Flow, rows: Table, store: Store) -> Iterator[tuple[int, bytes]]:
    """Other payload types keep their place in the sequence, without any bytes."""
    columns = each(rows, "sequence", "offset", "start", "bytes", "payload_type", "flags")
    for number, offset, start, size, type, flags in columns:
        if type not in flow.payload_types or not size:
            yield number, b""
        elif not flags & CUT:
            yield number, store.read(offset + start, size)


def _joined(flows: list[Flow], store: Store) -> Iterator[tuple[int, bytes]]:
    following = 0
    for flow in flows:
        span = flow.span()
        shift, following = following - span.start, following + len(span)
        yield from ((n + shift, payload) for n, payload in _payloads(flow, flow.in_order(), store))


def _write_ts(flows: list[Flow], store: Store, file: BinaryIO, skipped: Tally) -> None:
    step = step_of(payload for _, payload in _joined(flows, store)) or TS_BYTES
    rest, expected, dropped = b"", 0, 0
    for number, payload in _joined(flows, store):
        # Without RTP, the place of a hole is not sure.
        if number != expected and flows[0].ssrc is not None:
            rest, dropped = b"", dropped + len(rest)
        packets, rest, more = join(rest, payload, step)
        file.write(packets)
        expected, dropped = number + 1, dropped + more
    skipped["byte", "of incomplete TS packets"] += dropped + len(rest)


def _write_units(
    flows: list[Flow], store: Store, file: BinaryIO, skipped: Tally
) -> tuple[Table, tuple[int, ...]]:
    """A `_STAMP` for each change of the timestamp, and the offsets before which video was lost."""
    parts, gaps, runs = [], list[int](), 0
    codec = codec_named(flows[0].kind)
    file.write(codec.framing.header(None, 0))
    for flow in flows:
        rows, numbers, offsets, offset = flow.in_order(), array("q"), array("q"), file.tell()
        parameters = flow.format.parameters if flow.format else {}
        payloads = _payloads(flow, rows, store)
        edges = NO_EDGES if codec.has_nal_units else _edges(rows, flow.is_own(rows))
        for number, unit in codec.payload.unpack(payloads, parameters, skipped, edges):
            numbers.append(number)
            offsets.append(offset)
            offset += file.write(codec.framing.unit(unit, len(numbers)))
        places = np.searchsorted(rows["sequence"], numbers)
        is_new = np.diff(rows["timestamp"][places].astype(np.int64), prepend=-1) != 0
        firsts, stamps = rows[places[is_new]], np.empty(np.count_nonzero(is_new), _STAMP)
        stamps["offset"] = np.frombuffer(offsets, np.int64)[is_new]
        stamps["timestamp"], stamps["time_s"] = firsts["timestamp"], firsts["time_s"]
        stamps["run"] = runs + flow.runs_of(firsts["sequence"])
        parts.append(stamps)
        runs += len(flow.restarts) + 1
        after = np.searchsorted(np.maximum.accumulate(numbers), _after_holes(flow, rows))
        gaps += [offsets[index] for index in after.tolist() if index < len(offsets)]
    return np.concatenate(parts), tuple(gaps)


def _edges(rows: Table, is_own: NDArray[np.bool_]) -> Edges:
    """A frame ends with the marker, or right before another timestamp, as some senders set none."""
    holes = np.append(0, np.cumsum(np.diff(rows["sequence"]) > 1))[is_own]
    rows, is_next = rows[is_own], np.diff(holes) == 0
    is_end, is_same = rows["flags"] & MARKER > 0, np.diff(rows["timestamp"]) == 0
    is_end[:-1] |= is_next & ~is_same
    resumptions = rows["sequence"][1:][~is_next & is_same & ~is_end[:-1]]
    return Edges(set(rows["sequence"][is_end].tolist()), set(resumptions.tolist()))


def _after_holes(flow: Flow, rows: Table) -> NDArray[np.int64]:
    is_hole = np.diff(rows["sequence"]) > 1
    if not (is_own := flow.is_own(rows)).all():
        # Between two frames, what was lost may have been no video.
        latest = np.maximum.accumulate(np.where(is_own, np.arange(len(rows)), 0))
        is_hole &= rows["flags"][latest[:-1]] & MARKER == 0
    numbers: NDArray[np.int64] = rows["sequence"][1:][is_hole]
    return numbers


def _times_s(stamps: Table, hertz: int) -> tuple[NDArray[np.float64], int]:
    """From 0 on, as the clock starts at a random value, and how often it took a new one."""
    steps, waits = steps_of(stamps["timestamp"]), np.diff(stamps["time_s"]).clip(min=0) * hertz
    restarts = np.diff(stamps["run"]) != 0
    ticks = np.concatenate(([0], np.cumsum(steps)))[: len(stamps)]
    is_jump = _goes_back(ticks, hertz) | (
        np.diff(np.maximum.accumulate(ticks)) > waits + 3600 * hertz
    )
    ordinary = steps[~(restarts | is_jump)]
    is_jump |= restarts & ((steps < ordinary.min(initial=0)) | (steps > waits + hertz))
    if is_jump.any():
        parts = np.split(ticks, np.flatnonzero(is_jump) + 1)
        between = np.concatenate([np.diff(np.unique(part)) for part in parts])
        frame = int(np.median(between)) if len(between) else hertz // 30 + 1
        for before, part, wait in zip(parts, parts[1:], waits[is_jump], strict=False):
            part += before.max() + frame * max(int(wait / frame + 0.25), 1) - part[0]
    return ticks / hertz, int(is_jump.sum())


def _goes_back(ticks: NDArray[np.int64], hertz: int) -> NDArray[np.bool_]:
    """The steps back that B frames do not explain: those soon catch up, and repeat no time."""
    flags = np.diff(ticks) < 0
    for at in np.flatnonzero(flags).tolist():
        before = ticks[max(at - _MOST_REORDERED, 0) : at + 1].tolist()
        after = ticks[at + 1 : at + 1 + _MOST_REORDERED].tolist()
        is_far = len(after) == _MOST_REORDERED or before[-1] - after[0] > hertz
        repeats = len(after) > 1 and {*after[:2]} <= {*before}
        flags[at] = repeats or (is_far and max(after) < before[-1])
    return flags
