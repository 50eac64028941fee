"""Several ways to code one picture from one reference, with a libx264 that knows nothing of it.

Before each draft the encoder gets the reference as a nearly lossless IDR picture, which is never
sent. Stripes over a part of it keep the draft from predicting from there. What a draft really
shows comes from a decoder that has the true reference, so no mismatch goes unseen or builds up.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import av
import numpy as np
from av.video.frame import PictureType
from numpy.typing import NDArray

from avqa.bitstream.annexb import START_CODE, nal_units
from avqa.bitstream.h264_parameters import read_pps, read_sps
from avqa.bitstream.h264_renumbering import (
    can_renumber,
    first_block,
    renumbered,
    with_stated_order,
)
from avqa.codec.analysis import Analysed, extracted
from avqa.codec.decode import Decoder
from avqa.codec.encoder import open_encoder
from avqa.codec.encoding import Encoding
from avqa.codec.h264 import FOR_MODE_CHOICE
from avqa.codec.parameters import parameter_text
from avqa.conceal.holes import BLOCK, Flags
from avqa.conceal.picture import Picture
from avqa.errors import AvqaError
from avqa.support.monitor import Monitor
from avqa.video.frame import Frame, VideoFormat
from avqa.video.pyav import export, writable_planes

_SPS, _PPS, _SEI, _DELIMITER = 7, 8, 6, 9


@dataclass(frozen=True)
class Draft:
    others: list[bytes]
    """The NAL units before its slices."""
    slices: dict[int, bytes]
    """By first macroblock, as x264 numbered them."""
    decoded: Analysed

    @property
    def size(self) -> int:
        """In bytes, with start codes. Stating the order adds about one to a slice."""
        return sum(len(unit) + 4 for unit in (*self.others, *self.slices.values()))

    @cached_property
    def owners(self) -> NDArray[np.int64]:
        """By macroblock, its slice's place among the `slices`."""
        blocks = np.arange(self.decoded.qp.size).reshape(self.decoded.qp.shape)
        return np.searchsorted(list(self.slices), blocks, "right") - 1

    @cached_property
    def is_intra(self) -> Flags:
        """By macroblock."""
        return np.equal(self.decoded.partitions, 0)


class Drafter:
    """Each picture is drafted any number of times. The last draft can then be accepted."""

    def __init__(self, format: VideoFormat, encoding: Encoding, monitor: Monitor) -> None:
        params = f"{encoding.encoder_params}:{parameter_text(FOR_MODE_CHOICE)}"
        self._encoding = replace(encoding, bitrate=None, mode_choice=0, encoder_params=params)
        self._format, self._monitor = format, monitor
        # The decoder predicts from what lies beyond the cropping too.
        self._whole = format.resized(*(s + -s % BLOCK for s in (format.width, format.height)))
        self._decoder = Decoder("h264", exports=True)
        self._encoders: dict[bool, tuple[int, av.VideoCodecContext]] = {}
        self._reference: tuple[Frame, Picture] | None = None
        self._fed = self._decoded = self._keys = self._frame = self._place = 0

    def key(self, frame: Frame, qp: int) -> Draft:
        units = nal_units(self._encode(frame, qp, PictureType.I, is_sent_key=True))
        others, slices = _parted(units)
        sets = {unit[0] & 0x1F: unit for unit in others}
        self._sps, self._pps = read_sps(sets[_SPS])[1], read_pps(sets[_PPS])[1]
        if not can_renumber(self._sps):
            raise AvqaError("--mode-choice needs progressive coding; change --encoder-params")
        others = [
            with_stated_order(unit) if unit[0] & 0x1F == _SPS else unit
            for unit in others
            if unit[0] & 0x1F != _SEI or not self._frame
        ]
        self._reference, self._decoded, self._place = None, 0, 0
        return self.joined(others, slices)

    def predicted(self, frame: Frame, qp: int, shunned: Flags | None = None) -> Draft:
        """`frame` is padded to whole macroblocks. `shunned` flags pixels of the reference."""
        assert self._reference
        luma, *chroma = self._reference[0].planes[: len(frame.planes)]
        if shunned is not None:
            stripes = (np.arange(luma.shape[1]) // 2 % 2 << self._format.bits) - 1
            luma = np.where(shunned, stripes.clip(min=0), luma)
        self._encode(Frame((luma, *chroma)), qp, PictureType.I)
        return self.joined(*_parted(nal_units(self._encode(frame, qp, PictureType.P))))

    def joined(self, others: list[bytes], slices: dict[int, bytes]) -> Draft:
        """The draft that these slices make, whichever drafts they come from."""
        if self._reference:  # The decoder takes the last draft for the reference.
            for target, plane in zip(
                writable_planes(self._shown), self._reference[0].planes, strict=True
            ):
                target[:] = plane
        shown = self._decoder.picture(self._access_unit(others, slices, self._decoded))
        if shown is None:
            raise AvqaError(f"--mode-choice: frame {self._frame} does not decode")
        self._shown: av.VideoFrame = shown
        self._decoded += 1
        picture, exported, qp = extracted(shown, self._frame)
        before = (self._reference[1],) if self._reference else ()
        self._last = Draft(others, slices, Analysed(self._frame, picture, before, (), exported, qp))
        return self._last

    def accept(self) -> bytes:
        """The last draft's bytes. It becomes the reference."""
        draft, is_key = self._last, self._reference is None
        data = self._access_unit(draft.others, draft.slices, self._keys if is_key else self._place)
        planes = tuple(plane.copy() for plane in writable_planes(self._shown))
        self._reference = Frame(planes), draft.decoded.picture
        self._keys, self._frame, self._place = self._keys + is_key, self._frame + 1, self._place + 1
        return data

    def _access_unit(self, others: list[bytes], slices: dict[int, bytes], number: int) -> bytes:
        sets = self._sps, self._pps
        units = others + [renumbered(u, *sets, number) for u in slices.values()]
        needs_zero = (_DELIMITER, _SPS, _PPS)
        return b"".join(bytes(u[0] & 0x1F in needs_zero) + START_CODE + u for u in units)

    def _encode(
        self, frame: Frame, qp: int, type: PictureType, *, is_sent_key: bool = False
    ) -> bytes:
        format = self._format if is_sent_key else self._whole
        if self._encoders.get(is_sent_key, (None,))[0] != qp:
            # The greatest ratio that x264 takes puts the reference's quantiser 20 below `qp`.
            params = self._encoding.encoder_params + ":ipratio=10" * (not is_sent_key)
            encoding = replace(self._encoding, qp=qp, encoder_params=params)
            self._encoders[is_sent_key] = qp, open_encoder(format, encoding, self._monitor)
        picture = export(frame, format)
        picture.pts, picture.pict_type, self._fed = self._fed, type, self._fed + 1
        packets = self._encoders[is_sent_key][1].encode(picture)
        if len(packets) != 1:
            raise AvqaError("--mode-choice cannot work with --encoder-params that hold frames back")
        return bytes(packets[0])


def _parted(units: Sequence[bytes]) -> tuple[list[bytes], dict[int, bytes]]:
    slices = {first_block(unit): unit for unit in units if unit[0] & 0x1F <= 5}
    return [unit for unit in units if unit[0] & 0x1F > 5], slices
