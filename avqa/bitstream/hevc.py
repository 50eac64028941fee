"""HEVC slice segment headers and display order (7.3.6.1 and 8.3.1)."""

from dataclasses import replace
from fractions import Fraction

from avqa.bitstream.bits import BitReader, MalformedError
from avqa.bitstream.hevc_parameters import Pps, Sps, read_pps, read_sps, read_vps_rate
from avqa.bitstream.syntax import PictureHeader, Role, extend_order

_LEADING, KEY, IDR, CRA = range(6, 10), range(16, 22), (19, 20), 21
_VPS, SPS, _PPS, _ENDS = 32, 33, 34, (36, 37)
_ROLES = {
    **dict.fromkeys((*range(10), *KEY), Role.SLICE),
    **dict.fromkeys((_VPS, SPS, _PPS), Role.PARAMETER_SET),
    35: Role.DELIMITER,
    **dict.fromkeys((39, *range(41, 45), *range(48, 56)), Role.PREFIX),
}
_HEADER_BYTES = 24  # Holds the header up to the picture order count.


class HevcParser:
    """See `syntax.Parser`. Only the base layer counts, as only that is decoded."""

    def __init__(self) -> None:
        self._sps: dict[int, Sps] = {}
        self._pps: dict[int, Pps] = {}
        self._vps_rate: Fraction | None = None
        self._identity: tuple[int, int] | None = None
        self._first_block = 0
        self._slice_type = ""
        self._anchor_order = 0
        self._is_new_sequence = True

    def role(self, unit: bytes) -> tuple[int, Role]:
        type = unit[0] >> 1 & 0x3F
        return type, _ROLES.get(type, Role.SUFFIX) if _is_base_layer(unit) else Role.SUFFIX

    def read_other(self, unit: bytes) -> None:
        type = unit[0] >> 1 & 0x3F
        if not _is_base_layer(unit):
            return
        if type == _VPS:
            self._vps_rate = read_vps_rate(unit)
        elif type == SPS:
            self._sps.update([read_sps(unit, self._vps_rate)])
        elif type == _PPS:
            self._pps.update([read_pps(unit)])
        self._is_new_sequence |= type in _ENDS

    def read_slice(self, unit: bytes, *, must_start: bool) -> tuple[int, str, PictureHeader | None]:
        bits, type = BitReader(unit[2:_HEADER_BYTES]), unit[0] >> 1 & 0x3F
        is_first = bits.flag()
        bits.u(type in KEY)
        pps = self._pps.get(bits.ue(63))
        if pps is None or (sps := self._sps.get(pps.sps_id)) is None:
            raise MalformedError("a slice comes before its parameter sets")
        blocks = sps.columns * sps.rows
        is_dependent = not is_first and pps.has_dependent_slices and bits.flag()
        address = 0 if is_first else bits.u((blocks - 1).bit_length())
        if address >= blocks:
            raise MalformedError("a slice starts outside its picture")
        first_block = pps.coding_order(address, sps)
        starts = must_start or first_block <= self._first_block
        if is_dependent:
            if starts:
                raise MalformedError("a dependent slice segment has lost its header")
            self._first_block = first_block
            return first_block, self._slice_type, None
        bits.u(pps.extra_header_bits)
        slice_type = "BPI"[bits.ue(2)]
        bits.u(pps.has_output_flag)
        identity = type, 0 if type in IDR else bits.u(sps.order_bits)
        starts |= identity != self._identity
        self._identity, self._first_block, self._slice_type = identity, first_block, slice_type
        header = self._start_picture(*identity, unit[1] & 7, sps) if starts else None
        if header and (pps.tile_columns or pps.tile_rows):
            header = replace(header, geometry=replace(header.geometry, grid=None))
        return first_block, slice_type, header

    def _start_picture(self, type: int, low: int, temporal_level: int, sps: Sps) -> PictureHeader:
        restarts = type in KEY and (type != CRA or self._is_new_sequence)
        order = low if restarts else extend_order(low, self._anchor_order, 1 << sps.order_bits)
        is_reference = type in KEY or type % 2 == 1
        if is_reference and temporal_level == 1 and type not in _LEADING:
            self._anchor_order = order
        self._is_new_sequence &= type not in KEY
        return PictureHeader(
            order=order,
            restarts_order=restarts,
            is_key=type in KEY,
            is_reference=is_reference,
            structure="frame",
            is_second_field=False,
            blocks=sps.columns * sps.rows,
            geometry=sps.geometry,
        )


def _is_base_layer(unit: bytes) -> bool:
    return len(unit) > 1 and not unit[0] & 1 and unit[1] < 8
