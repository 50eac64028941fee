"""The pictures of a damaged stream, ready to decode, with a stand-in for each lost one."""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from copy import copy
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from avqa.bitstream.annexb import HEAD_BYTES, START_CODE, nal_units
from avqa.bitstream.bits import MalformedError
from avqa.bitstream.index import AccessUnit
from avqa.bitstream.mend.gaps import Timeline
from avqa.bitstream.mend.mender import Layout, Mender, Numbering
from avqa.bitstream.syntax import PictureHeader, Role

_FILM_GRAIN = 19
_MESSAGE = re.compile(b"(\xff*+.)(\xff*+.)", re.DOTALL)


@dataclass(frozen=True)
class CodedPicture:
    """Use it before taking the next: its patches depend on the mender's state."""

    unit: AccessUnit
    header: PictureHeader
    layout: Layout
    is_stand_in: bool
    is_intra: bool
    lacks_references: bool
    leading: list[bytes]
    """The units before its slices."""
    slices: dict[int, bytes]
    """By their first blocks."""
    trailing: list[bytes]
    _mender: Mender

    @property
    def has_film_grain(self) -> bool:
        return any(_FILM_GRAIN in _message_types(self._mender.sei(nal)) for nal in self.leading)

    def data(self, lost: NDArray[np.bool_]) -> bytes:
        """Annex B bytes, given a flag for each block in coding order."""
        slices = self.slices
        if lost.any():
            # A slice that starts in a lost block is one that cannot be decoded.
            slices = {k: v for k, v in slices.items() if self.is_stand_in or not lost[k]}
            slices = (slices | self._mender.patches(np.flatnonzero(lost).tolist())) or self.slices
        units = (*self.leading, *(slices[first] for first in sorted(slices)), *self.trailing)
        return START_CODE + START_CODE.join(units)


class Reader:
    """Takes access units apart, in decoding order."""

    def __init__(self, mender: Mender) -> None:
        self.mender = mender
        self._leading: list[bytes] = []

    def peek(self, unit: AccessUnit) -> Numbering | None:
        """What the unit's first readable slice says. Nothing counts as read."""
        mender = copy(self.mender)
        vars(mender).update({name: copy(part) for name, part in vars(mender).items()})
        for nal in nal_units(unit.data):
            with suppress(MalformedError):
                if mender.role(nal)[1] == Role.SLICE:
                    return mender.numbering(nal[:HEAD_BYTES])
                mender.read_other(nal)
        return None

    def read(
        self, unit: AccessUnit, nals: Iterable[bytes], *, is_stand_in: bool = False
    ) -> CodedPicture | None:
        """The picture of these units. Without one, its parameter sets wait for the next."""
        mender, header, is_intra, absent = self.mender, None, True, 0
        slices: dict[int, bytes] = {}
        trailing: list[bytes] = []
        for nal in nals:
            role = mender.role(nal)[1]
            with suppress(MalformedError):
                if role == Role.SLICE:
                    absent = absent if header else mender.numbering(nal[:HEAD_BYTES]).absent
                    first, type, start = mender.read_slice(nal[:HEAD_BYTES], must_start=not header)
                    if header := header or start:
                        slices.setdefault(first, nal)
                        is_intra &= type == "I"
                elif role != Role.DELIMITER:
                    mender.read_other(nal)
                    (trailing if header else self._leading).append(mender.for_decoder(nal))
        if header is None:
            self._leading = [n for n in self._leading if mender.role(n)[1] != Role.PREFIX]
            return None
        leading, self._leading = self._leading, []
        layout = mender.layout()
        return CodedPicture(
            unit,
            header,
            layout,
            is_stand_in,
            is_intra,
            absent > 0,
            leading,
            slices,
            trailing,
            mender,
        )


def coded_pictures(units: Iterable[AccessUnit], mender: Mender) -> Iterator[CodedPicture]:
    """The pictures in decoding order. A unit without slices says only that its frame was lost."""
    reader, lost = Reader(mender), list[AccessUnit]()
    timeline = Timeline(reader.mender.usual_step)

    def stand_ins(following: AccessUnit | None) -> Iterator[CodedPicture]:
        numbering = None
        if following:
            numbering = reader.peek(following._replace(data=_joined([*lost, following])))
        frames = [unit.frame for unit in lost]
        gaps = timeline.gaps(frames, numbering, following.frame if following else 0)
        for unit, gap in zip(lost, gaps, strict=True):
            reader.read(unit, nal_units(unit.data))
            try:
                nals = reader.mender.stand_in(gap, numbering)
            except MalformedError:  # Without parameter sets, not even the size is known.
                continue
            if picture := reader.read(unit, nals, is_stand_in=True):
                timeline.add(unit.frame, picture.header, is_stand_in=True)
                yield picture
        lost.clear()

    for unit in units:
        if not unit.has_slices:
            lost.append(unit)
            continue
        if lost:
            yield from stand_ins(unit)
        if picture := reader.read(unit, nal_units(unit.data)):
            timeline.add(unit.frame, picture.header, is_stand_in=False)
            yield picture
    yield from stand_ins(None)


def _message_types(sei: bytes) -> Iterator[int]:
    """A message starts with its type and its size. In both, 255 means that more is to be added."""
    sei, at = sei.replace(b"\0\0\3", b"\0\0"), 0
    while found := _MESSAGE.match(sei, at):
        yield sum(found[1])
        at = found.end() + sum(found[2])


def _joined(units: list[AccessUnit]) -> bytes:
    return b"".join(unit.data for unit in units)
