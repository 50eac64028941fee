"""HEVC parameter sets (ITU-T H.265, 7.3.2.1 to 7.3.2.3, 7.3.7 and E.2.1)."""

from bisect import bisect_right
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction

from avqa.bitstream.bits import BitReader, BitWriter, MalformedError, UnsupportedError
from avqa.bitstream.h264_parameters import (
    CHROMA_FORMATS,
    read_crop,
    read_vui_rate,
    skip_vui_picture_facts,
)
from avqa.bitstream.syntax import Geometry, Grid

ReferenceSet = tuple[tuple[int, bool], ...]
"""For each picture kept: its order count less the current one's, and whether this one uses it."""


@dataclass(frozen=True)
class SequenceTools:
    """What it takes to write a slice. Sizes are logarithms."""

    transform_sizes: range
    intra_transform_depth: int
    has_sao: bool
    pcm_sizes: range
    reference_sets: tuple[ReferenceSet, ...]
    long_term: tuple[tuple[int, bool], ...] | None
    has_temporal_vectors: bool


@dataclass(frozen=True)
class PictureTools:
    """What a slice header must mention."""

    list_lengths: tuple[int, int]
    has_cabac_choice: bool
    qp: int
    has_chroma_qp: bool
    is_weighted: bool
    has_bypass: bool
    has_entry_points: bool
    filters_across_slices: bool
    has_deblocking_choice: bool
    deblocks: bool
    has_list_changes: bool
    has_header_extension: bool
    has_chroma_qp_lists: bool


@dataclass(frozen=True)
class Sps:
    columns: int
    """Of coding tree blocks."""
    rows: int
    order_bits: int
    geometry: Geometry
    coded_size: tuple[int, int]
    origin: tuple[int, int]
    block_sizes: range
    """Of coding units, as logarithms."""
    tools: SequenceTools | None
    """None if they are unreadable."""


@dataclass(frozen=True)
class Pps:
    sps_id: int
    has_dependent_slices: bool
    has_output_flag: bool
    extra_header_bits: int
    tile_columns: tuple[int | None, ...]
    """The width of each but the last; None where they are evenly spaced."""
    tile_rows: tuple[int | None, ...]
    tools: PictureTools | None

    def coding_order(self, address: int, sps: Sps) -> int:
        """How many blocks are coded before the one at this raster address."""
        if not (self.tile_columns or self.tile_rows):
            return address
        row, column = divmod(address, sps.columns)
        left, right = _tile_around(column, self.tile_columns, sps.columns)
        top, bottom = _tile_around(row, self.tile_rows, sps.rows)
        earlier_tiles = top * sps.columns + left * (bottom - top)
        return earlier_tiles + (row - top) * (right - left) + column - left


