"""Finding the blocks that the slices of a picture leave out.

A slice header says where the slice starts but not where it ends, and FFmpeg does not tell. So a
second decoder works on buffers that we have marked, and the marks that survive show the holes.
"""

from collections import deque

import av
import numpy as np
from numpy.typing import NDArray

from avqa.bitstream.mend.mender import Layout
from avqa.bitstream.mend.pictures import CodedPicture
from avqa.codec.decode import Decoder
from avqa.video.pyav import writable_planes

# A buffer is marked only after so many pictures, or prediction could copy its marks back into it.
_HELD, _SPARE = 17, 6
_MARKED = np.arange(8)  # Along each block's diagonal. No block is smaller.


class HoleFinder:
    """Give it every picture of a stream, in decoding order."""

    def __init__(self, codec: str) -> None:
        self._decoder = Decoder(codec, in_loop=True)
        self._decoder.context.options |= {"skip_loop_filter": "all", "flags2": "+showall"}
        self._marks: dict[int, NDArray[np.uint8]] = {}
        self._held = deque[av.VideoFrame]()
        self._may_be_grey: set[int] = set()
        self._random = np.random.default_rng(0)

    def lost(self, picture: CodedPicture) -> NDArray[np.bool_]:
        """A flag for each block, in coding order."""
        layout = picture.layout
        order = np.arange(len(layout.addresses))
        lost = order < (len(order) if picture.is_stand_in else min(picture.slices))
        data = picture.data(lost)
        if not self._held:
            self._fill_pool(data, layout)
        if picture.lacks_references:  # FFmpeg paints some buffer grey in their place.
            self._may_be_grey = set(self._marks)
        if (frame := self._decoder.picture(data)) is None:
            return lost
        address, samples = frame.planes[0].buffer_ptr, _samples(frame, layout)
        is_untouched = (samples == self._marks.get(address, 0)).all(axis=1)
        if address in self._may_be_grey or address not in self._marks:
            is_untouched |= (samples == 1 << picture.header.geometry.bits - 1).all(axis=1)
        self._held.append(frame)
        self._release(layout)
        # A hole runs up to the start of the next slice.
        starts = np.array(sorted({0, *picture.slices}))
        last_decoded = np.maximum.reduceat(np.where(is_untouched, -1, order), starts)
        return lost | (order > np.repeat(last_decoded, np.diff(starts, append=len(order))))

    def _fill_pool(self, data: bytes, layout: Layout) -> None:
        """A new buffer would be black, as a decoded block can be."""
        for _ in range(_HELD + _SPARE):
            self._held.extend(filter(None, [self._decoder.picture(data)]))
            self._decoder.context.flush_buffers()
        self._release(layout)

    def _release(self, layout: Layout) -> None:
        while len(self._held) > _HELD:
            frame = self._held.popleft()
            address = frame.planes[0].buffer_ptr
            marks = self._random.integers(0, 256, (len(layout.addresses), len(_MARKED)), np.uint8)
            writable_planes(frame)[0][_places(layout)] = self._marks[address] = marks
            self._may_be_grey.discard(address)


def _places(layout: Layout) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    rows, columns = np.divmod(layout.addresses[:, None], layout.columns)
    return rows * layout.side + _MARKED, columns * layout.side + _MARKED


def _samples(frame: av.VideoFrame, layout: Layout) -> NDArray[np.generic]:
    return writable_planes(frame)[0][_places(layout)]
