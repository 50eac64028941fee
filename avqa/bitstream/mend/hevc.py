"""Stand-ins for lost HEVC pictures and slices (7.3.6.1 and 8.3.2).

FFmpeg drops a picture that lacks its first slice, leaves the blocks beside a hole unfiltered, and
lets later pictures read stale vectors from the hole. So each lost block gets a slice of its own.
Having no neighbours, it is skipped with the co-located vector, which later pictures then inherit.
"""

from collections.abc import Iterable
from functools import lru_cache
from itertools import pairwise
from typing import ClassVar, NamedTuple

import numpy as np

from avqa.bitstream.bits import BitReader, BitWriter, MalformedError
from avqa.bitstream.hevc import CRA, IDR, KEY, SPS, HevcParser
from avqa.bitstream.hevc_parameters import (
    PictureTools,
    Pps,
    SequenceTools,
    Sps,
    read_reference_set,
    without_reordering,
)
from avqa.bitstream.mend.hevc_blocks import empty_block
from avqa.bitstream.mend.mender import Gap, Layout, Numbering
from avqa.bitstream.syntax import PictureHeader, extend_order

_TRAILING, _IDR_ALONE = 1, 20
_RECENT = 4


class _Shared(NamedTuple):
    """The part of a slice header that all the slices of a picture share."""

    nal_header: bytes
    pps_id: int
    bits: BitWriter
    """From the output flag to the flag for temporal vectors."""
    used: int
    """How many references the picture may use."""


class HevcMender(HevcParser):
    """See `mender.Mender`."""

    usual_step: ClassVar[int] = 1

    def __init__(self) -> None:
        super().__init__()
        self._shared: _Shared | None = None
        self._held: list[int] = []  # The order counts of the decoder's pictures, oldest first.

    def read_slice(self, unit: bytes, *, must_start: bool) -> tuple[int, str, PictureHeader | None]:
        first_block, type, header = super().read_slice(unit, must_start=must_start)
        if header:
            self._shared, _, kept = self._read_shared(unit, header.order)
            self._held = [order for order in self._held if order in kept] + [header.order]
        return first_block, type, header

    def numbering(self, unit: bytes) -> Numbering:
        type = unit[0] >> 1 & 0x3F
        shared, order, kept = self._read_shared(unit, None)
        restarts = type in KEY and (type != CRA or self._is_new_sequence)
        absent = len(kept.keys() - self._held)
        modulus = 1 << self._sets(shared.pps_id)[0].order_bits
        return Numbering(restarts, order, modulus, absent, kept=frozenset(() if restarts else kept))

    def _sets(self, pps_id: int | None = None) -> tuple[Sps, SequenceTools, Pps, PictureTools]:
        pps = self._pps.get(self._pps_id() if pps_id is None else pps_id)
        sps = pps and self._sps.get(pps.sps_id)
        if not (pps and sps and sps.tools and pps.tools):
            raise MalformedError("the parameter sets have not come, or are unreadable")
        return sps, sps.tools, pps, pps.tools

    def _pps_id(self) -> int:
        return self._shared.pps_id if self._shared else next(reversed(self._pps), 0)

    def _read_shared(
        self, unit: bytes, order: int | None, bits: BitReader | None = None
    ) -> tuple[_Shared, int, dict[int, bool]]:
        """Also the picture's order count, and for each that it keeps, whether it uses that.

        The caller may bring the `bits`, to read on.
        """
        bits, type = bits or BitReader(unit[2:256]), unit[0] >> 1 & 0x3F
        is_first = bits.flag()
        bits.u(type in KEY)
        sps, tools, pps, _ = self._sets(pps_id := bits.ue(63))
        if not is_first:
            if pps.has_dependent_slices and bits.flag():
                raise MalformedError("a dependent slice segment has lost its header")
            bits.u((sps.columns * sps.rows - 1).bit_length())
        bits.u(pps.extra_header_bits)
        bits.ue(2)
        start = bits.position
        bits.u(pps.has_output_flag)
        kept: dict[int, bool] = {}
        if type not in IDR:
            low = bits.u(sps.order_bits)
            if order is None:
                order = extend_order(low, self._anchor_order, 1 << sps.order_bits)
            kept = self._read_references(bits, sps, tools, order)
            bits.u(tools.has_temporal_vectors)
        length = bits.position - start
        copied = BitWriter().u(length, BitReader(unit[2:256]).u(start + length) % (1 << length))
        shared = _Shared(unit[:2], pps_id, copied, sum(kept.values()))
        return shared, order or 0, kept

    def _read_references(
        self, bits: BitReader, sps: Sps, tools: SequenceTools, order: int
    ) -> dict[int, bool]:
        sets, modulus = tools.reference_sets, 1 << sps.order_bits
        if bits.flag():
            short_term = sets[_read_index(bits, len(sets))]
        else:
            short_term = read_reference_set(bits, sets, in_slice=True)
        kept = {order + distance: is_used for distance, is_used in short_term}
        if (listed := tools.long_term) is not None:
            from_list = bits.ue(len(listed)) if listed else 0
            for index in range(from_list + bits.ue(32)):
                low, is_used = (
                    listed[_read_index(bits, len(listed))]
                    if index < from_list
                    else (bits.u(sps.order_bits), bits.flag())
                )
                if bits.flag():
                    bits.ue()
                fitting = (held for held in self._held if held % modulus == low)
                kept[next(fitting, order - (order - low) % modulus)] = is_used
        return kept

    def layout(self) -> Layout:
        sps, _, pps, _ = self._sets()
        return _layout(sps, pps)

    def stand_in(self, gap: Gap, following: Numbering | None) -> list[bytes]:
        sps, tools, pps, _ = self._sets()
        bits = BitWriter().u(pps.has_output_flag, pps.has_output_flag)
        used = 0
        if not gap.is_key:
            needed = following.kept if following else frozenset()
            kept = {*self._held[-_RECENT:], *needed.intersection(self._held)} - {gap.order}
            before = sorted(gap.order - order for order in kept if order < gap.order)[:15]
            after = sorted(order - gap.order for order in kept if order > gap.order)
            after = after[: 15 - len(before)]
            bits.u(sps.order_bits, gap.order % (1 << sps.order_bits))
            bits.u(1 + bool(tools.reference_sets), 0).ue(len(before)).ue(len(after))
            for distances in (before, after):
                for nearer, further in pairwise([0, *distances]):
                    bits.ue(further - nearer - 1).u(1, 1)
            if tools.long_term is not None:
                bits.add(BitWriter().ue(0), 1 + bool(tools.long_term))
            bits.u(tools.has_temporal_vectors, tools.has_temporal_vectors)
            used = len(before) + len(after)
        nal_header = bytes([(_IDR_ALONE if gap.is_key else _TRAILING) << 1, 1])
        self._shared = _Shared(nal_header, self._pps_id(), bits, used)
        return list(self.patches([0]).values())

    def patches(self, blocks: Iterable[int]) -> dict[int, bytes]:
        assert self._shared
        sps, sequence, pps, picture = self._sets()
        nal_header, layout = self._shared.nal_header, self.layout()
        is_key = nal_header[0] >> 1 & 0x3F in KEY
        is_intra = is_key or not self._shared.used
        opening = BitWriter().u(is_key, 0).ue(self._shared.pps_id)
        rest = BitWriter().u(pps.extra_header_bits, 0).ue(2 if is_intra else 1)
        rest.add(self._shared.bits).add(_header_end(sps, sequence, picture, self._shared, is_intra))
        address_bits = pps.has_dependent_slices + (len(layout.addresses) - 1).bit_length()
        slices = {}
        for block in blocks:
            address = int(layout.addresses[block])
            row, column = divmod(address, layout.columns)
            width, height = (
                min(layout.side, size - place * layout.side)
                for size, place in zip(sps.coded_size, (column, row), strict=True)
            )
            data = empty_block(
                sequence,
                picture,
                sps.block_sizes,
                sps.geometry.chroma,
                width,
                height,
                is_intra=is_intra,
            )
            bits = BitWriter().u(1, block == 0).add(opening).u(address_bits * (block > 0), address)
            slices[block] = nal_header + bits.add(rest).align().add(data).escaped()
        return slices

    def for_decoder(self, unit: bytes) -> bytes:
        is_base_sps = unit[0] == SPS << 1 and len(unit) > 1 and unit[1] < 8
        return without_reordering(unit) if is_base_sps else unit

    def sei(self, unit: bytes) -> bytes:
        return unit[2:] if unit[0] >> 1 & 0x3F == 39 else b""


