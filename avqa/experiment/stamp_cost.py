"""The share of the bits that a stamp takes, from encoding a sample with and without it."""

from dataclasses import replace
from itertools import compress

import numpy as np
from numpy.typing import NDArray

from avqa.align import stamps
from avqa.codec.encode import encodable, encode
from avqa.codec.encoding import Encoding
from avqa.codec.registry import codec_named
from avqa.experiment.transmission import Transmission
from avqa.support.monitor import Monitor
from avqa.video.frame import Video

_STRETCHES = 4


def stamp_share(sent: Transmission, monitor: Monitor) -> float | None:
    """None for a stream that was encoded earlier or elsewhere."""
    if sent.stamp is None:
        return 0.0
    if (encoding := sent.encoding) is None or sent.mean_qp is None:
        return None
    if encoding.bitrate:
        return share_of_rate(sent.source, sent.count, sent.stamp, encoding, sent.mean_qp, monitor)
    total = int(sent.stream.units["size"].sum())
    plain = _estimated_bytes(sent.source, sent.count, encoding, monitor)
    if is_weighed_whole(sent.count, encoding):
        return 1 - plain / total
    stamped = _estimated_bytes(stamps.stamp(sent.source, sent.stamp), sent.count, encoding, monitor)
    return (stamped - plain) / total


def share_of_rate(
    source: Video, count: int, stamp: str, encoding: Encoding, mean_qp: float, monitor: Monitor
) -> float:
    """At one bit rate both would have one size, so they are compared at the quantiser it led to."""
    most = codec_named(encoding.codec).encoder.most_qp
    encoding = replace(encoding, bitrate=None, qp=min(max(round(mean_qp), 1), most))
    stamped = _estimated_bytes(stamps.stamp(source, stamp), count, encoding, monitor)
    return 1 - _estimated_bytes(source, count, encoding, monitor) / stamped


def is_weighed_whole(count: int, encoding: Encoding) -> bool:
    """Where that is no more work than encoding the stretches twice."""
    return count <= 2 * _STRETCHES * _stretch(encoding)


def _stretch(encoding: Encoding) -> int:
    """In frames. CRF spends bits by how long a picture is used, which a short one would hide."""
    return 10 if encoding.crf is None else 30


def _estimated_bytes(video: Video, count: int, encoding: Encoding, monitor: Monitor) -> float:
    """Each stretch starts a GOP. Its second half stands for the frames that lie deeper in one."""
    if is_weighed_whole(count, encoding):
        return float(_sizes(video, encoding, monitor).sum())
    length = _stretch(encoding)
    starts = [(2 * k + 1) * count // (2 * _STRETCHES) - length // 2 for k in range(_STRETCHES)]
    is_chosen = np.isin(np.arange(starts[-1] + length), np.add.outer(starts, range(length)))
    sample = Video(video.name, video.format, lambda: compress(video.frames(), is_chosen))
    sizes = _sizes(sample, encoding, monitor, length).reshape(-1, length).mean(axis=0)
    places = np.arange(count) % (count if encoding.intra_refresh else encoding.gop)
    return float(np.append(sizes, sizes[length // 2 :].mean())[places.clip(max=length)].sum())


def _sizes(
    video: Video, encoding: Encoding, monitor: Monitor, length: int | None = None
) -> NDArray[np.int64]:
    video = encodable(video, Monitor())
    frames = video.tracked("Weighing the stamp", monitor)
    is_key = (lambda number: number % length == 0) if length else None
    coded = encode(frames, video.format, encoding, Monitor(), is_key=is_key)
    return np.array([len(picture.data) for picture in coded])
