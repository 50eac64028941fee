"""H.264 sequence and picture parameter sets (ITU-T H.264, 7.3.2.1, 7.3.2.2 and E.1.1)."""

from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction

from avqa.bitstream.bits import BitReader, MalformedError, UnsupportedError
from avqa.bitstream.syntax import Geometry, Grid

CHROMA_FORMATS = ("gray", "420", "422", "444")
_PROFILES_WITH_CHROMA_FORMAT = {44, 83, 86, 100, 110, 118, 122, 128, 134, 135, 138, 139, 144, 244}


@dataclass(frozen=True)
class Sps:
    frame_num_bits: int
    order_type: int
    order_bits: int
    has_order_deltas: bool
    offset_for_non_reference: int
    offset_to_bottom_field: int
    offsets_for_references: tuple[int, ...]
    frames_only: bool
    mbaff: bool
    most_references: int
    skips_frame_nums: bool
    columns: int
    macroblocks: int
    origin: tuple[int, int]
    """The rows and the columns that are cropped away at the top and the left."""
    geometry: Geometry

    @property
    def has_chroma(self) -> bool:
        return self.geometry.chroma != "gray"


@dataclass(frozen=True)
class Pps:
    sps_id: int
    has_bottom_order: bool
    default_references: tuple[int, int]
    weighted_p: bool
    weighted_b: bool
    has_redundant_count: bool
    has_cabac: bool
    controls_deblocking: bool
    constrains_intra: bool


def read_sps_start(bits: BitReader) -> tuple[int, int, int]:
    """Up to the length of `frame_num`: the id, the chroma format and the depth."""
    profile = bits.u(8)
    bits.u(16)  # constraint flags, level
    sps_id = bits.ue(31)
    chroma, depth = 1, 8
    if profile in _PROFILES_WITH_CHROMA_FORMAT:
        chroma = bits.ue(3)
        if chroma == 3 and bits.flag():
            raise UnsupportedError("codes its colour planes separately")
        depth = 8 + bits.ue(6)
        bits.ue(6)  # chroma depth
        bits.flag()  # transform bypass
        if bits.flag():
            _skip_scaling_lists(bits, 12 if chroma == 3 else 8)
    return sps_id, chroma, depth


def read_sps(unit: bytes) -> tuple[int, Sps]:
    """A sequence parameter set and its id."""
    bits = BitReader(unit[1:])
    sps_id, chroma, depth = read_sps_start(bits)
    frame_num_bits = 4 + bits.ue(12)
    order_type = bits.ue(2)
    order_bits = 4 + bits.ue(12) if order_type == 0 else 0
    has_deltas, non_reference, to_bottom, offsets = False, 0, 0, []
    if order_type == 1:
        has_deltas, non_reference, to_bottom = not bits.flag(), bits.se(), bits.se()
        offsets = [bits.se() for _ in range(bits.ue(255))]
    most_references = bits.ue(16)
    skips_frame_nums = bits.flag()
    columns, rows = bits.ue(1 << 16) + 1, bits.ue(1 << 16) + 1
    frames_only = bits.flag()
    mbaff = not frames_only and bits.flag()
    fields = 1 if frames_only else 2
    bits.flag()  # direct_8x8_inference
    origin, width, height = read_crop(bits, 16 * columns, 16 * rows * fields, chroma, fields)
    fps = None
    with suppress(MalformedError):  # Some encoders cut the usability information short.
        if bits.flag():
            skip_vui_picture_facts(bits)
            fps = read_vui_rate(bits, ticks_per_frame=2)
    return sps_id, Sps(
        frame_num_bits=frame_num_bits,
        order_type=order_type,
        order_bits=order_bits,
        has_order_deltas=has_deltas,
        offset_for_non_reference=non_reference,
        offset_to_bottom_field=to_bottom,
        offsets_for_references=tuple(offsets),
        frames_only=frames_only,
        mbaff=mbaff,
        most_references=most_references,
        skips_frame_nums=skips_frame_nums,
        columns=columns,
        macroblocks=columns * rows * fields,
        origin=origin,
        geometry=Geometry(
            width, height, CHROMA_FORMATS[chroma], depth, fps, Grid(16, columns, origin)
        ),
    )


def read_crop(
    bits: BitReader, width: int, height: int, chroma: int, fields: int = 1
) -> tuple[tuple[int, int], int, int]:
    """The row and the column at which the shown part of a picture starts, and that part's size."""
    left, right, top, bottom = (bits.ue() for _ in range(4)) if bits.flag() else (0, 0, 0, 0)
    across, down = 2 if chroma in (1, 2) else 1, (2 if chroma == 1 else 1) * fields
    width, height = width - (left + right) * across, height - (top + bottom) * down
    if width <= 0 or height <= 0:
        raise MalformedError("the cropping leaves no picture")
    return (top * down, left * across), width, height


def _skip_scaling_lists(bits: BitReader, count: int) -> None:
    for index in range(count):
        if bits.flag():
            scale = 8
            for _ in range(16 if index < 6 else 64):
                scale = (scale + bits.se()) % 256
                if scale == 0:
                    break


def skip_vui_picture_facts(bits: BitReader) -> None:
    """Pass aspect ratio, overscan, signal type and chroma location."""
    if bits.flag() and bits.u(8) == 255:
        bits.u(32)
    if bits.flag():
        bits.flag()
    if bits.flag():
        bits.u(4)
        if bits.flag():
            bits.u(24)
    if bits.flag():
        bits.ue()
        bits.ue()


def read_vui_rate(bits: BitReader, *, ticks_per_frame: int) -> Fraction | None:
    """The frame rate, where timing information is present and plausible."""
    if not bits.flag():
        return None
    tick, scale = bits.u(32), bits.u(32)
    rate = Fraction(scale, tick * ticks_per_frame) if tick else Fraction(0)
    return rate if 0 < rate < 1000 else None


def read_pps(unit: bytes) -> tuple[int, Pps]:
    """A picture parameter set and its id."""
    bits = BitReader(unit[1:])
    pps_id, sps_id = bits.ue(255), bits.ue(31)
    has_cabac, has_bottom_order = bits.flag(), bits.flag()
    if bits.ue(7):
        raise UnsupportedError("uses FMO (flexible macroblock ordering, or slice groups)")
    references = (bits.ue(31) + 1, bits.ue(31) + 1)
    weighted_p, weighted_b = bits.flag(), bits.u(2) == 1
    for _ in range(3):  # QP, QS and chroma QP offsets
        bits.se()
    controls_deblocking, constrains_intra, has_redundant_count = (bits.flag() for _ in range(3))
    return pps_id, Pps(
        sps_id=sps_id,
        has_bottom_order=has_bottom_order,
        default_references=references,
        weighted_p=weighted_p,
        weighted_b=weighted_b,
        has_redundant_count=has_redundant_count,
        has_cabac=has_cabac,
        controls_deblocking=controls_deblocking,
        constrains_intra=constrains_intra,
    )
