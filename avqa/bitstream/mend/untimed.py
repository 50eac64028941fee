"""Finding the lost pictures of a recorded stream, where no packet numbers say where they were.

The evidence is a gap in H.264's frame_num, an HEVC reference that never came, or an access unit
delimiter without slices. A lost picture that leaves none of these stays missing.
"""

import math
from array import array
from collections import defaultdict
from collections.abc import Iterator
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from avqa.bitstream.annexb import nal_units
from avqa.bitstream.index import AccessUnit, Stream
from avqa.bitstream.mend.mender import Gap, Mender, Numbering
from avqa.bitstream.mend.pictures import Reader
from avqa.bitstream.mend.places import Loss, Period, place, usual_spacing
from avqa.bitstream.syntax import Role, extend_order

_LONGEST_GAP = 1000  # A longer one is more likely a broken header.


class Recording(NamedTuple):
    frames: "array[int]"
    """For each picture of the stream, its frame if the lost ones are counted."""
    lost: dict[int, list[int]]
    """By picture, the frames that were lost just before it, in decoding order."""
    unconfirmed: int
    """How many of those left no delimiter, in a stream that has delimiters."""
    lacking: list[int]
    """The pictures whose headers show that a reference was lost just before them."""

    def in_order(self) -> NDArray[np.int64]:
        """The frames of all the pictures, lost or not. Gaps in the order count leave gaps here."""
        return np.sort([*self.frames, *chain(*self.lost.values())])

    def access_units(self, stream: Stream) -> Iterator[AccessUnit]:
        """Those of the stream with these frames, and an empty one for each lost picture."""
        for index, unit in enumerate(stream.access_units()):
            if lost := self.lost.get(index):
                # A stand-in for a key frame needs the parameter sets that have outlived it.
                before = _without_slices(stream, index, unit.data)
                yield AccessUnit(lost[0], before, False)
                yield from (AccessUnit(frame, b"", False) for frame in lost[1:])
            yield unit._replace(frame=self.frames[index])
        yield from (AccessUnit(frame, b"", False) for frame in self.lost.get(len(self.frames), ()))


def _without_slices(stream: Stream, index: int, data: bytes) -> bytes:
    if stream.pictures["is_key"][index]:
        return b""
    first = int(stream.pictures["first_unit"][index])
    lead_in = first + int(stream.is_slice[first : first + 4096].argmax())
    return data[: stream.units["start"][lead_in] - stream.units["start"][first] * (index > 0)]


def find_lost_pictures(stream: Stream, mender: Mender) -> Recording:
    """Read the headers of `stream` for signs of lost pictures."""
    survey = _Survey(stream, mender)
    for index, unit in enumerate(stream.access_units()):
        survey.add(index, unit)
    frames, start = array("q", bytes(8 * len(stream.pictures))), 0
    lost: dict[int, list[int]] = defaultdict(list)
    periods = survey.finish()
    spacing = usual_spacing(periods)
    for period in periods:
        placed = place(period, spacing)
        everything = [*period.slots, *(slot for _, each in placed for slot in each)]
        shift = start - min(everything, default=0)
        for index, slot in zip(period.indices, period.slots, strict=True):
            frames[index] = slot + shift
        for index, each in placed:
            lost[index] += [slot + shift for slot in each]
        start = max(everything, default=-1) + shift + 1
    return Recording(
        frames,
        {index: each for index, each in lost.items() if each},
        survey.unconfirmed,
        survey.lacking,
    )


