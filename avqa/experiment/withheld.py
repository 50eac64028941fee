"""Frames that arrived, but for which FFmpeg gave no picture."""

from itertools import islice

import numpy as np

from avqa.align.repair import UNPLACED, Numbers
from avqa.bitstream.index import Stream
from avqa.bitstream.mend.untimed import find_lost_pictures
from avqa.codec.decode import Decoder
from avqa.codec.registry import codec_named
from avqa.experiment.deliver import Delivery
from avqa.experiment.transmission import Transmission
from avqa.support.monitor import Monitor, plural


def withheld_in_trial(
    sent: Transmission, delivery: Delivery, given: Numbers, monitor: Monitor
) -> Numbers:
    """Those of which a whole slice arrived. The decoder has `given` pictures for these frames."""
    absent = np.setdiff1d(np.arange(sent.count), given)
    if not len(absent):
        return absent
    withheld = np.setdiff1d(absent, delivery.absent(sent.packets) - sent.first_frame)
    way_out = f"with {_steady(sent.stream)}--conceal copy or best, it withholds none"
    _warn(withheld, given, sent.stream.codec, way_out, monitor)
    return withheld


def withheld_in_recording(
    stream: Stream, numbers: Numbers, missing: Numbers, fps: float, monitor: Monitor
) -> Numbers:
    """Those of the `missing` frames. The stream's decoded pictures got these `numbers`."""
    rows = stream.frames
    visible = np.flatnonzero(~rows["is_hidden"])
    if len(visible) <= len(numbers):
        return missing[:0]
    outputs = (
        picture.pts or 0 for picture in Decoder(stream.codec).pictures(stream.access_units())
    )
    shown = (frame for frame in outputs if not rows["is_hidden"][frame])
    given = np.fromiter(islice(shown, len(numbers) + 1), np.int64)
    silent = np.setdiff1d(visible, given)
    is_placed = numbers[: len(given)] != UNPLACED
    places, found = _places(stream, fps), numbers[: len(given)][is_placed]
    anchors = places[given[: len(numbers)][is_placed]]
    order = np.argsort(anchors)
    # The loss comes before what is withheld, so counting back from the next picture is safest.
    nearest = order[np.searchsorted(anchors[order], places[silent]).clip(max=len(order) - 1)]
    frames = found[nearest] + np.rint(places[silent] - anchors[nearest]).astype(np.int64)
    withheld = np.intersect1d(missing, frames)
    flag = "--decoder steady" if _steady(stream) else "--conceal copy"
    way_out = f"score what `avqa decode {flag}` writes to have them"
    _warn(withheld, found, stream.codec, way_out, monitor)
    return withheld


def _steady(stream: Stream) -> str:
    return "" if codec_named(stream.codec).leaves_holes else "--decoder steady, or "


def _places(stream: Stream, fps: float) -> Numbers:
    """For each of its frames, where it would be if none were lost."""
    times_s = stream.frames["time_s"]
    if not np.isnan(times_s).any():
        return np.array(np.rint((times_s - times_s[0]) * fps), np.int64)
    if not codec_named(stream.codec).stand_ins:
        return np.arange(stream.frame_count)
    places = np.empty(stream.frame_count, np.int64)
    recording = find_lost_pictures(stream, codec_named(stream.codec).mender())
    places[stream.pictures["frame"]] = recording.frames
    return places


def _warn(withheld: Numbers, given: Numbers, codec: str, way_out: str, monitor: Monitor) -> None:
    start = given[given != UNPLACED].min(initial=np.iinfo(np.int64).max)
    cause = codec_named(codec).withholds + f"; {way_out}" * bool(codec_named(codec).stand_ins)
    for count, why in (
        (np.count_nonzero(withheld < start), "it shows nothing before its first key frame"),
        (np.count_nonzero(withheld > start), cause),
    ):
        if count:
            monitor.warn(
                f"FFmpeg withheld {plural(int(count), 'picture')} that had arrived, and the scores "
                f"count them as missing: {why}"
            )
