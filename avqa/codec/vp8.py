"""VP8, with libvpx as its encoder and RFC 7741 as its payload format."""

from avqa.bitstream.frames.ivf import Ivf
from avqa.bitstream.frames.vp8 import Vp8Parser, Vp8Payloads
from avqa.codec.interface import Codec
from avqa.codec.vpx import Vpx


class _Vp8(Vpx):
    name, pix_fmts = "vpx", ("yuv420p",)
    speeds = (-16, -14, -12, -10, -8, -6, -5, -4, -3, -1)  # Above 0, it would watch the clock.


CODEC = Codec(
    name="vp8",
    title="VP8",
    suffixes=(".ivf",),
    containers=(".webm", ".mkv"),
    encoder=_Vp8(),
    framing=Ivf(b"VP80", Vp8Parser),
    payload=Vp8Payloads(),
    receiver="freeze",
    states_range=False,
    is_unshown=lambda frame: not frame[0] & 0x10,
    withholds="it rejects a frame whose header or references do not fit",
)
