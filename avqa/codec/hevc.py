"""HEVC, with x265 as its encoder and RFC 7798 as its payload format."""

from avqa.bitstream.framing import AnnexB
from avqa.bitstream.hevc import HevcParser
from avqa.bitstream.hevc_payloads import HevcPayloads
from avqa.bitstream.mend.hevc import HevcMender
from avqa.bitstream.references.hevc import HevcReferences
from avqa.codec.encoding import Encoding
from avqa.codec.interface import Codec
from avqa.codec.parameters import Parameters
from avqa.codec.x26x import X26x, slice_count
from avqa.errors import AvqaError
from avqa.video.frame import VideoFormat

_MOST_SLICES = 15


class _X265(X26x):
    name, defaults = "x265", dict[str, object](slices="frame")
    live_parameters = "cutree=0:rc-lookahead=0"

    def check(self, encoding: Encoding) -> None:
        super().check(encoding)
        if encoding.slices.endswith("B"):
            raise AvqaError(
                f"--slices {encoding.slices}: x265 cannot limit a slice's bytes; use frame, row or "
                "a number, or let --transport rtp fragment the frames"
            )

    def _special(self, format: VideoFormat, encoding: Encoding, own: Parameters) -> Parameters:
        side = min(format.width, format.height)
        if side < 16:
            raise AvqaError(f"x265 cannot encode {format.size}: it needs 16 pixels a side")
        usual = 32 if encoding.preset in ("ultrafast", "superfast") else 64
        block = next(size for size in (usual, 32, 16) if size <= side)
        if own.get("ctu") in ("16", "32", "64"):
            block = int(str(own["ctu"]))
        slices = slice_count(encoding.slices, format, block)
        # Slices need wavefront coding, which needs a pool of threads and three rows and columns.
        if slices > 1 and (format.width <= 2 * block or slices > _MOST_SLICES):
            raise AvqaError(
                f"--slices {encoding.slices}: x265 cannot cut {format.size} into {slices} slices; "
                f"it writes at most {_MOST_SLICES}, and only in pictures over {2 * block} pixels "
                "wide"
            )
        return {
            "ctu": block,
            "slices": slices,
            "wpp": int(slices > 1),
            "pools": 1 if slices > 1 else "none",
            # With slices, x265 starts searching a weighted reference before it has weighted it,
            # and the bytes then depend on the threads' timing.
            **({"weightp": 0, "weightb": 0} if slices > 1 else {}),
            "frame-threads": 1,
            "lookahead-slices": 0,
            "min-keyint": encoding.gop,
            "open-gop": 0,
            "repeat-headers": 1,
            "info": 0,  # It would name the processor.
            "log-level": "none",
            **({"rc-lookahead": encoding.bframes + 20} if encoding.bframes > 4 else {}),
            **({"lossless": 1} if encoding.qp == 0 else {}),
        }


CODEC = Codec(
    name="hevc",
    title="HEVC",
    suffixes=(".265", ".h265", ".hevc"),
    containers=(".ts", ".mkv", ".mp4"),
    encoder=_X265(),
    framing=AnnexB(HevcParser, HevcReferences, "hevc_mp4toannexb"),
    stand_ins=HevcMender,
    payload=HevcPayloads(),
    stream_type=0x24,
    decoder_flags="+output_corrupt",  # Else it withholds every picture from a loss to the next IDR.
    leaves_holes=True,
    is_prompt=False,
    withholds="it drops a picture that lacks its first slice, or that seems out of order",
)
