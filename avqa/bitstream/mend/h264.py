"""Stand-ins for lost H.264 pictures (7.3.2.2, 7.3.3 and 7.3.5)."""

from collections.abc import Iterable
from functools import lru_cache
from typing import ClassVar

import numpy as np

from avqa.bitstream.bits import BitReader, BitWriter, MalformedError
from avqa.bitstream.h264 import H264Parser
from avqa.bitstream.h264_parameters import Sps
from avqa.bitstream.mend.mender import Gap, Layout, Numbering
from avqa.bitstream.syntax import PictureHeader, extend_order


class H264Mender(H264Parser):
    """See `mender.Mender`."""

    usual_step: ClassVar[int] = 2

    def __init__(self) -> None:
        super().__init__()
        self._sps_id: int | None = None
        self._next_frame_num: int | None = None
        self._own_pps_id: int | None = None

    def read_slice(self, unit: bytes, *, must_start: bool) -> tuple[int, str, PictureHeader | None]:
        first_block, type, header = super().read_slice(unit, must_start=must_start)
        if header:
            self._sps_id = self._read_start(unit[0], BitReader(unit[1:48]))[4].sps_id
            self._next_frame_num = self._previous_frame_num + header.is_reference
        return first_block, type, header

    def numbering(self, unit: bytes) -> Numbering:
        _, _, identity, sps, _ = self._read_start(unit[0], BitReader(unit[1:48]))
        modulus, frame_nums = 1 << sps.order_bits, 1 << sps.frame_num_bits
        order = extend_order(identity.order_low, self._previous_order, modulus)
        restarts, expected = identity.idr_id is not None, self._next_frame_num
        absent = 1 if expected is None else (identity.frame_num - expected) % frame_nums
        return Numbering(
            restarts,
            order if sps.order_type == 0 else None,
            modulus,
            0 if restarts else absent,
            identity.frame_num,
            frame_nums,
            sps.skips_frame_nums,
        )

    def _active(self) -> tuple[int, Sps]:
        sps_id = next(reversed(self._sps), None) if self._sps_id is None else self._sps_id
        if sps_id is None:
            raise MalformedError("no parameter set has come")
        return sps_id, self._sps[sps_id]

    def layout(self) -> Layout:
        return _layout(self._active()[1])

    def stand_in(self, gap: Gap, following: Numbering | None) -> list[bytes]:
        """A flat intra picture. A parameter set of its own lets it do without CABAC."""
        sps_id, sps = self._active()
        if self._own_pps_id is None:
            self._own_pps_id = max(set(range(256)) - set(self._pps), default=255)
        pps = BitWriter().ue(self._own_pps_id).ue(sps_id).u(2, 0).ue(0).ue(0).ue(0).u(3, 0)
        pps.ue(0).ue(0).ue(0).u(3, 0b100)  # QPs as they are; slices control the deblocking.

        bits = BitWriter().ue(0).ue(7).ue(self._own_pps_id)
        frame_num = 0 if gap.is_key else self._next_frame_num or 0
        bits.u(sps.frame_num_bits, frame_num % (1 << sps.frame_num_bits))
        bits.u(not sps.frames_only, 0)
        if gap.is_key:
            bits.ue(gap.frame % 65536)
        bits.u(sps.order_bits, gap.order % (1 << sps.order_bits))
        if sps.has_order_deltas:
            bits.ue(0)
        bits.u(gap.is_reference + gap.is_key, 0)  # The oldest reference gives way.
        bits.ue(0).ue(1)  # No change of QP, and no deblocking.
        block = BitWriter().ue(3)  # 16x16, predicted by the mean, without AC coefficients.
        if sps.geometry.chroma in ("420", "422"):
            block.ue(0)
        block.ue(0).add(BitWriter().u(1, 1), 3 if sps.geometry.chroma == "444" else 1)  # Nor DC.
        if sps.mbaff:
            bits.add(BitWriter().u(1, 0).add(block, 2), sps.macroblocks // 2)
        else:
            bits.add(block, sps.macroblocks)
        header = 0x60 * gap.is_reference + (5 if gap.is_key else 1)
        return [b"\x68" + pps.align().escaped(), bytes([header]) + bits.align().escaped()]

    def patches(self, blocks: Iterable[int]) -> dict[int, bytes]:
        """None: FFmpeg decodes whichever H.264 slices it gets."""
        return {}

    def for_decoder(self, unit: bytes) -> bytes:
        """As it is: H.264 pictures are released one by one after decoding."""
        return unit

    def sei(self, unit: bytes) -> bytes:
        return unit[1:] if unit[0] & 0x1F == 6 else b""


@lru_cache(maxsize=4)
def _layout(sps: Sps) -> Layout:
    addresses = np.arange(sps.macroblocks)
    if sps.mbaff:
        addresses = addresses.reshape(-1, 2, sps.columns).transpose(0, 2, 1).ravel()
    return Layout(16, sps.macroblocks // sps.columns, sps.columns, addresses, sps.origin)