class _Survey:
    """Sorts a stream's pictures into periods, and notes the losses between them."""

    def __init__(self, stream: Stream, mender: Mender) -> None:
        pictures = stream.pictures
        self._reader, self._count = Reader(mender), len(pictures)
        self._step = math.gcd(self._reader.mender.usual_step, int(np.gcd.reduce(pictures["order"])))
        self._keys_restart = not (pictures["is_key"][1:] & (np.diff(pictures["period"]) == 0)).any()
        self._is_second_field = pictures["is_second_field"]
        self._periods: list[Period] = []
        self._orphans = self.unconfirmed = 0
        self.lacking: list[int] = []
        self._has_delimiters = bool((stream.units["role"] == Role.DELIMITER).any())
        self._restart()

    def _restart(self) -> None:
        self._periods.append(Period())
        self._seen, self._top = set[int](), -1
        self._position = 0  # In decoding order, as far as it is known.
        self._wrap = 0  # What the parser's order counts are out by.
        self._is_unsure = False  # Whether a loss has come since the last reference.

    def finish(self) -> list[Period]:
        self._lose(self._count, None, self._orphans)
        return self._periods

    def _lose(
        self, index: int, following: int | None, delimiters: int, counted: int = 0, *named: int
    ) -> None:
        period, others = self._periods[-1], delimiters - counted - len(named)
        if delimiters or counted or named:
            period.losses.append(Loss(index, self._top, following, counted, named, max(others, 0)))
        period.is_counted &= others >= 0
        self.unconfirmed += max(-others, 0) * self._has_delimiters
        self._seen.update(named)
        self._top = max([self._top, *named])

    def add(self, index: int, unit: AccessUnit) -> None:
        reader, nals = self._reader, nal_units(unit.data)
        roles = [reader.mender.role(nal)[1] for nal in nals]
        lead_in = roles[: roles.index(Role.SLICE)] if Role.SLICE in roles else []
        lost = max(lead_in.count(Role.DELIMITER) - 1, 0)
        self._orphans = roles[len(lead_in) :].count(Role.DELIMITER)
        if self._is_second_field[index] and (period := self._periods[-1]).slots:
            reader.read(unit, nals)
            period.indices.append(index)
            period.slots.append(period.slots[-1])
            return
        numbering = reader.peek(unit)
        if numbering and not numbering.restarts and (since := self._since_key(numbering, lead_in)):
            reader.read(unit, nals[: len(lead_in)])
            reader.read(unit, reader.mender.stand_in(Gap(0, 0, True, True), None), is_stand_in=True)
            numbering = reader.peek(unit) or numbering
            self._lose(index, None, max(lost - since, 0))
            self._restart()
            self._lose(index, None, min(lost, 1), 0, 0)
            self.lacking.append(index)
            self._position, self._is_unsure, lost = 1, True, max(min(since, lost) - 1, 0)
        if not (numbering and (picture := reader.read(unit, nals))):
            return
        if picture.header.restarts_order:
            self._lose(index, None, lost)
            self._restart()
        # What a stream's first pictures need from before its start was not lost.
        is_inside = bool(self._seen)
        is_counted = is_inside and numbering.frame_num is not None and not numbering.may_skip
        counted = numbering.absent * (is_counted and numbering.absent <= _LONGEST_GAP)
        self._position += max(lost, counted) * is_inside
        self._is_unsure |= is_inside and bool(lost or counted)
        slot = self._slot(picture.header.order, numbering)
        if is_inside:
            absent = {(order + self._wrap) // self._step for order in numbering.kept} - self._seen
            named = sorted(each for each in absent if each > min(self._seen))
            self._lose(index, slot, lost, counted, *named)
            self.lacking += [index] * bool(counted or named)
        else:
            self._position, self._top = slot, slot - 1
        if slot > self._top:  # All the pictures up to the last such one have been sent.
            self._position, self._top = max(self._position, self._top + 1), slot
        self._position += 1
        self._is_unsure &= not picture.header.is_reference
        self._periods[-1].indices.append(index)
        self._periods[-1].slots.append(slot)
        self._seen.add(slot)

    def _slot(self, order: int, numbering: Numbering) -> int:
        """A header holds only the low bits of the order count, which can wrap within a gap."""
        if self._is_unsure and numbering.order is not None:
            modulus = numbering.modulus
            self._wrap = extend_order(order % modulus, self._position * self._step, modulus) - order
            while (whole := order + self._wrap) // self._step in self._seen:
                self._wrap += modulus
            self._wrap += modulus * (whole < 0 <= min(self._seen))
        return (order + self._wrap) // self._step

    def _since_key(self, following: Numbering, lead_in: list[Role]) -> int:
        """If a key frame was lost just before a picture: how many pictures went, from it on."""
        delimiters = [at for at, role in enumerate(lead_in) if role == Role.DELIMITER]
        lost, frame_num = max(len(delimiters) - 1, 0), following.frame_num
        for since, (start, end) in enumerate(reversed(list(pairwise(delimiters))), 1):
            has_headers = Role.PARAMETER_SET in lead_in[start:end]
            if has_headers and self._keys_restart and (frame_num or 0) <= since:
                return since
        if not self._seen or following.may_skip:
            return 0
        # Else: does a restart explain the header with fewer lost pictures than going on does?
        order = None if following.order is None else following.order + self._wrap
        if frame_num is not None:
            return frame_num if following.absent > max(lost, frame_num) else 0
        assert order is not None
        assert following.order is not None
        low = order % following.modulus
        if low == 0 or low + min(following.kept, default=0) < following.order:
            return 0  # It would be the key frame itself, or refer to something before it.
        is_back = following.absent > 0 and low < order - self._top * self._step
        return int(order // self._step in self._seen or is_back) and max(lost, 1)
