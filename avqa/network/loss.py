"""Deciding which packets are lost."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from avqa.errors import AvqaError
from avqa.network.models import LossModel
from avqa.network.packets import Mask, Packets

Ranges = tuple[tuple[int, int], ...]
"""Pairs of a first and a last number."""


@dataclass(frozen=True)
class Channel:
    """A model's losses, which spare what `protect` names, and losses by name, which do not."""

    model: LossModel | None
    seed: int
    protect: str
    lose_headers: bool
    drop_frames: Ranges
    drop_packets: Ranges
    needs_whole_frames: bool = False
    """Then a picture is protected with its SEI, and not only with its slices."""

    def losses(self, packets: Packets, first_frame: int = 0) -> Mask:
        """Which packets are lost."""
        lost = self.named(packets, first_frame)
        if self.model:
            # Protected packets use up their draws, so protection moves no other loss.
            lost |= self.model.sample(len(packets), self.seed) & ~self.protected(
                packets, first_frame
            )
        return lost

    def named(self, packets: Packets, first_frame: int) -> Mask:
        """The losses by name. `drop_frames` counts from the stream's `first_frame`."""
        stream = packets.stream
        lost = _flags(self.drop_packets, len(packets), "--drop-packets", "packets")
        if self.drop_frames:
            count = stream.frame_count - first_frame
            frames = np.pad(
                _flags(self.drop_frames, count, "--drop-frames", "frames"), (first_frame, 0)
            )
            lost |= packets.of_pictures(frames[stream.pictures["frame"]])
        return lost

    def for_frame(self, frame: int, packets: range) -> "Channel":
        """The same for one frame, with these packets, as a stream of its own."""
        return replace(
            self,
            protect="none" if frame and self.protect == "first-frame" else self.protect,
            drop_frames=_within(self.drop_frames, range(frame, frame + 1)),
            drop_packets=_within(self.drop_packets, packets),
        )

    def protected(self, packets: Packets, first_frame: int) -> Mask:
        """The packets that the model may not lose."""
        pictures = packets.stream.pictures
        if self.protect == "intra":
            safe = pictures["type"] == b"I"
        else:
            first = first_frame or pictures["frame"][0]
            safe = (pictures["frame"] == first) & (self.protect == "first-frame")
        if self.needs_whole_frames:
            return packets.carrying(safe[packets.stream.units["picture"]]) | self.headers(packets)
        return packets.of_pictures(safe) | self.headers(packets)

    def headers(self, packets: Packets) -> Mask:
        """The packets that are protected for their parameter sets."""
        return np.zeros(len(packets), bool) if self.lose_headers else packets.with_headers


def _within(ranges: Ranges, span: range) -> Ranges:
    """Counted from the span's start."""
    cut = ((max(first, span.start), min(last, span.stop - 1)) for first, last in ranges)
    return tuple((first - span.start, last - span.start) for first, last in cut if first <= last)


def _flags(ranges: Ranges, count: int, flag: str, things: str) -> NDArray[np.bool_]:
    flags = np.zeros(count, bool)
    for first, last in ranges:
        if last >= count:
            raise AvqaError(f"{flag} names {last}, but the {things} are numbered 0 to {count - 1}")
        flags[first : last + 1] = True
    return flags
