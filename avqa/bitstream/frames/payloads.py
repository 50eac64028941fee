"""RTP payload formats that cut each frame into packets of its own."""

from abc import ABC, abstractmethod
from array import array
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from itertools import groupby
from operator import itemgetter

from avqa.bitstream.bits import MalformedError
from avqa.bitstream.index import Stream
from avqa.bitstream.payloads import NO_EDGES, Edges, Numbered, Tally


def even_pieces(data: bytes, room: int) -> list[bytes]:
    """As few as fit, and of one size, as libwebrtc cuts them."""
    count = -(-len(data) // room)
    return [data[n * len(data) // count : (n + 1) * len(data) // count] for n in range(count)]


class FramePayloads(ABC):
    """A `PayloadFormat`. A frame that lacks a packet is left out."""

    encoding: str
    header_bytes = 0
    marks_each_unit = True

    @abstractmethod
    def split(self, unit: bytes, number: int, is_key: bool, room: int) -> Iterator[bytes]:
        """Its payloads. They are the same for any `room` down to the size of the largest."""

    @abstractmethod
    def starts(self, payload: bytes) -> bool:
        """Whether it can be the first of a frame."""

    @abstractmethod
    def joined(self, payloads: list[bytes]) -> list[bytes]:
        """The units in all the payloads of one timestamp."""

    @abstractmethod
    def is_well_formed(self, payload: bytes) -> bool:
        """For one of three bytes or more."""

    @abstractmethod
    def opening(self, payload: bytes) -> tuple[bool, bool]:
        """For a well-formed one that `starts`: whether a frame follows, and whether a key frame."""

    def _payloads(self, stream: Stream, rooms: Iterable[tuple[int, int]]) -> Iterator[Numbered]:
        units, are_key = stream.units, stream.pictures["is_key"]
        with stream.path.open("rb") as file:
            for index, room in rooms:
                file.seek(units["start"][index])
                data, is_key = file.read(units["size"][index]), are_key[units["picture"][index]]
                yield from ((index, each) for each in self.split(data, index, bool(is_key), room))

    def plan(self, stream: Stream, room: int) -> "array[int]":
        payloads = self._payloads(stream, ((index, room) for index in range(len(stream.units))))
        return array("q", (n for index, payload in payloads for n in (index, index, len(payload))))

    def pack(self, stream: Stream, plan: Iterable[tuple[int, int, int]]) -> Iterator[bytes]:
        rooms = ((i, max(row[2] for row in rows)) for i, rows in groupby(plan, itemgetter(0)))
        return (payload for _, payload in self._payloads(stream, rooms))

    def unpack(
        self,
        payloads: Iterable[Numbered],
        parameters: Mapping[str, str],
        skipped: Tally,
        edges: Edges = NO_EDGES,
    ) -> Iterator[Numbered]:
        held, expected, unused, is_broken = list[bytes](), -1, 0, False
        for number, payload in payloads:
            if number != expected:
                held, is_broken = [], number in edges.resumptions
            expected, unused = number + 1, unused + bool(payload)
            is_broken |= bool(payload) and not held and not self.starts(payload)
            held += [payload] * bool(payload)
            if number in edges.ends:
                with suppress(MalformedError):
                    if held and not is_broken:
                        yield from ((number, unit) for unit in self.joined(held) if unit)
                        unused -= len(held)
                held, is_broken = [], False
        skipped["packet", "of incomplete frames"] += unused

    def recognises(self, sample: list[bytes], *, is_named: bool) -> bool:
        """Without a key frame or a name, it takes several frames to be sure."""
        sample = [payload for payload in sample if len(payload) > 2]
        fitting = list(filter(self.is_well_formed, sample))
        openings = [self.opening(payload) for payload in fitting if self.starts(payload)]
        valid = sum(is_frame for is_frame, _ in openings)
        is_sure = is_named or valid > 5 or any(is_key for _, is_key in openings)
        return is_sure and len(fitting) > 0.9 * len(sample) and valid > 0.9 * len(openings)

    def is_unmistakable(self, payload: bytes) -> bool:
        return False