def _read_index(bits: BitReader, count: int) -> int:
    if (index := bits.u(max(count - 1, 0).bit_length())) >= count:
        raise MalformedError("a slice names references that its parameter set does not have")
    return index


def _header_end(
    sps: Sps, sequence: SequenceTools, picture: PictureTools, shared: _Shared, is_intra: bool
) -> BitWriter:
    """One reference, one merge candidate, and every other choice left as the parameters have it."""
    planes = 1 + (sps.geometry.chroma != "gray")
    bits = BitWriter().u(planes * sequence.has_sao, 0)
    if not is_intra:
        bits.u(1, 1).ue(0)
        bits.u((picture.has_list_changes and shared.used > 1) + picture.has_cabac_choice, 0)
        if picture.is_weighted:
            bits.add(BitWriter().ue(0), planes).u(planes, 0)
        bits.ue(4)
    bits.add(BitWriter().ue(0), 1 + 2 * picture.has_chroma_qp)
    bits.u(picture.has_chroma_qp_lists + picture.has_deblocking_choice, 0)
    bits.u(picture.filters_across_slices and picture.deblocks, 0)
    return bits.add(BitWriter().ue(0), picture.has_entry_points + picture.has_header_extension)


@lru_cache(maxsize=4)
def _layout(sps: Sps, pps: Pps) -> Layout:
    places = [pps.coding_order(address, sps) for address in range(sps.rows * sps.columns)]
    return Layout(1 << sps.block_sizes[-1], sps.rows, sps.columns, np.argsort(places), sps.origin)
