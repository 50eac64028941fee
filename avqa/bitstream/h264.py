"""H.264 slice headers, picture boundaries and display order (7.3.3, 7.4.1.2.4 and 8.2.1)."""

from typing import NamedTuple

from avqa.bitstream.bits import BitReader, MalformedError, UnsupportedError
from avqa.bitstream.h264_parameters import Pps, Sps, read_pps, read_sps
from avqa.bitstream.syntax import PictureHeader, Role, extend_order

_IDR, _SPS, _PPS = 5, 7, 8
_ROLES = {
    1: Role.SLICE,
    2: Role.SLICE,
    _IDR: Role.SLICE,
    _SPS: Role.PARAMETER_SET,
    _PPS: Role.PARAMETER_SET,
    9: Role.DELIMITER,
    **dict.fromkeys((6, 13, 14, 15, 16, 17, 18), Role.PREFIX),
}
_SLICE_TYPES = "PBIPI"  # SP counts as P, and SI as I.
_IDENTITY_BYTES = 48  # Holds the header up to the redundant picture count.


class _Identity(NamedTuple):
    """The fields that are equal in all the slices of a picture."""

    frame_num: int
    is_field: bool
    is_bottom: bool
    is_reference: bool
    idr_id: int | None
    order_low: int
    deltas: tuple[int, int]


class _Before(NamedTuple):
    """The last slice's header, from after its first macroblock to the end of its identity."""

    header: int
    length: int
    bits: int
    type: str
    step: int
    limit: int


class H264Parser:
    """See `syntax.Parser`."""

    def __init__(self) -> None:
        self._sps: dict[int, Sps] = {}
        self._pps: dict[int, Pps] = {}
        self._current: _Identity | None = None
        self._before: _Before | None = None
        self._first_block = 0
        self._awaits_second_field = False
        self._previous_order = 0
        self._previous_frame_num = 0
        self._frame_num_offset = 0

    def role(self, unit: bytes) -> tuple[int, Role]:
        type = unit[0] & 0x1F
        return type, _ROLES.get(type, Role.SUFFIX)

    def read_other(self, unit: bytes) -> None:
        type, self._before = unit[0] & 0x1F, None
        if type == _SPS:
            self._sps.update([read_sps(unit)])
        elif type == _PPS:
            self._pps.update([read_pps(unit)])

    def read_slice(self, unit: bytes, *, must_start: bool) -> tuple[int, str, PictureHeader | None]:
        if not must_start and (known := self._as_before(unit)):
            return known
        bits = BitReader(unit[1:_IDENTITY_BYTES])
        first_block, type, identity, sps, pps = self._read_start(unit[0], bits)
        if pps.has_redundant_count and bits.ue(127):
            return first_block, type, None
        self._remember(unit, bits.position, type, identity, sps)
        # FFmpeg has no arbitrary slice order, so a step back starts a picture even where losses
        # have brought two pictures with one identity together.
        starts = must_start or identity != self._current or first_block <= self._first_block
        self._first_block = first_block
        if not starts:
            return first_block, type, None
        resets = identity.is_reference and identity.idr_id is None and self._resets(unit)
        return first_block, type, self._start_picture(identity, sps, resets=resets)

    def _remember(self, unit: bytes, end: int, type: str, identity: _Identity, sps: Sps) -> None:
        bits = BitReader(unit[1:_IDENTITY_BYTES])
        bits.ue()
        length = end - bits.position
        step = 2 if sps.mbaff and not identity.is_field else 1
        limit = sps.macroblocks >> identity.is_field
        self._before = _Before(unit[0], length, bits.u(length), type, step, limit)

    def _as_before(self, unit: bytes) -> tuple[int, str, None] | None:
        """The quick way for most slices: all that we read, but their place, repeats the last."""
        before, head = self._before, unit[1:13]
        if before is None or unit[0] != before.header or b"\0\0" in head:
            return None
        value = int.from_bytes(head)
        left = 2 * value.bit_length() - 8 * len(head) - 1  # After the first Exp-Golomb number.
        if (
            left < before.length
            or value >> left - before.length & ~(-1 << before.length) != before.bits
        ):
            return None
        first_block = ((value >> left) - 1) * before.step
        if not self._first_block < first_block < before.limit:
            return None
        self._first_block = first_block
        return first_block, before.type, None

    def _read_start(self, header: int, bits: BitReader) -> tuple[int, str, _Identity, Sps, Pps]:
        first_block, type = bits.ue(), _SLICE_TYPES[bits.ue(9) % 5]
        pps = self._pps.get(bits.ue(255))
        if pps is None or (sps := self._sps.get(pps.sps_id)) is None:
            raise MalformedError("a slice comes before its parameter sets")
        frame_num = bits.u(sps.frame_num_bits)
        is_field = not sps.frames_only and bits.flag()
        is_bottom = is_field and bits.flag()
        idr_id = bits.ue(65535) if header & 0x1F == _IDR else None
        has_second_delta = pps.has_bottom_order and not is_field
        order_low, deltas = 0, (0, 0)
        if sps.order_type == 0:
            order_low = bits.u(sps.order_bits)
            deltas = (0, bits.se() if has_second_delta else 0)
        elif sps.has_order_deltas:
            deltas = (bits.se(), bits.se() if has_second_delta else 0)
        if sps.mbaff and not is_field:
            first_block *= 2
        if first_block >= sps.macroblocks >> is_field:
            raise MalformedError("a slice starts outside its picture")
        if header & 0x1F == 2:
            raise UnsupportedError("uses data partitioning")
        is_reference = bool(header & 0x60)
        identity = _Identity(
            frame_num, is_field, is_bottom, is_reference, idr_id, order_low, deltas
        )
        return first_block, type, identity, sps, pps

    def _resets(self, unit: bytes) -> bool:
        """Whether the slice carries memory management operation 5, which acts like an IDR."""
        for length in (128, len(unit)):  # Short readers are quicker, and nearly always enough.
            bits = BitReader(unit[1:length])
            _, type, _, sps, pps = self._read_start(unit[0], bits)
            try:
                read_lists(bits, type, sps, pps)
                return any(each[0] == 5 for each in read_operations(bits) or ())
            except MalformedError:
                continue
        return False

    def _start_picture(self, identity: _Identity, sps: Sps, *, resets: bool) -> PictureHeader:
        is_idr, before = identity.idr_id is not None, self._current
        is_second_field = (
            self._awaits_second_field
            and before is not None
            and identity.is_field
            and identity.is_bottom != before.is_bottom
            and identity.frame_num == self._previous_frame_num
            and identity.is_reference == before.is_reference
            and not is_idr
        )
        self._current = identity
        self._awaits_second_field = identity.is_field and not is_second_field
        if is_idr:
            self._previous_order = self._previous_frame_num = self._frame_num_offset = 0
        top, bottom = self._field_orders(identity, sps)
        order = (bottom if identity.is_bottom else top) if identity.is_field else min(top, bottom)
        if resets:
            self._previous_order = 0 if identity.is_bottom else top - order
            self._previous_frame_num = self._frame_num_offset = order = 0
        if identity.is_field:
            structure = "bottom" if identity.is_bottom else "top"
        else:
            structure = "mbaff" if sps.mbaff else "frame"
        return PictureHeader(
            order=order,
            restarts_order=is_idr or resets,
            is_key=is_idr,
            is_reference=identity.is_reference,
            structure=structure,
            is_second_field=is_second_field,
            blocks=sps.macroblocks >> identity.is_field,
            geometry=sps.geometry,
        )

    def _field_orders(self, identity: _Identity, sps: Sps) -> tuple[int, int]:
        """The order counts of the top and the bottom field."""
        if identity.frame_num < self._previous_frame_num:
            self._frame_num_offset += 1 << sps.frame_num_bits
        self._previous_frame_num = identity.frame_num
        frames = self._frame_num_offset + identity.frame_num
        if sps.order_type == 0:
            top = extend_order(identity.order_low, self._previous_order, 1 << sps.order_bits)
            if identity.is_reference:
                self._previous_order = top
            return top, top + identity.deltas[1]
        if sps.order_type == 2:
            top = 2 * frames - (not identity.is_reference)
            return top, top
        top, offsets = identity.deltas[0], sps.offsets_for_references
        if not identity.is_reference:
            top += sps.offset_for_non_reference
            frames -= 1
        if offsets and frames > 0:
            cycles, within = divmod(frames - 1, len(offsets))
            top += cycles * sum(offsets) + sum(offsets[: within + 1])
        return top, top + sps.offset_to_bottom_field + identity.deltas[1]


