"""The encoding settings, in libvpx's words for VP8 and VP9."""

from avqa.codec.encoding import Encoding
from avqa.codec.parameters import Parameters, user_parameters
from avqa.codec.realtime import NO_GOP, RealTime
from avqa.video.frame import VideoFormat

_AMPLE_RATE = 10**9
_LAYER_SHARES = {2: (0.6, 1), 3: (0.4, 0.6, 1)}  # Of the bit rate, up to each layer, as libwebrtc.
_RESERVED = {
    "crf": "use --crf",
    **dict.fromkeys(("b", "minrate", "maxrate"), "use --bitrate"),
    **dict.fromkeys(("g", "keyint-min"), "use --gop"),
    "ts-parameters": "use --temporal-layers",
    **dict.fromkeys(("cpu-used", "speed"), "use --preset"),
    **dict.fromkeys(("threads", "deadline", "quality"), "the bytes must not depend on the machine"),
    **dict.fromkeys(
        (
            "lag-in-frames",
            "rc-lookahead",
            "auto-alt-ref",
            "drop-threshold",
            "skip-threshold",
            "flags",
        ),
        "each frame must leave the encoder at once",
    ),
}


class Vpx(RealTime):
    rate_for_crf = _AMPLE_RATE
    """VP8 keeps a quality only below some rate. For VP9, 0 means that there is none."""

    def parameters(self, format: VideoFormat, encoding: Encoding) -> Parameters:
        params: Parameters = {
            "deadline": "realtime",
            "cpu-used": self._speed(format, encoding),
            "lag-in-frames": 0,
            "error-resilient": "default",
            "g": encoding.gop,
            "keyint_min": encoding.gop,
        }
        if rate := encoding.bitrate:  # Constant, with libwebrtc's buffer and cap on key frames.
            params |= {"b": rate, "minrate": rate, "maxrate": rate, "bufsize": rate}
            params |= {
                "rc_init_occupancy": rate // 2,
                "max-intra-rate": max(300, round(30 * format.fps)),
            }
        elif encoding.crf is None:
            params |= {"b": _AMPLE_RATE, "qmin": encoding.qp, "qmax": encoding.qp}
        else:
            params |= {
                "b": self.rate_for_crf,
                "crf": int(encoding.crf),
                "qmin": min(int(encoding.crf), 4),
            }
        own = user_parameters(
            encoding.encoder_params, _RESERVED | _needed_by(encoding), as_typed=True
        )
        if shares := _LAYER_SHARES.get(layers := encoding.temporal_layers):
            rates = ",".join(str(max(round((rate or _AMPLE_RATE) * x / 1000), 1)) for x in shares)
            params["ts-parameters"] = (
                f"ts_number_layers={layers}:ts_target_bitrate={rates}:ts_layering_mode={layers}"
            )
        return params | own

    def options(self, format: VideoFormat, encoding: Encoding) -> dict[str, str]:
        params = self.parameters(format, encoding) | {"g": NO_GOP, "keyint_min": NO_GOP}
        return {key: str(value) for key, value in params.items()}


def _needed_by(encoding: Encoding) -> dict[str, str]:
    layers = (
        {"error-resilient": "--temporal-layers needs it"} if encoding.temporal_layers > 1 else {}
    )
    return layers | (dict.fromkeys(("qmin", "qmax"), "use --qp") if encoding.qp is not None else {})
