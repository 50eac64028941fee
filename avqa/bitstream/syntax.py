"""What the index needs from a codec's headers, in terms that H.264 and HEVC share."""

from dataclasses import dataclass, field
from enum import IntEnum
from fractions import Fraction
from typing import NamedTuple, Protocol


class Role(IntEnum):
    """What a NAL unit is for."""

    SLICE = 0
    PARAMETER_SET = 1
    DELIMITER = 2
    PREFIX = 3
    """Belongs to the picture after it, like most SEI."""
    SUFFIX = 4
    """Belongs to the picture before it, like filler and the end of a sequence."""
    UNREADABLE = 5
    """A slice whose header is broken, or whose parameter sets have not come."""


class Grid(NamedTuple):
    """Where the blocks of a frame lie, which are coded in raster order."""

    block_size: int
    columns: int
    origin: tuple[int, int]
    """The row and the column of samples at which the shown part starts."""


@dataclass(frozen=True)
class Geometry:
    """What a sequence parameter set says of its pictures."""

    width: int
    height: int
    chroma: str
    bits: int
    fps: Fraction | None
    grid: Grid | None = field(default=None, compare=False)
    """None with tiles."""


@dataclass(frozen=True)
class PictureHeader:
    """What all the slices of a coded picture share."""

    order: int
    """The picture order count, which sorts the pictures from one restart to the next."""
    restarts_order: bool
    """Whether every earlier picture is shown before this and every later one."""
    is_key: bool
    """Whether decoding can start here."""
    is_reference: bool
    structure: str
    """frame, mbaff, top or bottom."""
    is_second_field: bool
    blocks: int
    """Macroblocks or coding tree blocks in this frame or field."""
    geometry: Geometry


class Parser(Protocol):
    """Reads the NAL units of one stream in order, remembering what later headers depend on."""

    def role(self, unit: bytes) -> tuple[int, Role]:
        """The unit's type, and what it is for."""

    def read_other(self, unit: bytes) -> None:
        """Take in a unit that is no slice."""

    def read_slice(self, unit: bytes, *, must_start: bool) -> tuple[int, str, PictureHeader | None]:
        """The first block, the type (I, P or B), and the header of the picture if it starts one."""


def extend_order(low: int, previous: int, modulus: int) -> int:
    """The picture order count whose low bits are `low` and which is nearest to `previous`."""
    step = (low - previous) % modulus
    return previous + (step - modulus if step > modulus // 2 else step)
