"""What `run` and `score` give back."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from avqa.align import repair
from avqa.bitstream.index import Stream
from avqa.metrics.playback import Playback
from avqa.metrics.score import Score
from avqa.network.packets import Mask, Packets
from avqa.results.delivery import DeliveryFacts
from avqa.results.document import document, plain
from avqa.video.frame import VideoFormat


@dataclass(frozen=True, eq=False)
class FrameCounts:
    source: int
    decoded: int
    missing: NDArray[np.int64]
    """The source frames that were filled in."""
    withheld: NDArray[np.int64]
    """Those that arrived, but for which the decoder gave no picture."""
    late: int
    """Pictures that came after a later frame, and were discarded."""
    extra: int
    """Repeats, and pictures that show no source frame. They were discarded too."""
    misplaced: int | None
    """Known only in `run`, where the packets' timestamps tell the truth."""
    first: int | None = None
    """With --overlap, the first source frame that is scored. The lists still count from 0."""

    @property
    def scored(self) -> range:
        """The source frames that the scores are for."""
        return range(self.first or 0, (self.first or 0) + self.source)


def count_frames(
    numbers: repair.Numbers, count: int, withheld: repair.Numbers, misplaced: int | None = None
) -> FrameCounts:
    """The counts for a source of `count` frames whose pictures got these numbers."""
    missing, late = repair.missing(numbers, count), repair.late(numbers, count)
    extra = len(numbers) - (count - len(missing)) - late
    return FrameCounts(count, len(numbers), missing, withheld, late, extra, misplaced)


@dataclass(frozen=True)
class Losses:
    sent: int
    lost: int
    loss_rate: float


@dataclass(frozen=True)
class Reduction:
    """What --reduce did."""

    policy: str
    asked: float
    achieved: float
    gops: int
    gops_short: int
    """Those whose droppable packets did not reach what was asked."""


@dataclass(frozen=True, eq=False)
class PacketCounts:
    sent: int
    lost: int
    loss_rate: float
    transport: str
    overhead: float
    """What the transport, UDP and IPv4 add, as a share of the NAL units that they carry."""
    bytes: Losses
    slices: Losses
    """Those that lost any byte count as lost."""
    by_frame_type: dict[str, Losses]
    """Of the packets."""
    is_lost: Mask = field(repr=False)
    """A flag for each packet."""
    reduction: Reduction | None = None


def count_packets(packets: Packets, lost: Mask, reduction: Reduction | None = None) -> PacketCounts:
    def losses(sent: NDArray[Any], gone: NDArray[Any]) -> Losses:
        return Losses(int(sent.sum()), int(gone.sum()), float(gone.sum() / sent.sum()))

    stream, sizes, types = packets.stream, packets.table["bytes"], packets.of_picture("type")
    carried = stream.nal_bytes[packets.lost_units(lost | True)]
    hit = packets.lost_slices(lost)
    return PacketCounts(
        sent=len(lost),
        lost=int(lost.sum()),
        loss_rate=float(lost.mean()),
        transport=packets.transport,
        overhead=float((sizes.sum() + packets.envelope_bytes * len(sizes)) / carried.sum() - 1),
        bytes=losses(sizes, sizes[lost]),
        slices=losses(hit | True, hit),
        by_frame_type={
            type.decode(): losses(types == type, lost[types == type])
            for type in (b"I", b"P", b"B")
            if type in types
        },
        is_lost=lost,
        reduction=reduction,
    )


@dataclass(frozen=True)
class StreamFacts:
    codec: str
    bytes: int
    bitrate: float
    """Bits a second, of the bare stream, without IVF's own bytes."""
    stamp_share: float | None


def describe_stream(
    stream: Stream, format: VideoFormat, stamp_share: float | None = None
) -> StreamFacts:
    size = stream.size
    bitrate = float(8 * size * format.fps / stream.frame_count)
    return StreamFacts(stream.codec, size, bitrate, stamp_share)


@dataclass(frozen=True)
class VideoFacts:
    name: str
    width: int
    height: int
    pix_fmt: str
    fps: float


def describe_video(name: str, format: VideoFormat) -> VideoFacts:
    return VideoFacts(name, format.width, format.height, format.pix_fmt, float(format.fps))


@dataclass(frozen=True)
class AlignmentFacts:
    method: str
    reason: str
    """Why that method was used."""
    confidence: float | None = None
    """Where the content was matched: the mean over the pictures, from 0 to 1."""
    unsure: int | None = None
    """And how many pictures would fit another frame nearly as well."""
    registration: dict[str, list[float]] | None = None
    """What --register found."""


@dataclass(frozen=True, eq=False)
class ConcealmentFacts:
    method: str
    pictures: int
    """Those in which it concealed anything."""
    substituted: int
    """Those of them in which another method had to stand in."""
    whole: NDArray[np.int64]
    """The frames of which nothing arrived."""
    share: float
    """Of the area of all the frames."""
    shares: NDArray[np.float64] = field(repr=False)
    """Of each frame's area."""


@dataclass(frozen=True)
class Timing:
    """Processor times. They differ from run to run, so no file that must repeat has them."""

    decoding_ms: float
    """For each frame, with its concealment."""
    concealing_ms: float | None
    """For each picture that one of our methods concealed, that method's part. FFmpeg's own
    concealment cannot be told from its decoding."""


@dataclass(frozen=True, eq=False, kw_only=True)
class ScoreResult:
    """The outcome of `avqa.score`. docs/results.md describes every field."""

    settings: dict[str, Any]
    source: VideoFacts
    video: VideoFacts | None = None
    """The scored video as it was read. A run has none."""
    alignment: AlignmentFacts
    frames: FrameCounts
    scores: dict[str, dict[str, Score]]
    """By comparison (coding, channel, total), then by name (psnr_y, ssim_y and so on)."""
    playback: Playback
    requirements: list[dict[str, Any]] | None = None
    """For each of `require`: that text, the figure's `value`, and whether it `passed`."""
    notes: list[str]
    warnings: list[str]
    files: list[Path] = field(default_factory=list, repr=False)

    @property
    def passed(self) -> bool:
        """Whether all that was required holds."""
        return all(each["passed"] for each in self.requirements or ())

    def to_dict(self) -> dict[str, Any]:
        """The content of result.json."""
        return document(**plain(self))


@dataclass(frozen=True, eq=False, kw_only=True)
class RunResult(ScoreResult):
    """The outcome of `avqa.run`."""

    stream: StreamFacts
    packets: PacketCounts
    concealment: ConcealmentFacts | None = None
    """None where FFmpeg conceals."""
    delivery: DeliveryFacts | None = None
    """None without a clock."""
    timing: Timing | None = field(default=None, repr=False)
    """None where the receiver freezes, and so conceals nothing."""
