"""What a concealment method is given."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from avqa.conceal import compensation
from avqa.conceal.holes import Flags, by_cell
from avqa.conceal.sampler import Sampler
from avqa.conceal.search import NONE, Shifts, choose, search

Planes = tuple[NDArray[Any], ...]
Vectors = NDArray[np.float64]
"""For each cell, pixels down and across to where it was one frame earlier; NaN if unknown."""

_FURTHEST = 1 << 16


class Coding(NamedTuple):
    """What the decoder knows of how a picture was predicted."""

    is_intra: bool = True
    vectors: Callable[[], Vectors] | None = None
    """Those to earlier and those to later pictures, if it exports any. They span some frames."""
    reference: Sampler | None = None
    """The luma of the nearest earlier reference. A link to its picture would chain them all."""
    spans: tuple[int, ...] = ()
    """The frames back to each earlier reference, nearest first."""
    span_ahead: int | None = None


class Picture:
    """A decoded picture, whole and uncropped, padded to a multiple of 16 pixels."""

    def __init__(self, planes: Planes, bits: int, frame: int, lost: Flags, coding: Coding) -> None:
        self.planes = planes
        """Y, then U and V unless the video is grey."""
        self.bits = bits
        self.frame = frame
        """Its place in display order."""
        self.lost = lost
        """A flag for each block of 16x16 luma pixels."""
        self._coding = coding
        self._samplers = tuple(Sampler(plane, bits) for plane in planes)
        self._unknown = np.zeros_like(lost)

    @cached_property
    def vectors(self) -> Vectors:
        """For each 8x8 cell: pixels down and across to where it was one frame earlier, or NaN."""
        coding, lost = self._coding, by_cell(self.lost)
        vectors = np.full((*lost.shape, 2), np.nan)
        if coding.reference and coding.vectors and not coding.is_intra:
            seeds = _seeds(self, coding.spans[0])
            shifts = choose(self._samplers[0], coding.reference, self._unknown, seeds)
            vectors = _per_frame(shifts, coding.spans[0])
        estimated = lost | (coding.vectors is None and not coding.is_intra)
        if (estimated := estimated & ~by_cell(self._unknown)).any():
            vectors[estimated] = true_motion(self, estimated)[estimated]
        vectors.flags.writeable = False
        return vectors


class Damage(Picture):
    """A picture whose `lost` blocks are grey. A method fills them in, by writing into `planes`."""

    def __init__(
        self, picture: Picture, before: tuple[Picture, ...], after: tuple[Picture, ...]
    ) -> None:
        super().__init__(picture.planes, picture.bits, picture.frame, picture.lost, picture._coding)
        self.planes = tuple(plane.copy() for plane in picture.planes)
        self.before = before
        """Up to three reference pictures that are shown earlier, the nearest first."""
        self.after = after
        """The nearest reference picture that is shown later, if one has been decoded."""
        self._unknown = self.lost

    def compensate(self, vectors: ArrayLike) -> None:
        """Fill the lost blocks from `before[0]`, moved by these vectors.

        Give one for all, or one for each square of 16, 8, 4 or 2 pixels. NaN counts as no motion.
        """
        if not self.before:
            raise ValueError("there is no earlier reference to take pixels from; check `before`")
        field, (rows, columns) = np.array(vectors, np.float64), self.lost.shape
        field = np.broadcast_to(field, (rows, columns, 2)) if field.shape == (2,) else field
        shapes = [(rows * times, columns * times, 2) for times in (1, 2, 4, 8)]
        if field.shape not in shapes:
            raise ValueError(f"vectors have the shape {field.shape}, not one of {shapes}")
        shifts = as_shifts(np.nan_to_num(field), self.frame - self.before[0].frame)
        compensation.move(self.planes, samplers(self.before[0]), self.lost, shifts)


def samplers(picture: Picture) -> tuple[Sampler, ...]:
    """One for each plane, shared by all that take patches from the picture."""
    return picture._samplers


def true_motion(picture: Picture, wanted: Flags, reference: Picture | None = None) -> Vectors:
    """The motion of the `wanted` cells by their pixels, since the nearest or the given reference.

    An encoder's vectors are merely cheap to code, and intra blocks have none.
    """
    coding = picture._coding
    if reference:
        luma, span = samplers(reference)[0], picture.frame - reference.frame
    elif coding.reference:
        luma, span = coding.reference, coding.spans[0]
    else:
        return np.full((*wanted.shape, 2), np.nan)
    seeds = _seeds(picture, span)
    return _per_frame(search(samplers(picture)[0], luma, picture._unknown, wanted, seeds), span)


def _seeds(picture: Picture, span: int) -> list[Shifts]:
    """The coded vectors over `span` frames, once for each reference that they may point to."""
    coding = picture._coding
    if coding.vectors is None or coding.is_intra:
        return []
    back, ahead = np.where(by_cell(picture.lost)[..., None], np.nan, coding.vectors())
    seeds = [as_shifts(back, span / each) for each in coding.spans]
    return seeds + ([as_shifts(ahead, -span / coding.span_ahead)] if coding.span_ahead else [])


def as_shifts(vectors: Vectors, frames: float) -> Shifts:
    """The motion over so many frames."""
    quarters = np.rint(vectors * (4 * frames)).clip(-_FURTHEST, _FURTHEST)
    quarters[np.isnan(quarters)] = NONE
    return quarters.astype(np.int32, order="C")


def _per_frame(shifts: Shifts, span: int) -> Vectors:
    return np.where(shifts == NONE, np.nan, shifts / (4 * span))
