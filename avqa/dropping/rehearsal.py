"""Decoding several plans of what to drop, since now and then FFmpeg belies any prediction."""

from collections.abc import Iterator
from fractions import Fraction
from itertools import islice, pairwise

import numpy as np

from avqa.align.repair import Repair
from avqa.align.timestamps import by_timestamp
from avqa.codec.decode import Decoder, decoded_format
from avqa.dropping.places import gop_edges
from avqa.metrics.vqm import Clip
from avqa.metrics.vqm_features import LEAST_SIDE, Moments, Region
from avqa.network.packets import Mask, Packets
from avqa.support.monitor import Monitor
from avqa.video.frame import Frame, VideoFormat


def best_of(plans: Mask, packets: Packets, fps: Fraction, monitor: Monitor) -> Mask:
    """For each GOP, the row of `plans` that gives it the least VQM. The first wins a tie."""
    stream, format = packets.stream, decoded_format(packets.stream, fps)
    plans = np.array([*{plan.tobytes(): plan for plan in plans}.values()])
    if len(plans) == 1 or min(format.width, format.height) < LEAST_SIDE:
        return np.asarray(plans[0])
    decodes = (_received(packets, lost, format) for lost in (np.zeros_like(plans[0]), *plans))
    each = _moments(zip(*decodes, strict=True), Region(format))
    each = monitor.track("Trying the drops", each, stream.frame_count)
    edges, winners = gop_edges(stream), []
    for start, stop in pairwise(edges):
        clips = [Clip(format.fps) for _ in plans]
        for clean, *others in islice(each, stop - start):
            for clip, moments in zip(clips, others, strict=True):
                clip.add(clean, moments)
        winners.append(np.argmin([clip.vqm_of_every_frame() for clip in clips]))
    gops = np.searchsorted(edges, packets.of_picture("frame"), "right") - 1
    return np.asarray(plans[np.array(winners)[gops], np.arange(len(packets))])


def _received(packets: Packets, lost: Mask, format: VideoFormat) -> Iterator[Frame]:
    stream = packets.stream
    frames = Decoder(stream.codec).frames(packets.deliver(lost), stream.name, format, Monitor())
    placed = by_timestamp(frames, float(format.fps))
    return iter(Repair(placed, stream.frame_count, "previous", format))


def _moments(frames: Iterator[tuple[Frame, ...]], region: Region) -> Iterator[list[Moments]]:
    """Those that equal the first's are not computed again."""
    before: tuple[Frame, ...] = ()
    for now in frames:
        found: list[Moments] = []
        before = before or now
        for frame, earlier in zip(now, before, strict=True):
            is_same = found and frame.same_picture(now[0]) and earlier.same_picture(before[0])
            found.append(found[0] if is_same else region.moments(frame, earlier.luma))
        yield found
        before = now
