"""FFmpeg's concealment without its accidents, so that a GOP depends on its own losses alone.

FFmpeg conceals from vectors that older pictures left in its buffers, even across an IDR picture,
and drops pictures that seem out of order after a loss. Here it starts afresh at each intact key
frame, and gives each picture at once.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from fractions import Fraction
from functools import partial
from itertools import groupby
from operator import attrgetter, itemgetter

import av
import numpy as np
from numpy.typing import NDArray

from avqa.bitstream.index import AccessUnit, Stream
from avqa.bitstream.mend.untimed import find_lost_pictures
from avqa.bitstream.syntax import Role
from avqa.codec.container import Resizing
from avqa.codec.decode import Decoder, as_packet, decoded_video
from avqa.codec.registry import codec_named
from avqa.codec.reordering import DisplayOrder
from avqa.support.monitor import Monitor, plural
from avqa.video.frame import Video


class SteadyDecoder(Decoder):
    def __init__(self, codec: str, restarts: Mapping[int, int]) -> None:
        super().__init__(codec)
        self.restarts = restarts
        """For the frame of each intact key frame, the first frame that is shown from there on."""
        self.context.options |= {"flags2": "+showall"}
        self._release = codec_named(codec).release
        if self._release:
            self.context.reorder_depth = 1  # Else it drops a picture that seems out of order.
        self._order, self._waiting = DisplayOrder[av.VideoFrame](), list[bytes]()

    def pictures(
        self, units: Iterable[AccessUnit], *, flush: bool = True
    ) -> Iterator[av.VideoFrame]:
        return map(itemgetter(1), self._numbered(units, flush=flush))

    def _numbered(
        self, units: Iterable[AccessUnit], *, flush: bool
    ) -> Iterator[tuple[int, av.VideoFrame]]:
        for frame, fields in groupby(units, attrgetter("frame")):
            if frame in self.restarts:
                yield from self._order.drain(self.restarts[frame])
                self.context.flush_buffers()  # It keeps the parameter sets, and nothing else.
            yield from self._order.add(frame, self._decoded(frame, fields))
        if flush:
            yield from self._order.drain()

    def _decoded(self, frame: int, fields: Iterable[AccessUnit]) -> av.VideoFrame | None:
        pictures = []
        for unit in fields:
            # What remains of a lost picture, such as parameter sets, rides with the next one.
            self._waiting.append(unit.data)
            if unit.has_slices:
                pictures += self.feeder.feed(as_packet(b"".join(self._waiting), frame))
                self._waiting.clear()
        if self._release:
            pictures += self.feeder.feed(as_packet(self._release))
        return next((each for each in reversed(pictures) if each.pts == frame), None)


def restarts_at(stream: Stream, pictures: NDArray[np.bool_]) -> dict[int, int]:
    """`SteadyDecoder.restarts` for the flagged key frames of a stream that lacks no picture."""
    is_first = ~stream.pictures["is_second_field"]
    chosen, shown_before = pictures & is_first, np.cumsum(is_first) - 1
    frames = stream.pictures["frame"][chosen]
    return dict(zip(frames.tolist(), shown_before[chosen].tolist(), strict=True))


def intact_key_frames(stream: Stream) -> NDArray[np.bool_]:
    """For each picture of a recording, whether it is a key frame that decodes without a fault."""
    pictures, decoder = stream.pictures, SteadyDecoder(stream.codec, {})
    is_key = pictures["is_key"] & ~pictures["is_second_field"]
    has_headers = np.isin(
        np.arange(len(pictures)),
        stream.units["picture"][stream.units["role"] == Role.PARAMETER_SET],
    )
    is_intact = np.zeros(len(pictures), bool)
    for index, unit in zip(range(len(pictures)), stream.access_units(), strict=False):
        if is_key[index] or has_headers[index]:
            decoder.restarts, faults = {unit.frame: 0}, decoder.feeder.rejected
            given = [each.is_corrupt for each in decoder.pictures([unit])]
            is_intact[index] = given == [False] and decoder.feeder.rejected == faults
    is_intact &= is_key
    return is_intact


def steady_video(
    stream: Stream, monitor: Monitor, *, fps: Fraction | None, resizing: Resizing
) -> Video:
    """As `decoded_video`."""
    codec = codec_named(stream.codec)
    codec.check_steady()
    if codec.stand_ins:  # After a lost IDR, the order counts alone would mix two GOPs.
        pictures, frames = stream.pictures.copy(), find_lost_pictures(stream, codec.mender()).frames
        pictures["frame"] = np.unique(frames, return_inverse=True)[1]
        stream = replace(stream, pictures=pictures)
    if codec.has_nal_units and (early := int(np.append(stream.frames["is_key"], True).argmax())):
        monitor.warn(
            f"{stream.name}: starts mid-GOP: {plural(early, 'picture')} come before any key frame, "
            "and what they take from earlier ones is grey"
        )
    new_decoder = partial(SteadyDecoder, restarts=restarts_at(stream, intact_key_frames(stream)))
    return decoded_video(stream, monitor, fps=fps, resizing=resizing, new_decoder=new_decoder)
