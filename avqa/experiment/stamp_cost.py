"""The share of the bits that a stamp takes, from encoding the start again without it."""

from dataclasses import replace

from avqa.align import stamps
from avqa.codec.encode import encodable, encode
from avqa.codec.encoding import Encoding
from avqa.codec.registry import codec_named
from avqa.experiment.transmission import Transmission
from avqa.support.monitor import Monitor
from avqa.video.frame import Video

_FRAMES = 300


def stamp_share(sent: Transmission, monitor: Monitor) -> float | None:
    """None for a stream that was encoded earlier or elsewhere."""
    if sent.stamp is None:
        return 0.0
    if sent.encoding is None or sent.mean_qp is None:
        return None
    if sent.encoding.bitrate:
        return share_of_rate(sent.source, sent.stamp, sent.encoding, sent.mean_qp, monitor)
    units = sent.stream.units
    stamped = units["size"][sent.stream.pictures["frame"][units["picture"]] < _FRAMES].sum()
    return 1 - _size(sent.source, sent.encoding, monitor) / int(stamped)


def share_of_rate(
    source: Video, stamp: str, encoding: Encoding, mean_qp: float, monitor: Monitor
) -> float:
    """At one bit rate both would have one size, so they are compared at the quantiser it led to."""
    most = codec_named(encoding.codec).encoder.most_qp
    encoding = replace(encoding, bitrate=None, qp=min(max(round(mean_qp), 1), most))
    return 1 - _size(source, encoding, monitor) / _size(
        stamps.stamp(source, stamp), encoding, monitor
    )


def _size(video: Video, encoding: Encoding, monitor: Monitor) -> int:
    video = encodable(video.head(_FRAMES), Monitor())
    frames = video.tracked("Weighing the stamp", monitor)
    return sum(len(coded.data) for coded in encode(frames, video.format, encoding, Monitor()))
