"""H.264's lists of reference frames (8.2.4), and the marking that fills them (8.2.5)."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from avqa.bitstream.bits import BitReader, UnsupportedError
from avqa.bitstream.h264 import H264Parser, ListHeader, read_lists, read_operations

_ABSENT = -1


class _Held(NamedTuple):
    picture: int
    order: int


class H264References(H264Parser):
    """See `reading.ReferenceParser`. Fields are refused."""

    def __init__(self) -> None:
        super().__init__()
        self._short: dict[int, _Held] = {}  # By frame_num, the oldest first.
        self._long: dict[int, _Held] = {}  # By their index.
        self._modulus = self._room = 1
        self._order = 0
        self._next_frame_num: int | None = None
        self._mark_last: Callable[[], None] | None = None

    def references(self, unit: bytes, picture: int, *, starts: bool) -> set[int]:
        bits = BitReader(unit[1:])
        _, type, identity, sps, pps = self._read_start(unit[0], bits)
        if identity.is_field:
            raise UnsupportedError("has field pictures")
        lists, frame_num = read_lists(bits, type, sps, pps), identity.frame_num
        if starts:
            if self._mark_last:
                self._mark_last()
            self._modulus, self._room = 1 << sps.frame_num_bits, max(sps.most_references, 1)
            if identity.idr_id is None:
                self._fill_gap(frame_num)
            # The header's order is already reset where the marking will do that.
            before = self._previous_order, self._previous_frame_num, self._frame_num_offset
            self._order = min(self._field_orders(identity, sps))
            self._previous_order, self._previous_frame_num, self._frame_num_offset = before
            header, self._mark_last = self.read_slice(unit, must_start=True)[2], None
            if header and header.is_reference:
                is_idr = identity.idr_id is not None
                operations = _of_idr(bits) if is_idr else read_operations(bits)
                self._mark_last = partial(
                    self._mark, _Held(picture, header.order), frame_num, operations
                )
        used = (
            self._modified(initial, header, frame_num)
            for initial, header in zip(self._initial_lists(type), lists, strict=False)
        )
        return {held.picture for each in used for held in each} - {_ABSENT}

    def _initial_lists(self, type: str) -> list[list[_Held]]:
        long = [self._long[index] for index in sorted(self._long)]
        if type != "B":
            return [[*reversed(self._short.values()), *long]]
        short = sorted(self._short.values(), key=lambda held: abs(held.order - self._order))
        before = [held for held in short if held.order < self._order and held.picture != _ABSENT]
        after = [held for held in short if held.order >= self._order and held.picture != _ABSENT]
        first, second = before + after + long, after + before + long
        return [first, [*second[1::-1], *second[2:]] if first == second else second]

    def _modified(self, initial: list[_Held], header: ListHeader, frame_num: int) -> list[_Held]:
        moved = []
        for kind, number in header.changes:
            if kind < 2:
                frame_num = (frame_num + (number + 1) * (1 if kind else -1)) % self._modulus
            held = self._long.get(number) if kind == 2 else self._short.get(frame_num)
            moved.append(held or _Held(_ABSENT, 0))
        rest = initial[: header.length]
        for count, held in enumerate(moved, 1):
            rest = [other for other in rest if other != held][: max(header.length - count, 0)]
        return moved + rest

    def _fill_gap(self, frame_num: int) -> None:
        """Frames that a stream skips or has lost push older ones out all the same."""
        if (start := self._next_frame_num) is None or (frame_num + 1 - start) % self._modulus == 0:
            return
        for back in range(min((frame_num - start) % self._modulus, self._room), 0, -1):
            self._mark(_Held(_ABSENT, back), (frame_num - back) % self._modulus, None)

    def _mark(self, new: _Held, frame_num: int, operations: list[tuple[int, ...]] | None) -> None:
        short, long, is_long = self._short, self._long, False
        for kind, *numbers in operations or ():
            if kind in (1, 3):
                held = short.pop((frame_num - numbers[0] - 1) % self._modulus, None)
                if held and kind == 3:
                    long[numbers[1]] = held
            elif kind == 2:
                long.pop(numbers[0], None)
            elif kind == 4:
                for index in [index for index in long if index >= numbers[0]]:
                    del long[index]
            elif kind == 5:
                short.clear()
                long.clear()
                frame_num = 0
            else:
                long[numbers[0]], is_long = new, True
        if not is_long:
            short.pop(frame_num, None)
            while short and len(short) + len(long) >= self._room:
                del short[next(iter(short))]
            short[frame_num] = new
        self._next_frame_num = (frame_num + 1) % self._modulus


def _of_idr(bits: BitReader) -> list[tuple[int, ...]]:
    """An IDR picture's two flags, as the operations that do the same."""
    return [(5,), (6, 0)] if bits.u(2) & 1 else [(5,)]