def _tile_around(place: int, sizes: tuple[int | None, ...], total: int) -> tuple[int, int]:
    edges = [0]
    for index, size in enumerate(sizes, 1):
        edges.append(index * total // (len(sizes) + 1) if size is None else edges[-1] + size)
    if edges[-1] >= total:
        raise MalformedError("the tiles do not fit into the picture")
    after = bisect_right(edges := [*edges, total], place)
    return edges[after - 1], edges[after]


def read_vps_rate(unit: bytes) -> Fraction | None:
    """The frame rate that a video parameter set states, if any."""
    bits = BitReader(unit[2:])
    bits.u(12)
    sub_layers = bits.u(3)
    bits.u(17)
    _skip_profile(bits, sub_layers)
    _skip_buffer_sizes(bits, sub_layers)
    layers = bits.u(6) + 1
    bits.u(layers * bits.ue(1023))
    return read_vui_rate(bits, ticks_per_frame=1)


def read_sps(unit: bytes, vps_rate: Fraction | None) -> tuple[int, Sps]:
    """A sequence parameter set and its id."""
    bits = BitReader(unit[2:])
    sub_layers, sps_id, order_bits, coded, origin, geometry = _read_sps_start(bits)
    _skip_buffer_sizes(bits, sub_layers)
    smallest = 3 + bits.ue(3)
    shift = smallest + bits.ue(3)
    tools = fps = None
    with suppress(MalformedError):  # Indexing can do without these.
        tools = _read_sequence_tools(bits, order_bits)
        fps = _read_rate(bits)
    columns, rows = (-(-side >> shift) for side in coded)
    geometry = replace(geometry, fps=fps or vps_rate, grid=Grid(1 << shift, columns, origin))
    sizes = range(smallest, shift + 1)
    return sps_id, Sps(columns, rows, order_bits, geometry, coded, origin, sizes, tools)


def _read_sps_start(
    bits: BitReader,
) -> tuple[int, int, int, tuple[int, int], tuple[int, int], Geometry]:
    bits.u(4)
    sub_layers = bits.u(3)
    bits.flag()
    _skip_profile(bits, sub_layers)
    sps_id, chroma = bits.ue(15), bits.ue(3)
    if chroma == 3 and bits.flag():
        raise UnsupportedError("codes its colour planes separately")
    coded = bits.ue(1 << 20), bits.ue(1 << 20)
    origin, width, height = read_crop(bits, *coded, chroma)
    geometry = Geometry(width, height, CHROMA_FORMATS[chroma], 8 + bits.ue(8), None)
    bits.ue(8)  # chroma depth
    return sub_layers, sps_id, 4 + bits.ue(12), coded, origin, geometry


def without_reordering(unit: bytes) -> bytes:
    """The sequence parameter set, saying that each picture can be shown as soon as decoded."""
    bits = BitReader(unit[2:])
    sub_layers = _read_sps_start(bits)[0]
    for_each = bits.flag()
    result = BitWriter().u(bits.position, BitReader(unit[2:]).u(bits.position))
    for _ in range(sub_layers + 1 if for_each else 1):
        buffers, _reordering, _latency = bits.ue(), bits.ue(), bits.ue()
        result.ue(buffers).ue(0).ue(0)
    length = bits.left
    rest = bits.u(length)
    ending = (rest & -rest).bit_length()
    return unit[:2] + result.u(length - ending, rest >> ending).align().escaped()


def _skip_profile(bits: BitReader, sub_layers: int) -> None:
    bits.u(96)
    sizes = [88 * bits.u(1) + 8 * bits.u(1) for _ in range(sub_layers)]
    bits.u((2 * (8 - sub_layers) if sub_layers else 0) + sum(sizes))


def _skip_buffer_sizes(bits: BitReader, sub_layers: int) -> None:
    for _ in range(3 * (sub_layers + 1 if bits.flag() else 1)):
        bits.ue()


def _read_sequence_tools(bits: BitReader, order_bits: int) -> SequenceTools:
    transform_sizes = _read_sizes(bits, 2)
    bits.ue()  # the depth of inter transforms
    intra_depth = bits.ue()
    if bits.flag() and bits.flag():
        _skip_scaling_lists(bits)
    bits.flag()  # AMP
    has_sao, pcm_sizes = bits.flag(), range(0)
    if bits.flag():
        bits.u(8)
        pcm_sizes = _read_sizes(bits, 3)
        bits.flag()
    sets: list[ReferenceSet] = []
    for _ in range(bits.ue(64)):
        sets.append(read_reference_set(bits, sets, in_slice=False))
    long_term = None
    if bits.flag():
        long_term = tuple((bits.u(order_bits), bits.flag()) for _ in range(bits.ue(32)))
    return SequenceTools(
        transform_sizes, intra_depth, has_sao, pcm_sizes, tuple(sets), long_term, bits.flag()
    )


def _read_sizes(bits: BitReader, least: int) -> range:
    smallest = least + bits.ue(4)
    return range(smallest, smallest + bits.ue(4) + 1)


def _read_rate(bits: BitReader) -> Fraction | None:
    bits.flag()  # strong intra smoothing
    if not bits.flag():
        return None
    skip_vui_picture_facts(bits)
    bits.u(3)
    if bits.flag():  # default display window
        for _ in range(4):
            bits.ue()
    return read_vui_rate(bits, ticks_per_frame=1)


def _skip_scaling_lists(bits: BitReader) -> None:
    for values in (16,) * 6 + (64,) * 6 + (65,) * 8:  # The larger ones have a DC value too.
        for _ in range(values if bits.flag() else 1):
            bits.ue()


def read_reference_set(
    bits: BitReader, earlier: Sequence[ReferenceSet], *, in_slice: bool
) -> ReferenceSet:
    """A short-term set: the pictures before the current one, nearest first, then those after."""
    kept = []
    if earlier and bits.flag():
        model = earlier[-1 - (bits.ue(len(earlier) - 1) if in_slice else 0)]
        shift = (1 - 2 * bits.u(1)) * (bits.ue() + 1)
        for distance in (*(distance for distance, _ in model), 0):
            if (is_used := bits.flag()) or bits.flag():
                kept.append((distance + shift, is_used))
    else:
        for sign, count in ((-1, bits.ue(16)), (1, bits.ue(16))):
            distance = 0
            for _ in range(count):
                distance += sign * (bits.ue() + 1)
                kept.append((distance, bits.flag()))
    return tuple(sorted((k for k in kept if k[0]), key=lambda k: (k[0] > 0, abs(k[0]))))


def read_pps(unit: bytes) -> tuple[int, Pps]:
    """A picture parameter set and its id."""
    bits = BitReader(unit[2:])
    pps_id, sps_id = bits.ue(63), bits.ue(15)
    has_dependent_slices, has_output_flag, extra_bits = bits.flag(), bits.flag(), bits.u(3)
    bits.flag()  # sign hiding
    has_cabac_choice = bits.flag()
    list_lengths = bits.ue() + 1, bits.ue() + 1
    qp = 26 + bits.se()
    bits.flag()  # constrained intra prediction
    skips_transforms = bits.flag()
    for _ in range(2 + bits.flag()):  # QP delta depth, chroma QP offsets
        bits.ue()
    has_chroma_qp, is_weighted, _, has_bypass, has_tiles, has_waves = (
        bits.flag() for _ in range(6)
    )
    counts = (bits.ue(63), bits.ue(63)) if has_tiles else (0, 0)
    is_even = has_tiles and bits.flag()
    columns, rows = (tuple(None if is_even else bits.ue() + 1 for _ in range(n)) for n in counts)
    tools = None
    with suppress(MalformedError):  # Indexing can do without these.
        bits.u(has_tiles)
        start = has_cabac_choice, qp, has_chroma_qp, is_weighted, has_bypass, has_tiles or has_waves
        tools = PictureTools(list_lengths, *start, *_read_pps_end(bits, skips_transforms))
    return pps_id, Pps(
        sps_id, has_dependent_slices, has_output_flag, extra_bits, columns, rows, tools
    )


def _read_pps_end(
    bits: BitReader, skips_transforms: bool
) -> tuple[bool, bool, bool, bool, bool, bool]:
    filters_across_slices, has_deblocking_choice, deblocks = bits.flag(), False, True
    if bits.flag():
        has_deblocking_choice, deblocks = bits.flag(), not bits.flag()
        for _ in range(2 * deblocks):
            bits.se()
    if bits.flag():
        _skip_scaling_lists(bits)
    has_list_changes = bits.flag()
    bits.ue()  # parallel merge level
    has_extension, has_qp_lists = bits.flag(), False
    if bits.flag() and bits.u(8) & 0x80:  # The range extension.
        if skips_transforms:
            bits.ue()
        bits.flag()
        has_qp_lists = bits.flag()
    return (
        filters_across_slices,
        has_deblocking_choice,
        deblocks,
        has_list_changes,
        has_extension,
        has_qp_lists,
    )
