"""What the encoders of VP8, VP9 and AV1 share: each frame is one unit, and leaves at once."""

from avqa.codec.encoding import PRESETS, Encoding
from avqa.errors import AvqaError
from avqa.video.frame import VideoFormat

NO_GOP = 2**30
"""A distance of key frames that never comes. They are forced, which restarts the layers too."""


class RealTime:
    """See `interface.Encoder`."""

    name: str
    pix_fmts: tuple[str, ...]
    speeds: tuple[int, ...]
    """For each of the presets."""
    defaults, most_qp = dict[str, object](slices="frame"), 63
    live_parameters, counts_gops = "", False

    def check(self, encoding: Encoding) -> None:
        for lack, is_asked in (
            (f"slices, so --slices {encoding.slices}", encoding.slices not in ("frame", "1")),
            ("B frames in real time, so --bframes", encoding.bframes),
            ("intra refresh, so --intra-refresh", encoding.intra_refresh),
            (f"fractional quality, so --crf {encoding.crf}", (encoding.crf or 0) % 1),
        ):
            if is_asked:
                raise AvqaError(f"--codec {encoding.codec} has no {lack} is not possible")

    def finished(self, data: bytes, place: int, encoding: Encoding) -> bytes:
        return data

    def _speed(self, format: VideoFormat, encoding: Encoding) -> int:
        """It also refuses a format that the encoder does not take."""
        if format.pix_fmt not in self.pix_fmts:
            raise AvqaError(
                f"--codec {encoding.codec} cannot encode {format.pix_fmt}; convert the source to "
                f"{' or '.join(self.pix_fmts[:2])}"
            )
        return self.speeds[PRESETS.index(encoding.preset)]
