"""Numbering H.264 slices anew, and stating their order outright (7.3.2.1.1 and 7.3.3).

This is for progressive I and P slices whose order follows from `frame_num`. There, losing the
picture at which `frame_num` wraps makes FFmpeg withhold the next ones.
"""

from avqa.bitstream.bits import BitReader, BitWriter
from avqa.bitstream.h264 import read_lists, read_operations
from avqa.bitstream.h264_parameters import Pps, Sps, read_sps_start

_ORDER_BITS = 6
"""The order stays clear over 15 lost frames in a row, as `frame_num` does."""


def can_renumber(sps: Sps) -> bool:
    return sps.frames_only and sps.order_type == 2


def first_block(unit: bytes) -> int:
    """Of a slice."""
    return BitReader(unit[1:9]).ue()


def with_stated_order(unit: bytes) -> bytes:
    """A sequence parameter set."""
    bits, copied = BitReader(unit[1:]), BitReader(unit[1:])
    read_sps_start(bits)
    bits.ue()
    written = BitWriter().u(bits.position, copied.u(bits.position)).ue(0).ue(_ORDER_BITS - 4)
    bits.ue()
    return unit[:1] + _ended(written, bits)


def renumbered(unit: bytes, sps: Sps, pps: Pps, number: int) -> bytes:
    """A slice of the picture `number` of its GOP, or of the IDR picture `number`."""
    bits, copied, is_idr = BitReader(unit[1:]), BitReader(unit[1:]), unit[0] & 0x1F == 5
    block, type, pps_id = bits.ue(), bits.ue(9), bits.ue(255)
    written, is_p = BitWriter().ue(block).ue(type).ue(pps_id), type % 5 == 0
    bits.u(sps.frame_num_bits)
    if is_idr:
        bits.ue()
        written.u(sps.frame_num_bits, 0).ue(number % 2).u(_ORDER_BITS, 0)
    else:
        written.u(sps.frame_num_bits, number % (1 << sps.frame_num_bits))
        written.u(_ORDER_BITS, 2 * number % (1 << _ORDER_BITS))
    if not pps.has_cabac:
        return unit[:1] + _ended(written, bits)
    # CABAC's data starts at a whole byte, so the header's end must be found.
    copied.u(bits.position)
    read_lists(bits, "P" if is_p else "I", sps, pps)
    if is_idr:
        bits.u(2)
    elif unit[0] & 0x60:
        read_operations(bits)
    for _ in range(1 + is_p):  # cabac_init_idc, slice_qp_delta
        bits.ue()
    if pps.controls_deblocking and bits.ue(2) != 1:
        bits.se(), bits.se()
    written.u(count := bits.position - copied.position, copied.u(count))
    written.u(count := -len(written) % 8, (1 << count) - 1)
    bits.u(bits.left % 8)
    return unit[:1] + written.u(bits.left, bits.u(bits.left)).escaped()


def _ended(written: BitWriter, bits: BitReader) -> bytes:
    """With all that is left before the stop bit."""
    count = bits.left
    rest = bits.u(count)
    padding = (rest & -rest).bit_length()
    return written.u(count - padding, rest >> padding).align().escaped()
