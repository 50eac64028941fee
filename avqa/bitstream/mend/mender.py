"""What writing stand-ins needs of a codec, in terms that H.264 and HEVC share."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from avqa.bitstream.syntax import Parser


class Numbering(NamedTuple):
    """What a picture's header says about the pictures before it."""

    restarts: bool
    order: int | None
    """If nothing has restarted since the last picture. None where the header has no order count."""
    modulus: int
    """The header holds only the order count's remainder."""
    absent: int
    """How many reference pictures it shows to be missing, if nothing has restarted."""
    frame_num: int | None = None
    """In H.264, the reference pictures since the last restart, to a modulus."""
    frame_num_modulus: int = 1
    may_skip: bool = False
    """Whether references can be `absent` although nothing was lost."""
    kept: frozenset[int] = frozenset()
    """In HEVC, the order counts of all the pictures that must be at hand."""


class Gap(NamedTuple):
    """A lost picture, as far as a receiver can tell."""

    frame: int
    order: int
    is_key: bool
    is_reference: bool


@dataclass(frozen=True, eq=False)
class Layout:
    """Where a picture's macroblocks or coding tree blocks lie."""

    side: int
    rows: int
    columns: int
    addresses: NDArray[np.intp]
    """For each block in coding order, its place in raster order."""
    origin: tuple[int, int]
    """The row and the column of the first pixel that is shown."""


class Mender(Parser, Protocol):
    """A parser that can write slices which fit in after those that it has read."""

    usual_step: ClassVar[int]
    """By how much most encoders raise the order count from frame to frame."""

    def numbering(self, unit: bytes) -> Numbering:
        """For a slice that starts the next picture. The slice does not count as read."""

    def layout(self) -> Layout:
        """That of the last picture."""

    def stand_in(self, gap: Gap, following: Numbering | None) -> list[bytes]:
        """The NAL units of a picture whose pixels do not matter."""

    def patches(self, blocks: Iterable[int]) -> dict[int, bytes]:
        """By first block, the slices that the decoder needs for these lost blocks of the last."""

    def for_decoder(self, unit: bytes) -> bytes:
        """A unit that is no slice, changed so that the decoder holds no picture back."""

    def sei(self, unit: bytes) -> bytes:
        """The messages of a unit of supplemental information. Other units have none."""
