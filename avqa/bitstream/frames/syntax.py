"""What the index needs from a frame's header, in terms that VP8, VP9 and AV1 share."""

from typing import NamedTuple, Protocol

from avqa.bitstream.syntax import Geometry, Grid

SPATIAL_LAYERS = "has spatial layers, of which avqa cannot take one alone"


class FrameHeader(NamedTuple):
    """A decoder keeps frames, and other state, in numbered slots. Sets of them are bit masks."""

    is_shown: bool
    uses: int
    refreshes: int
    is_reference: bool
    is_key: bool = False
    is_intra: bool = False
    geometry: Geometry | None = None
    """Of a key frame."""


class FrameParser(Protocol):
    """Reads the units of one stream in order."""

    def read(self, unit: bytes, *, closely: bool) -> list[FrameHeader]:
        """Its frames. Unless it reads `closely`, it may say that they use more than they do."""


def geometry_of(width: int, height: int, chroma: str = "420", bits: int = 8) -> Geometry:
    """A frame is only ever lost whole, so any grid of blocks will do."""
    return Geometry(width, height, chroma, bits, None, Grid(16, -(-width // 16), (0, 0)))
