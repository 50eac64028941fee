"""The encoding settings, in the words that x264 and x265 share."""

from abc import ABC, abstractmethod

from avqa.codec.encoding import Encoding
from avqa.codec.parameters import Parameters, parameter_text, user_parameters
from avqa.errors import AvqaError
from avqa.video.frame import VideoFormat

# Parameters that a flag owns, or that a run depends on.
_RESERVED = {
    **dict.fromkeys(("qp", "qp-constant"), "use --qp"),
    "crf": "use --crf",
    "bitrate": "use --bitrate",
    **dict.fromkeys(("keyint", "min-keyint", "keyint-min"), "use --gop"),
    "bframes": "use --bframes",
    **dict.fromkeys(("slices", "slice-max-size", "slice-max-mbs"), "use --slices"),
    "intra-refresh": "use --intra-refresh",
    **dict.fromkeys(
        (
            *("threads", "sliced-threads", "lookahead-threads", "deterministic", "n-deterministic"),
            *("pools", "numa-pools", "frame-threads", "lookahead-slices", "pmode", "pme", "info"),
        ),
        "the bytes must not depend on threads",
    ),
    **dict.fromkeys(
        ("annexb", "repeat-headers", "global-header", "aud", "crop-rect", "fps", "input-res"),
        "avqa depends on it",
    ),
}


class X26x(ABC):
    """See `interface.Encoder`."""

    name: str
    most_qp, counts_gops = 51, True

    def check(self, encoding: Encoding) -> None:
        if encoding.temporal_layers > 1:
            raise AvqaError(f"--temporal-layers is for vp8, vp9 and av1, not for {encoding.codec}")

    def finished(self, data: bytes, place: int, encoding: Encoding) -> bytes:
        return data

    def parameters(self, format: VideoFormat, encoding: Encoding) -> Parameters:
        """All that the encoder is told besides the preset."""
        params: Parameters = {
            "keyint": encoding.gop,
            "bframes": encoding.bframes,
            # Left to themselves, the encoders move key frames and B frames to suit the content.
            "scenecut": 0,
            "b-adapt": 0,
            "b-pyramid": 0,
            # Delimiters let other programs split the damaged stream into the same pictures.
            "aud": 1,
        }
        if encoding.intra_refresh:
            params |= {"intra-refresh": 1, "ref": 1}  # They allow no more references with it.
        if encoding.bitrate is not None:
            params["bitrate"] = round(encoding.bitrate / 1000)
        else:
            params |= {"qp": encoding.qp} if encoding.crf is None else {"crf": encoding.crf}
        own = user_parameters(encoding.encoder_params, _RESERVED)
        return params | self._special(format, encoding, own) | own

    def options(self, format: VideoFormat, encoding: Encoding) -> dict[str, str]:
        params = parameter_text(self.parameters(format, encoding))
        return {"preset": encoding.preset, "forced-idr": "1", f"{self.name}-params": params}

    @abstractmethod
    def _special(self, format: VideoFormat, encoding: Encoding, own: Parameters) -> Parameters:
        """What only this one of the two is told. `own` are the user's parameters."""


def slice_count(slices: str, format: VideoFormat, block: int) -> int:
    rows = -(-format.height // block)
    count = {"frame": 1, "row": rows}.get(slices) or int(slices)
    if count > rows:
        hint = f"; for a size in bytes write {slices}B" if count >= 50 else ""
        raise AvqaError(
            f"--slices {slices}: {format.height} lines are only {rows} rows of "
            f"{block}x{block} blocks{hint}"
        )
    return count
