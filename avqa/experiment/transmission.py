"""What the sender hands to every trial."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from avqa.align import stamps
from avqa.bitstream.index import Stream
from avqa.codec.container import Resizing
from avqa.codec.decode import Decoder
from avqa.codec.encoding import Encoding
from avqa.codec.steady import SteadyDecoder, intact_key_frames, restarts_at
from avqa.network.packets import Mask, Packets
from avqa.network.patterns import MacroblockPattern
from avqa.results.types import AlignmentFacts
from avqa.video.frame import Video, VideoFormat


@dataclass(frozen=True)
class Transmission:
    """A source, and the packets that carry it."""

    source: Video
    count: int
    """Of the source's frames."""
    stamp: str | None
    alignment: AlignmentFacts
    """How the receiver is to number its pictures, which depends on the stamp."""
    coded_format: VideoFormat
    packets: Packets
    encoding: Encoding | None = None
    """None for a stream that was encoded elsewhere."""
    mean_qp: float | None = None
    """None for a stream that was encoded earlier or elsewhere."""
    resizing: Resizing = "refuse"
    first_frame: int = 0
    """The stream's frame that shows the source's first."""
    pattern: MacroblockPattern | None = None
    """What is to be erased at the receiver."""
    is_steady: bool = False
    """Whether the receiver has `--decoder steady`."""

    @property
    def stream(self) -> Stream:
        return self.packets.stream

    @property
    def span(self) -> slice:
        """The stream's frames that show the source's."""
        return slice(self.first_frame, self.first_frame + self.count)

    @cached_property
    def key_frames(self) -> NDArray[np.int64]:
        """The source's frames at which decoding can start."""
        return np.flatnonzero(self.stream.frames["is_key"][self.span])

    def restarts(self, lost: Mask | None = None) -> dict[int, int]:
        """For a steady decoder, with these packets lost."""
        is_hit = False if lost is None else self.packets.hit_pictures(lost)
        return restarts_at(self.stream, self._intact_keys & np.logical_not(is_hit))

    def decoder(self, lost: Mask | None = None) -> Decoder:
        """A fresh one of FFmpeg's, as the receiver has it."""
        codec = self.stream.codec
        return SteadyDecoder(codec, self.restarts(lost)) if self.is_steady else Decoder(codec)

    @cached_property
    def _intact_keys(self) -> NDArray[np.bool_]:
        # A stream from elsewhere may have been damaged before.
        return self.stream.pictures["is_key"] if self.encoding else intact_key_frames(self.stream)

    @cached_property
    def scored_area(self) -> VideoFormat:
        """The part of the source that no stamp covers."""
        format = self.source.format
        return format.resized(stamps.scored_width(self.stamp, format), format.height)