class ListHeader(NamedTuple):
    """What a slice says of one of its lists of references."""

    length: int
    changes: list[tuple[int, int]]
    """Each kind of modification, with its number."""


def read_lists(bits: BitReader, type: str, sps: Sps, pps: Pps) -> list[ListHeader]:
    """From the end of a slice's identity up to its marking of references."""
    if pps.has_redundant_count:
        bits.ue()
    if type == "B":
        bits.flag()  # direct_spatial_mv_pred
    lengths = pps.default_references[: "IPB".index(type)]
    if lengths and bits.flag():
        lengths = tuple(bits.ue(31) + 1 for _ in lengths)
    lists = [ListHeader(length, []) for length in lengths]
    for _, changes in lists:
        if bits.flag():
            while (kind := bits.ue(3)) != 3:
                changes.append((kind, bits.ue()))
    if (type == "P" and pps.weighted_p) or (type == "B" and pps.weighted_b):
        for _ in range(1 + sps.has_chroma):
            bits.ue(7)
        for _ in range(sum(lengths)):
            for values in (2, 4)[: 1 + sps.has_chroma]:
                for _ in range(values * bits.flag()):
                    bits.se()
    return lists


def read_operations(bits: BitReader) -> list[tuple[int, ...]] | None:
    """The memory management operations with their numbers. None for the sliding window."""
    if not bits.flag():
        return None
    operations = []
    while operation := bits.ue(6):
        count = {3: 2, 5: 0}.get(operation, 1)
        operations.append((operation, *(bits.ue() for _ in range(count))))
    return operations
