"""H.264, with x264 as its encoder and RFC 6184 as its payload format."""

from avqa.bitstream.framing import AnnexB
from avqa.bitstream.h264 import H264Parser
from avqa.bitstream.mend.h264 import H264Mender
from avqa.bitstream.payloads import NalPayloads
from avqa.bitstream.references.h264 import H264References
from avqa.codec.encoding import PRESETS, Encoding
from avqa.codec.interface import Codec
from avqa.codec.parameters import Parameters, bare_key, user_parameters
from avqa.codec.x26x import X26x, slice_count
from avqa.errors import AvqaError
from avqa.video.frame import VideoFormat

FOR_MODE_CHOICE: Parameters = {
    "ref": 1,
    "weightp": 0,
    "constrained-intra": 1,  # Else an intra block takes over its neighbours' errors.
    "stitchable": 1,  # One parameter set for every quantiser.
    "force-cfr": 1,
}
_AGAINST_MODE_CHOICE = ("frameref", "zones", "dpb-size", "vbv-maxrate", "vbv-bufsize")


class _X264(X26x):
    name, defaults = "x264", dict[str, object]()
    live_parameters = "force-cfr=1:mbtree=0:rc-lookahead=0"

    def check(self, encoding: Encoding) -> None:
        super().check(encoding)
        if encoding.bframes and encoding.qp == 0:
            raise AvqaError("--qp 0 is lossless, and x264 then writes no B frames; drop --bframes")
        if encoding.mode_choice:
            _check_mode_choice(encoding)

    def _special(self, format: VideoFormat, encoding: Encoding, own: Parameters) -> Parameters:
        params: Parameters = {"cpu-independent": 1}
        if encoding.slices == "row":
            return params | {"slice-max-mbs": -(-format.width // 16)}
        if encoding.slices.endswith("B"):
            return params | {"slice-max-size": int(encoding.slices[:-1])}
        return params | {"slices": slice_count(encoding.slices, format, 16)}


def _check_mode_choice(encoding: Encoding) -> None:
    obstacles = {
        "is for P frames; drop --bframes": encoding.bframes,
        "does the refreshing itself; drop --intra-refresh": encoding.intra_refresh,
        "sets each frame's quantiser itself; give --qp or --bitrate, not --crf": encoding.crf,
        "cannot be lossless; give --qp 1 or more": encoding.qp == 0,
    }
    for obstacle, applies in obstacles.items():
        if applies:
            raise AvqaError(f"--mode-choice {obstacle}")
    for key, value in user_parameters(encoding.encoder_params, {}).items():
        is_reserved = bare_key(key) in (*FOR_MODE_CHOICE, *_AGAINST_MODE_CHOICE)
        if is_reserved and str(FOR_MODE_CHOICE.get(key)) != value:
            raise AvqaError(f"--mode-choice contradicts --encoder-params {key}={value}")


def _lead_in(encoding: Encoding, start: int) -> list[bool] | None:
    """At a fixed quantiser, x264 carries only two counters from one GOP to the next.

    The frame's number modulo 32 decides a padding bit, and `idr_pic_id` alternates.
    """
    # From the preset slow on, B frames choose their direct mode by all those before them.
    adapts = encoding.bframes and PRESETS.index(encoding.preset) >= PRESETS.index("slow")
    if encoding.qp is None or encoding.intra_refresh or encoding.encoder_params or adapts:
        return None
    keys = [place % encoding.gop == 0 for place in range((start - 2) % 32 + 2 if start else 0)]
    if (sum(keys) - start // encoding.gop) % 2:
        keys[1] = True
    return keys


class _Payloads(NalPayloads):
    header_bytes, shift, mask, aggregate, fragment = 1, 0, 0x1F, 24, 28
    usual_types = frozenset((1, 5, 6, 7, 8, 9, 10, 11, 12, 14, 15, 20))
    encoding, key_types, set_names = "H264", (5,), ("sprop-parameter-sets",)

    def _rank(self, unit: bytes) -> int:
        return -(unit[0] & 0x60)  # The highest importance.


CODEC = Codec(
    name="h264",
    title="H.264",
    suffixes=(".264", ".h264", ".jsv", ".avc"),
    containers=(".ts", ".mkv", ".mp4"),
    encoder=_X264(),
    framing=AnnexB(H264Parser, H264References, "h264_mp4toannexb"),
    stand_ins=H264Mender,
    payload=_Payloads(),
    stream_type=0x1B,
    lead_in=_lead_in,
    exports_vectors=True,
    withholds=(
        "after a lost frame at which frame_num restarts (an IDR, or with x264 every 16th frame "
        "after one), it takes the next pictures for old ones"
    ),
    release=b"\0\0\0\1\x0a",  # The end of a sequence.
)
