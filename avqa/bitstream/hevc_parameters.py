"""HEVC parameter sets (ITU-T H.265, 7.3.2.1 to 7.3.2.3, 7.3.7 and E.2.1)."""

from bisect import bisect_right
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction

from avqa.bitstream.bits import BitReader, MalformedError, UnsupportedError
from avqa.bitstream.h264_parameters import CHROMA_FORMATS, read_vui_rate, skip_vui_picture_facts
from avqa.bitstream.syntax import Geometry


@dataclass(frozen=True)
class Sps:
    columns: int
    """Of coding tree blocks."""
    rows: int
    order_bits: int
    geometry: Geometry


@dataclass(frozen=True)
class Pps:
    sps_id: int
    has_dependent_slices: bool
    has_output_flag: bool
    extra_header_bits: int
    tile_columns: tuple[int | None, ...]
    """The width of each but the last; None where they are evenly spaced."""
    tile_rows: tuple[int | None, ...]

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
    bits.u(4)
    sub_layers = bits.u(3)
    bits.flag()
    _skip_profile(bits, sub_layers)
    sps_id, chroma = bits.ue(15), bits.ue(3)
    if chroma == 3 and bits.flag():
        raise UnsupportedError("codes its colour planes separately")
    width, height = coded = bits.ue(1 << 20), bits.ue(1 << 20)
    if bits.flag():
        width -= (bits.ue() + bits.ue()) * (2 if chroma in (1, 2) else 1)
        height -= (bits.ue() + bits.ue()) * (2 if chroma == 1 else 1)
    if width <= 0 or height <= 0:
        raise MalformedError("the cropping leaves no picture")
    depth = 8 + bits.ue(8)
    bits.ue(8)  # chroma depth
    order_bits = 4 + bits.ue(12)
    _skip_buffer_sizes(bits, sub_layers)
    shift = 3 + bits.ue(3) + bits.ue(3)
    fps = None
    with suppress(MalformedError):  # Only the frame rate is at stake.
        fps = _read_rate(bits, order_bits)
    geometry = Geometry(width, height, CHROMA_FORMATS[chroma], depth, fps or vps_rate)
    return sps_id, Sps(-(-coded[0] >> shift), -(-coded[1] >> shift), order_bits, geometry)


def _skip_profile(bits: BitReader, sub_layers: int) -> None:
    bits.u(96)
    sizes = [88 * bits.u(1) + 8 * bits.u(1) for _ in range(sub_layers)]
    bits.u((2 * (8 - sub_layers) if sub_layers else 0) + sum(sizes))


def _skip_buffer_sizes(bits: BitReader, sub_layers: int) -> None:
    for _ in range(3 * (sub_layers + 1 if bits.flag() else 1)):
        bits.ue()


def _read_rate(bits: BitReader, order_bits: int) -> Fraction | None:
    for _ in range(4):  # transform sizes and depths
        bits.ue()
    if bits.flag() and bits.flag():
        _skip_scaling_lists(bits)
    bits.u(2)  # AMP, SAO
    if bits.flag():  # PCM
        bits.u(8)
        bits.ue()
        bits.ue()
        bits.flag()
    _skip_reference_sets(bits)
    if bits.flag():  # long-term pictures
        bits.u(bits.ue(32) * (order_bits + 1))
    bits.u(2)  # temporal motion vector prediction, strong intra smoothing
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


def _skip_reference_sets(bits: BitReader) -> None:
    size = 0
    for index in range(bits.ue(64)):
        if index and bits.flag():  # Predicted from the set before.
            bits.flag()
            bits.ue()
            size = sum(bits.flag() or bits.flag() for _ in range(size + 1))
            continue
        size = bits.ue(16) + bits.ue(16)
        for _ in range(size):
            bits.ue()
            bits.flag()


def read_pps(unit: bytes) -> tuple[int, Pps]:
    """A picture parameter set and its id."""
    bits = BitReader(unit[2:])
    pps_id, sps_id = bits.ue(63), bits.ue(15)
    has_dependent_slices, has_output_flag, extra_bits = bits.flag(), bits.flag(), bits.u(3)
    bits.u(2)  # sign hiding, CABAC initialisation
    for _ in range(3):  # reference counts, QP
        bits.ue()
    bits.u(2)  # constrained intra prediction, transform skip
    for _ in range(2 + bits.flag()):  # QP delta depth, chroma QP offsets
        bits.ue()
    bits.u(4)
    has_tiles, _ = bits.flag(), bits.flag()
    counts = (bits.ue(63), bits.ue(63)) if has_tiles else (0, 0)
    is_even = has_tiles and bits.flag()
    columns, rows = (tuple(None if is_even else bits.ue() + 1 for _ in range(n)) for n in counts)
    return pps_id, Pps(sps_id, has_dependent_slices, has_output_flag, extra_bits, columns, rows)
