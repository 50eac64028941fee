"""Decoding less of a damaged stream, with exactly the same result.

FFmpeg conceals from motion vectors that earlier pictures left in recycled buffers, even across
IDR pictures. So nothing before a loss can be skipped: a decoder must have seen all of it.
"""

from collections.abc import Callable, Iterator
from itertools import islice, takewhile

import numpy as np
from numpy.typing import NDArray

from avqa.bitstream.index import AccessUnit, Stream
from avqa.codec.decode import Decoder
from avqa.video.frame import Frame


class HeadStart:
    """A decoder that has had the undamaged start of a stream. A trial uses it up."""

    def __init__(self, stream: Stream) -> None:
        self.decoder, self._stream = Decoder(stream.codec), stream
        self.pictures = 0
        """How many it has been fed."""
        self.frames = 0
        """How many it has given."""

    def advance(self, picture: int) -> None:
        """Feed it the pictures before that one."""
        units = islice(self._stream.access_units(first=self.pictures), picture - self.pictures)
        self.frames += sum(map(bool, self.decoder.pictures(units, flush=False)))
        self.pictures = picture


def decode_until_clean(
    stream: Stream,
    damaged: NDArray[np.bool_],
    start: HeadStart,
    units: Iterator[AccessUnit],
    decode: Callable[[Iterator[AccessUnit]], Iterator[tuple[int, Frame]]],
    loss_free: Callable[[int], Frame],
) -> Iterator[Frame]:
    """All the frames that a decoder gives for a stream of closed GOPs with `damaged` pictures.

    `units` are what arrived after the head start, which `decode` turns into numbered frames.
    """
    pictures, places = stream.pictures, np.arange(len(damaged))
    last_key = np.maximum.accumulate(np.where(pictures["is_key"], places, 0))
    last_damage = np.maximum.accumulate(np.where(damaged, places, -1))
    is_untouched = np.zeros(len(damaged), bool)
    is_untouched[pictures["frame"]] = last_damage < last_key
    ends = set(places[pictures["is_key"] & (places > last_damage[-1])].tolist())
    resume = len(pictures)
    if ends and stream.codec == "h264" and not (pictures["type"] == b"B").any():
        resume = end = min(ends)  # Such a decoder holds nothing back.
        units = takewhile(lambda unit: unit.frame < end, units)
    yield from map(loss_free, range(start.frames))
    for number, frame in decode(units):
        # Damage can make a decoder withhold later pictures, so only an IDR's output ends it.
        if number in ends:
            resume = number
            break
        yield loss_free(number) if number >= 0 and is_untouched[number] else frame
    yield from map(loss_free, range(resume, len(pictures)))
