"""RTP payload formats: how a stream's units share payloads, or are cut into several."""

from abc import ABC, abstractmethod
from array import array
from collections.abc import Iterable, Iterator
from itertools import count
from typing import Protocol

import numpy as np

from avqa.bitstream.index import Stream
from avqa.bitstream.syntax import Role

_START, _END = 0x80, 0x40


class PayloadFormat(Protocol):
    header_bytes: int

    def plan(self, stream: Stream, room: int) -> "array[int]":
        """For each payload of at most `room` bytes: its first unit, its last unit and its size."""

    def pack(self, stream: Stream, plan: Iterable[tuple[int, int, int]]) -> Iterator[bytes]:
        """The payloads of a plan."""

    def unpack(self, payloads: Iterable[tuple[int, bytes]]) -> Iterator[tuple[int, bytes]]:
        """The whole units in numbered payloads, each with the number of its last payload.

        A unit that lacks a fragment is left out.
        """

    def looks_like(self, payload: bytes) -> bool:
        """Whether a payload is well formed, and holds a usual kind of unit."""


class NalPayloads(ABC):
    """A `PayloadFormat` for NAL units, not interleaved and without decoding order numbers."""

    header_bytes: int
    shift: int
    mask: int
    """With `shift`, where a header's first byte has the type."""
    aggregate: int
    fragment: int
    usual_types: frozenset[int]

    @abstractmethod
    def _rank(self, unit: bytes) -> int:
        """An aggregate takes its header from the unit for which this is least."""

    def _type(self, unit: bytes) -> int:
        return unit[0] >> self.shift & self.mask

    def _retyped(self, unit: bytes, type: int) -> bytes:
        """The header of `unit` with another type."""
        first = unit[0] & ~(self.mask << self.shift) | type << self.shift
        return bytes([first]) + unit[1 : self.header_bytes]

    def plan(self, stream: Stream, room: int) -> "array[int]":
        """Units of one picture share a payload while they fit, and larger ones are fragmented.

        Parameter sets share only with each other, so that sparing them spares no slice. Delimiters
        are not sent, as RTP's timestamps do their job.
        """
        header, units, sizes, rows = self.header_bytes, stream.units, stream.nal_bytes, array("q")
        groups = 2 * units["picture"].astype(np.int64) + (units["role"] == Role.PARAMETER_SET)
        groups[(units["role"] == Role.DELIMITER) | (sizes < header)] = -1
        open_group, used = -1, 0
        for index, size, group in zip(count(), sizes.data, groups.data):
            if group < 0:
                open_group = -1
            elif group == open_group and used + 2 + size <= room:
                used += 2 + size
                rows[-2], rows[-1] = index, used
            elif size <= room:
                open_group, used = group, header + 2 + size
                rows.extend((index, index, size))
            else:
                open_group, piece = -1, room - header - 1
                for done in range(header, size, piece):
                    rows.extend((index, index, header + 1 + min(piece, size - done)))
        return rows

    def pack(self, stream: Stream, plan: Iterable[tuple[int, int, int]]) -> Iterator[bytes]:
        units, header = stream.units, self.header_bytes
        previous, unit, done = -1, b"", 0
        with stream.path.open("rb") as file:

            def read(index: int) -> bytes:
                file.seek(units["start"][index] + units["start_code"][index])
                return file.read(units["size"][index] - units["start_code"][index])

            for first, last, size in plan:
                if last > first:
                    yield self._aggregated([read(index) for index in range(first, last + 1)])
                    continue
                if first != previous:
                    previous, unit, done = first, read(first), header
                start, done = done, done + size - header - 1
                yield unit if size == len(unit) else self._cut(unit, start, done)

    def _aggregated(self, units: list[bytes]) -> bytes:
        parts = (len(unit).to_bytes(2) + unit for unit in units)
        return self._retyped(min(units, key=self._rank), self.aggregate) + b"".join(parts)

    def _cut(self, unit: bytes, start: int, end: int) -> bytes:
        flags = _START * (start == self.header_bytes) | _END * (end == len(unit)) | self._type(unit)
        return self._retyped(unit, self.fragment) + bytes([flags]) + unit[start:end]

    def unpack(self, payloads: Iterable[tuple[int, bytes]]) -> Iterator[tuple[int, bytes]]:
        header, pieces, expected = self.header_bytes, list[bytes](), -1
        for number, payload in payloads:
            if number != expected:
                pieces.clear()
            expected = number + 1
            if len(payload) < header:
                continue
            if (type := self._type(payload)) != self.fragment:
                pieces.clear()
                units = self._split(payload) if type == self.aggregate else [payload]
                yield from ((number, unit) for unit in units)
            elif len(payload) > header:
                if payload[header] & _START:
                    pieces[:] = [self._retyped(payload, payload[header] & self.mask)]
                if pieces:
                    pieces.append(payload[header + 1 :])
                    if payload[header] & _END:
                        yield number, b"".join(pieces)
                        pieces.clear()

    def _split(self, payload: bytes) -> list[bytes]:
        """The units of an aggregate. It has none if their sizes do not add up."""
        units, start = [], self.header_bytes
        while start + 2 < len(payload) and (size := int.from_bytes(payload[start : start + 2])):
            units.append(payload[start + 2 : start + 2 + size])
            start += 2 + size
        return units if start == len(payload) else []

    def looks_like(self, payload: bytes) -> bool:
        if len(payload) <= self.header_bytes or payload[0] & 0x80:
            return False
        if (type := self._type(payload)) == self.aggregate:
            return bool(self._split(payload))
        inner = payload[self.header_bytes] & 0x3F if type == self.fragment else type
        return inner in self.usual_types
