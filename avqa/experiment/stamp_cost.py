"""The share of the bits that a stamp takes, from encoding a sample again without it."""

from dataclasses import replace
from itertools import compress

from avqa.align import stamps
from avqa.codec.encode import encodable, encode
from avqa.codec.encoding import Encoding
from avqa.codec.registry import codec_named
from avqa.experiment.transmission import Transmission
from avqa.support.monitor import Monitor
from avqa.video.frame import Video

_STRETCH, _SPACING, _REACH = 30, 120, 300
"""In frames. A clip of up to two stretches is weighed whole."""


def stamp_share(sent: Transmission, monitor: Monitor) -> float | None:
    """None for a stream that was encoded earlier or elsewhere."""
    if sent.stamp is None:
        return 0.0
    if (encoding := sent.encoding) is None or sent.mean_qp is None:
        return None
    if encoding.bitrate:
        return share_of_rate(sent.source, sent.count, sent.stamp, encoding, sent.mean_qp, monitor)
    # A stamp takes much the same bytes all along, so the start tells how many.
    frames = sent.count if sent.count <= 2 * _STRETCH else _STRETCH
    start, units = sent.source.head(frames), sent.stream.units
    looks_ahead = encoding.qp is None or encoding.bframes or encoding.encoder_params
    if looks_ahead and frames < sent.count:
        stamped = _size(stamps.stamp(start, sent.stamp), encoding, monitor)
    else:
        stamped = int(units["size"][sent.stream.pictures["frame"][units["picture"]] < frames].sum())
    added = stamped - _size(start, encoding, monitor)
    return added / frames * sent.count / int(units["size"].sum())


def share_of_rate(
    source: Video, count: int, stamp: str, encoding: Encoding, mean_qp: float, monitor: Monitor
) -> float:
    """At one bit rate both would have one size, so they are compared at the quantiser it led to."""
    most = codec_named(encoding.codec).encoder.most_qp
    encoding = replace(encoding, bitrate=None, qp=min(max(round(mean_qp), 1), most))
    chosen = [count <= 2 * _STRETCH or n % _SPACING < _STRETCH for n in range(min(count, _REACH))]
    sample = Video(source.name, source.format, lambda: compress(source.frames(), chosen))
    stamped = _size(stamps.stamp(sample, stamp), encoding, monitor)
    return 1 - _size(sample, encoding, monitor) / stamped


def _size(video: Video, encoding: Encoding, monitor: Monitor) -> int:
    video = encodable(video, Monitor())
    frames = video.tracked("Weighing the stamp", monitor)
    return sum(len(coded.data) for coded in encode(frames, video.format, encoding, Monitor()))
