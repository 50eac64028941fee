"""What the sender hands to every trial."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from avqa.align import stamps
from avqa.bitstream.index import Stream
from avqa.codec.container import Resizing
from avqa.codec.encoding import Encoding
from avqa.network.packets import Packets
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

    @cached_property
    def scored_area(self) -> VideoFormat:
        """The part of the source that no stamp covers."""
        format = self.source.format
        return format.resized(stamps.scored_width(self.stamp, format), format.height)
