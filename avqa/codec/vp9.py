"""VP9, with libvpx as its encoder and RFC 9628 as its payload format."""

from avqa.bitstream.frames.ivf import Ivf
from avqa.bitstream.frames.vp9 import Vp9Parser, Vp9Payloads, with_first_reference_only
from avqa.codec.encoding import Encoding
from avqa.codec.interface import Codec
from avqa.codec.vpx import Vpx


class _Vp9(Vpx):
    name, speeds = "vpx-vp9", (9, 9, 8, 8, 8, 7, 6, 6, 5, 5)
    rate_for_crf = 0
    pix_fmts = ("yuv420p", "yuv422p", "yuv444p")  # PyAV's libvpx is built for 8 bits.

    def finished(self, data: bytes, place: int, encoding: Encoding) -> bytes:
        """With three layers, only each fourth frame uses the middle layer's, yet all name it.

        A receiver that goes by the headers would then need that layer for the base.
        """
        names_too_much = encoding.temporal_layers == 3 and place % 4 != 3 and place > 0
        return with_first_reference_only(data) if names_too_much else data


CODEC = Codec(
    name="vp9",
    title="VP9",
    suffixes=(".ivf",),
    containers=(".webm", ".mkv", ".mp4"),
    encoder=_Vp9(),
    framing=Ivf(b"VP90", Vp9Parser),
    payload=Vp9Payloads(),
    receiver="freeze",
    withholds="it rejects a frame whose header or references do not fit",
)
