"""Setting a container's times against what a stream's own headers say."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from avqa.bitstream.index import Stream, Table
from avqa.support.monitor import Monitor
from avqa.video.demux import rate_from_times
from avqa.video.frame import DEFAULT_FPS

_SAMPLE = 200


def with_rate(stream: Stream) -> Stream:
    """`stream` with the frame rate that its timestamps show, which only some frames may have."""
    firsts = stream.pictures[~stream.pictures["is_second_field"]]
    is_timed = ~np.isnan(firsts["time_s"])
    timed = firsts[is_timed][:_SAMPLE]
    times_s = timed["time_s"]
    if is_timed.any() and is_timed.mean() < 0.9:
        timed = timed[np.argsort(timed["frame"])]
        steps_s = np.diff(timed["time_s"]) / np.diff(timed["frame"])
        # Lost frames lengthen a step.
        steps_s = steps_s[steps_s > 0]
        usual_s = np.percentile(steps_s, 25, method="lower") if len(steps_s) else 0
        times_s = np.cumsum([0, *steps_s[np.abs(steps_s - usual_s) < 0.03 * usual_s]])
    stated = stream.geometry.fps if stream.geometry else None
    fps = rate_from_times(times_s, [stated])
    if fps and len(times_s) > 2 and (span_s := float(np.ptp(times_s))):
        # A muxer that forces times to rise leaves many of them a tick apart, or equal.
        mean = (len(times_s) - 1) / span_s
        if (np.diff(times_s) == 0).mean() > 0.3 or fps > max(20 * mean, 500):
            fps = rate_from_times(np.array([0, 1 / mean]), [stated])
    pictures = stream.pictures
    if fps and len(timed) and (first := timed[timed["frame"].argmin()])["frame"]:
        pictures, ahead = pictures.copy(), first["frame"] - pictures["frame"]
        is_early = (ahead > 0) & np.isnan(pictures["time_s"])
        pictures["time_s"][is_early] = first["time_s"] - ahead[is_early] / float(fps)
    return replace(stream, fps=fps, pictures=pictures)


def in_time_order(stream: Stream, monitor: Monitor) -> Stream:
    """`stream` with its frames sorted by time. Order counts mislead once a key frame is lost."""
    if np.isnan(stream.frames["time_s"]).any():
        return stream
    pictures, is_first = stream.pictures.copy(), ~stream.pictures["is_second_field"]
    owners = np.cumsum(is_first) - 1
    frames, follows_gap = pictures[is_first], np.isin(np.flatnonzero(is_first), stream.gap_owners)
    goes_back = (np.diff(frames["order"]) < 0) & (np.diff(frames["period"]) == 0)
    goes_back &= ~follows_gap[1:] & (frames["type"][1:] == b"B")
    if goes_back.any() and (np.diff(frames["time_s"])[goes_back] > 0).mean() > 0.9:
        monitor.note(
            f"{stream.name}: its timestamps are in decoding order, so its headers were used"
        )
        frames["time_s"] = _display_times(frames, follows_gap, float(stream.fps or DEFAULT_FPS))
        pictures["time_s"][is_first] = frames["time_s"]
    pictures["frame"] = np.argsort(np.lexsort((frames["frame"], frames["time_s"])))[owners]
    return replace(stream, pictures=pictures)


def _display_times(frames: Table, follows_gap: NDArray[np.bool_], fps: float) -> Table:
    """For frames in decoding order that were stamped as they were sent."""
    sent_s: Table = frames["time_s"]
    if not follows_gap.any():
        times_s: Table = np.sort(sent_s)[frames["frame"]]
        return times_s
    is_new = np.diff(frames["period"], prepend=-1) != 0
    step = np.gcd.reduce(np.diff(frames["order"])[~(is_new | follows_gap)[1:]])
    places = frames["order"] / step
    # From one restart of the order count to the next, this varies only by the reordering.
    lags = sent_s * fps - places
    jumps = np.abs(np.diff(lags, prepend=lags[0]))
    is_new |= follows_gap & (jumps > jumps[~(is_new | follows_gap)].max() + 0.5)
    for start, end in pairwise([*np.flatnonzero(is_new).tolist(), len(frames)]):
        # Without its key frame, a period goes by its B frames, the promptest of which is one late.
        leads = (
            frames["is_key"][start] and frames["order"][start] == frames["order"][start:end].min()
        )
        is_plain_b = (frames["type"][start:end] == b"B") & ~frames["is_reference"][start:end]
        late = lags[start:end][is_plain_b]
        places[start:end] += lags[start] if leads or not len(late) else late.min() - 1
    shown_s: Table = places / fps
    return shown_s
