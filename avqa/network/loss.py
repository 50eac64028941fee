"""Deciding which packets are lost."""

from dataclasses import dataclass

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

    def losses(self, packets: Packets, first_frame: int = 0) -> Mask:
        """Which packets are lost. `drop_frames` counts from the stream's `first_frame`."""
        stream = packets.stream
        lost = _flags(self.drop_packets, len(packets), "--drop-packets", "packets")
        if self.drop_frames:
            count = stream.frame_count - first_frame
            frames = np.pad(
                _flags(self.drop_frames, count, "--drop-frames", "frames"), (first_frame, 0)
            )
            lost |= packets.carrying(_slices_of(packets, frames[stream.pictures["frame"]]))
        if self.model:
            # Protected packets use up their draws, so protection moves no other loss.
            lost |= self.model.sample(len(packets), self.seed) & ~self.protected(
                packets, first_frame
            )
        return lost

    def protected(self, packets: Packets, first_frame: int) -> Mask:
        """The packets that the model may not lose."""
        pictures = packets.stream.pictures
        if self.protect == "intra":
            safe = pictures["type"] == b"I"
        else:
            first = first_frame or pictures["frame"][0]
            safe = (pictures["frame"] == first) & (self.protect == "first-frame")
        spared = packets.carrying(_slices_of(packets, safe))
        return spared if self.lose_headers else spared | packets.with_headers()


def _slices_of(packets: Packets, pictures: NDArray[np.bool_]) -> NDArray[np.bool_]:
    units: NDArray[np.bool_] = packets.stream.is_slice & pictures[packets.stream.units["picture"]]
    return units


def _flags(ranges: Ranges, count: int, flag: str, things: str) -> NDArray[np.bool_]:
    flags = np.zeros(count, bool)
    for first, last in ranges:
        if last >= count:
            raise AvqaError(f"{flag} names {last}, but the {things} are numbered 0 to {count - 1}")
        flags[first : last + 1] = True
    return flags
