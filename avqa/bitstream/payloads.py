"""RTP payload formats: how a stream's units share payloads, or are cut into several."""

from abc import ABC, abstractmethod
from array import array
from base64 import b64decode
from collections import Counter
from collections.abc import Container, Iterable, Iterator, Mapping
from itertools import chain, count
from typing import NamedTuple, Protocol

import numpy as np

from avqa.bitstream.annexb import START_CODE
from avqa.bitstream.index import Stream
from avqa.bitstream.syntax import Role

_START, _END = 0x80, 0x40
_LOOKAHEAD_BYTES = 16 << 20

Numbered = tuple[int, bytes]
Tally = Counter[tuple[str, str]]
"""What was left out, by a noun and the words that follow it."""


class Edges(NamedTuple):
    """What RTP's headers say of the frames, by sequence number."""

    ends: Container[int]
    resumptions: Container[int]
    """Those after a hole within a frame."""


NO_EDGES = Edges((), ())


class PayloadFormat(Protocol):
    header_bytes: int
    encoding: str
    """Its name in a session description."""
    marks_each_unit: bool
    """Whether RTP's marker ends each unit, and not only each frame."""

    def plan(self, stream: Stream, room: int) -> "array[int]":
        """For each payload of at most `room` bytes: its first unit, its last unit and its size."""

    def pack(self, stream: Stream, plan: Iterable[tuple[int, int, int]]) -> Iterator[bytes]:
        """The payloads of a plan."""

    def unpack(
        self,
        payloads: Iterable[Numbered],
        parameters: Mapping[str, str],
        skipped: Tally,
        edges: Edges = NO_EDGES,
    ) -> Iterator[Numbered]:
        """The whole units in numbered payloads, each with the number of its last payload.

        `parameters` are the session description's. A unit that lacks a fragment is left out.
        """

    def recognises(self, sample: list[bytes], *, is_named: bool) -> bool:
        """Whether these are its payloads. A session description may have named it."""

    def is_unmistakable(self, payload: bytes) -> bool:
        """Whether it would hardly look so if it were another codec's in a wrapper."""


class NalPayloads(ABC):
    """A `PayloadFormat` for NAL units, sent in decoding order."""

    header_bytes: int
    encoding: str
    marks_each_unit = False
    shift: int
    mask: int
    """With `shift`, where a header's first byte has the type."""
    aggregate: int
    fragment: int
    usual_types: frozenset[int]
    key_types: Container[int]
    set_names: tuple[str, ...]
    """The parameters of a session description that list parameter sets."""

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
        units, sizes, header = stream.units, stream.nal_bytes, self.header_bytes
        previous, unit, done = -1, b"", 0
        with stream.path.open("rb") as file:

            def read(index: int) -> bytes:
                file.seek(units["start"][index] + units["start_code"][index])
                return file.read(sizes[index])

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

    def unpack(
        self,
        payloads: Iterable[Numbered],
        parameters: Mapping[str, str],
        skipped: Tally,
        edges: Edges = NO_EDGES,
    ) -> Iterator[Numbered]:
        units = self._in_order(iter(payloads), parameters, skipped)
        sets = list(self._described_sets(parameters, skipped))
        # Cameras describe stale sets, so those that the stream has before its first key frame win.
        held, size, wanted = list[Numbered](), 0, {self._type(unit) for unit in sets}
        while wanted and size < _LOOKAHEAD_BYTES and (found := next(units, None)):
            held.append(found)
            size += len(found[1]) + 100
            wanted.discard(self._type(found[1]))
            if self._type(found[1]) in self.key_types:
                break
        return chain([(held[0][0], unit) for unit in sets] if wanted and held else [], held, units)

    def _described_sets(self, parameters: Mapping[str, str], skipped: Tally) -> Iterator[bytes]:
        texts = ",".join(parameters.get(name, "") for name in self.set_names).split(",")
        for text in filter(None, (text.strip(' "=') for text in texts)):
            try:
                unit = b64decode(text + "=" * (-len(text) % 4), validate=True)
            except ValueError:
                skipped["parameter set", "of the SDP, as no valid base64"] += 1
            else:
                yield from filter(None, (part.rstrip(b"\0") for part in unit.split(START_CODE)))

    def _in_order(
        self, payloads: Iterator[Numbered], parameters: Mapping[str, str], skipped: Tally
    ) -> Iterator[Numbered]:
        return self._units(payloads, skipped)

    def _units(self, payloads: Iterable[Numbered], skipped: Tally) -> Iterator[Numbered]:
        header, pieces, expected, unused = self.header_bytes, list[bytes](), -1, 0
        for number, payload in payloads:
            if number != expected:
                pieces.clear()
            expected = number + 1
            if len(payload) < header:
                continue
            if (type := self._type(payload)) != self.fragment:
                pieces.clear()
                if type != self.aggregate:
                    yield number, payload
                    continue
                units, rest = self._split(payload)
                yield from ((number, unit) for unit in units)
                skipped["byte", "of malformed aggregates"] += rest
            elif len(payload) > header:
                unused += 1
                if payload[header] & _START:
                    pieces[:] = [self._retyped(payload, payload[header] & self.mask)]
                if pieces:
                    pieces.append(payload[header + 1 :])
                    if payload[header] & _END:
                        yield number, b"".join(pieces)
                        unused -= len(pieces) - 1
                        pieces.clear()
        skipped["fragment", "of incomplete NAL units"] += unused

    def _split(self, payload: bytes) -> tuple[list[bytes], int]:
        """The whole units of an aggregate, and how many bytes follow them that are no padding."""
        units, start = [], self.header_bytes
        while 0 < (size := int.from_bytes(payload[start : start + 2])) <= len(payload) - start - 2:
            units.append(payload[start + 2 : start + 2 + size])
            start += 2 + size
        return units, len(payload[start:].rstrip(b"\0"))

    def _is_aggregate(self, payload: bytes) -> bool:
        units, rest = self._split(payload)
        return bool(units) and not rest

    def recognises(self, sample: list[bytes], *, is_named: bool) -> bool:
        return sum(map(self.looks_like, sample)) > 0.8 * len(sample)

    def is_unmistakable(self, payload: bytes) -> bool:
        return self._type(payload) == self.aggregate and self._is_aggregate(payload)

    def looks_like(self, payload: bytes) -> bool:
        """Whether a payload is well formed, and holds a usual kind of unit."""
        if len(payload) <= self.header_bytes or payload[0] & 0x80:
            return False
        if (type := self._type(payload)) == self.aggregate:
            return self._is_aggregate(payload)
        inner = payload[self.header_bytes] & 0x3F if type == self.fragment else type
        return inner in self.usual_types
