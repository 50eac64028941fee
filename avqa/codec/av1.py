"""AV1, with SVT-AV1 as its encoder and dav1d as its decoder."""

import os

from avqa.bitstream.frames.av1 import Av1Parser, has_sequence_header
from avqa.bitstream.frames.av1_payloads import Av1Payloads
from avqa.bitstream.frames.ivf import Ivf
from avqa.codec.encoding import Encoding
from avqa.codec.interface import Codec
from avqa.codec.parameters import Parameters, parameter_text, user_parameters
from avqa.codec.realtime import NO_GOP, RealTime
from avqa.video.frame import VideoFormat

_FINE_QP, _CAREFUL_SPEED = 4, 8  # Below that quantiser, faster presets lose 4 to 10 dB.
_RESERVED = {
    **dict.fromkeys(("qp", "cqp"), "use --qp"),
    "crf": "use --crf",
    **dict.fromkeys(("rc", "tbr"), "use --bitrate"),
    **dict.fromkeys(("keyint", "intra-period", "irefresh-type", "scd"), "use --gop"),
    "hierarchical-levels": "use --temporal-layers",
    "preset": "use --preset",
    **dict.fromkeys(("lp", "pin", "ss"), "the bytes must not depend on threads"),
    **dict.fromkeys(("pred-struct", "lookahead"), "each frame must leave the encoder at once"),
}


class _Svt(RealTime):
    name, pix_fmts = "svtav1", ("yuv420p", "yuv420p10le")
    speeds = (12, 12, 11, 11, 10, 10, 9, 8, 7, 7)

    def parameters(self, format: VideoFormat, encoding: Encoding) -> Parameters:
        params: Parameters = {
            "pred-struct": 1,
            "rtc": 1,
            "lp": 1,
            "keyint": encoding.gop,
            "hierarchical-levels": encoding.temporal_layers - 1,
        }
        if encoding.bitrate:
            params |= {
                "rc": 2,
                "min-qp": _FINE_QP,
                "tbr": max(round(encoding.bitrate / 1000), 1),
            }
        elif encoding.crf is None:
            params |= {"rc": 0, "aq-mode": 0, "qp": encoding.qp, "use-fixed-qindex-offsets": 1}
        else:
            params["crf"] = int(encoding.crf)
        return params | user_parameters(encoding.encoder_params, _RESERVED)

    def options(self, format: VideoFormat, encoding: Encoding) -> dict[str, str]:
        os.environ.setdefault("SVT_LOG", "0")  # Else it prints its settings, past FFmpeg's log.
        params = parameter_text(self.parameters(format, encoding) | {"keyint": NO_GOP})
        speed = self._speed(format, encoding)
        if not encoding.bitrate and (encoding.qp or encoding.crf or 0) < _FINE_QP:
            speed = min(speed, _CAREFUL_SPEED)
        return {"preset": str(speed), "svtav1-params": params}


CODEC = Codec(
    name="av1",
    title="AV1",
    suffixes=(".ivf",),
    containers=(".webm", ".mkv", ".mp4"),
    encoder=_Svt(),
    framing=Ivf(b"AV01", Av1Parser, opening=b"\x12\0"),  # A temporal delimiter.
    payload=Av1Payloads(),
    receiver="freeze",
    decoder="libdav1d",
    stops_at_a_loss=True,
    starts_afresh=has_sequence_header,
    withholds="dav1d rejects most frames from a lost reference to the next key frame",
)
