"""Finding the lost pictures of a recorded stream, where no packet numbers say where they were.

The evidence is a gap in H.264's frame_num, an HEVC reference that never came, or an access unit
delimiter without slices. A lost picture that leaves none of these stays missing.
"""

import math
from array import array
from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

from avqa.bitstream.index import AccessUnit, Stream
from avqa.bitstream.mend.mender import Gap, Numbering
from avqa.bitstream.mend.pictures import Reader, nal_units
from avqa.bitstream.syntax import Role

_LONGEST_GAP = 1000  # A longer one is more likely a broken header.


class _Loss(NamedTuple):
    """Pictures of one period that were lost just before the picture at `place`."""

    place: int
    top: int
    """The highest order count before them."""
    following: int | None
    """The order count of the picture at `place`, if it is of this period."""
    references: int
    named: list[int]
    """The order counts of those that are known."""
    others: int


@dataclass
class _Period:
    """The pictures from one restart of the order count to the next."""

    indices: "array[int]" = field(default_factory=lambda: array("q"))
    orders: "array[int]" = field(default_factory=lambda: array("q"))
    losses: list[_Loss] = field(default_factory=list)


class Recording(NamedTuple):
    frames: "array[int]"
    """For each picture of the stream, its frame if the lost ones are counted."""
    lost: dict[int, list[int]]
    """By picture, the frames that were lost just before it, in decoding order."""

    @property
    def frame_count(self) -> int:
        return max([*self.frames, *map(max, self.lost.values())]) + 1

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


def find_lost_pictures(stream: Stream) -> Recording:
    """Read the headers of `stream` for signs of lost pictures."""
    periods, usual_step = _read_periods(stream)
    step = math.gcd(usual_step, *(math.gcd(*period.orders) for period in periods))
    frames, start = array("q", bytes(8 * len(stream.pictures))), 0
    lost: dict[int, list[int]] = defaultdict(list)
    for period in periods:
        slots = [order // step for order in period.orders]
        placed = _place(period, slots, step)
        everything = [*slots, *(slot for _, each in placed for slot in each)]
        shift = start - min(everything, default=0)
        for index, slot in zip(period.indices, slots, strict=True):
            frames[index] = slot + shift
        for index, each in placed:
            lost[index] += [slot + shift for slot in each]
        start = max(everything, default=-1) + shift + 1
    return Recording(frames, {index: each for index, each in lost.items() if each})


def _read_periods(stream: Stream) -> tuple[list[_Period], int]:
    reader, periods, seen, top = Reader(stream.codec), [_Period()], set[int](), 0
    orphans = 0
    for index, unit in enumerate(stream.access_units()):
        nals = nal_units(unit.data)
        roles = [reader.mender.role(nal)[1] for nal in nals]
        lead_in = roles[: roles.index(Role.SLICE)] if Role.SLICE in roles else []
        lost = max(lead_in.count(Role.DELIMITER) - 1, 0)
        orphans = roles[len(lead_in) :].count(Role.DELIMITER)
        numbering = reader.peek(unit)
        if numbering and not numbering.restarts and _lost_key(numbering, lost, seen, top):
            reader.read(unit, nals[: len(lead_in)])
            key = reader.mender.stand_in(Gap(0, 0, True, True), None)
            reader.read(unit, key, is_stand_in=True)
            numbering = reader.peek(unit) or numbering
            ended = max(lost - 1 - numbering.absent, 0) * bool(seen)
            periods[-1].losses.append(_Loss(index, top, None, 0, [], ended))
            periods.append(_Period(losses=[_Loss(index, 0, None, 0, [0], 0)]))
            seen, top, lost = {0}, 0, 0
        if not (numbering and (picture := reader.read(unit, nals))):
            continue
        order = picture.header.order
        if picture.header.restarts_order:
            periods[-1].losses.append(_Loss(index, top, None, 0, [], lost * bool(seen)))
            periods.append(_Period())
            seen, top = set(), order
        elif seen:
            # What a stream's first pictures need from before its start was not lost.
            named = sorted(k for k in numbering.kept - seen if k > min(seen))
            is_counted = numbering.frame_num is not None and not numbering.may_skip
            counted = numbering.absent * (is_counted and numbering.absent <= _LONGEST_GAP)
            others = max(lost - counted - len(named), 0)
            if named or counted or others:
                periods[-1].losses.append(_Loss(index, top, order, counted, named, others))
            seen.update(named)
            top = max([top, *named])
        periods[-1].indices.append(index)
        periods[-1].orders.append(order)
        seen.add(order)
        top = max(top, order) if len(seen) > 1 else order
    periods[-1].losses.append(_Loss(len(stream.pictures), top, None, 0, [], orphans))
    return periods, reader.mender.usual_step


def _lost_key(following: Numbering, lost: int, seen: set[int], top: int) -> bool:
    """Whether a restart explains a header with fewer lost pictures than going on does."""
    if not seen:
        return lost > 0
    order, frame_num = following.order, following.frame_num
    if frame_num is not None:
        if following.may_skip or not frame_num:
            return False
        if following.absent > max(lost, frame_num) or (lost and not following.absent):
            return order is None or order in seen or order % following.modulus < order - top
        return bool(lost) and order is not None and order in seen
    assert order is not None
    return order in seen or (following.absent > 0 and order % following.modulus < order - top)


def _place(period: _Period, slots: list[int], step: int) -> list[tuple[int, list[int]]]:
    """Give the lost pictures places in display order that no other picture has."""
    taken = {*slots, *(order // step for loss in period.losses for order in loss.named)}
    leaders = sorted(_leaders(slots))
    spacings = Counter(later - earlier for earlier, later in pairwise(leaders))
    spacing = min(spacings, key=lambda each: (-spacings[each], each), default=1)
    placed, lowest, reached = [], min(taken, default=0), 0

    def take(ideal: int, least: int) -> int:
        nearby = (ideal + sign * distance for distance in range(1 << 30) for sign in (1, -1))
        taken.add(slot := next(s for s in nearby if s >= least and s not in taken))
        return slot

    for loss in period.losses:
        top = max(loss.top // step, reached)
        references = [order // step for order in loss.named]
        following = top if loss.following is None else loss.following // step
        for count in range(1, loss.references + 1):
            ideal = top + count * spacing if following > top else following
            references.append(take(ideal, lowest))
        references.sort()
        reached = max([reached, *references])
        others = []
        for _ in range(loss.others):
            others.append(lowest := take(lowest, lowest))
        # Each picture comes after the references on both its sides.
        ranked = sorted(
            (bisect_left([top, *references], slot), slot not in references, slot)
            for slot in (*references, *others)
        )
        placed.append((loss.place, [slot for *_, slot in ranked]))
    return placed


def _leaders(slots: list[int]) -> Iterator[int]:
    """The pictures that are shown after all those decoded before them."""
    top = -math.inf
    for slot in slots:
        if slot > top:
            yield (top := slot)
