"""Decoded pictures in the form that concealment methods take, and the references among them."""

from collections import deque
from functools import cache, partial

import av
import numpy as np
from av.sidedata.motionvectors import MotionVectors
from av.sidedata.sidedata import SideDataContainer
from numpy.typing import NDArray

from avqa.bitstream.index import Table
from avqa.conceal.holes import BLOCK, CELL, Flags
from avqa.conceal.picture import Coding, Damage, Picture, Planes, Vectors, samplers

_KEPT, _OFFERED = 6, 3
REACH = 2 * _KEPT
"""How many references back a `Damage` can see, with those that its references were coded from."""


class References:
    """The last few reference pictures, in decoding order."""

    def __init__(self) -> None:
        self._pictures = deque[Picture](maxlen=_KEPT)

    def add(self, picture: Picture) -> None:
        self._pictures.append(picture)

    def around(self, frame: int) -> tuple[tuple[Picture, ...], tuple[Picture, ...]]:
        """Those that are shown before a frame and after it, the nearest first."""
        nearest = sorted(self._pictures, key=lambda picture: abs(picture.frame - frame))
        before = [picture for picture in nearest if picture.frame < frame]
        return tuple(before[:_OFFERED]), tuple(p for p in nearest if p.frame > frame)[:1]

    def coding(self, decoded: av.VideoFrame, frame: int, *, is_intra: bool) -> Coding:
        """For the picture that has just been decoded."""
        before, after = self.around(frame)
        table = exported_vectors(decoded)
        shape = decoded.height // CELL, decoded.width // CELL
        return Coding(
            is_intra,
            None if table is None else cache(partial(by_cell, table, shape)),
            samplers(before[0])[0] if before else None,
            tuple(frame - picture.frame for picture in before),
            after[0].frame - frame if after else None,
        )

    def damage(self, picture: Picture) -> Damage:
        return Damage(picture, *self.around(picture.frame))


def exported_vectors(decoded: av.VideoFrame) -> Table | None:
    # The frame's own container would form a cycle with it, and keep its buffer in use.
    exported = SideDataContainer(decoded).get("MOTION_VECTORS")  # type: ignore[call-arg]
    return exported.to_ndarray().copy() if isinstance(exported, MotionVectors) else None


def by_cell(table: Table, shape: tuple[int, int]) -> Vectors:
    """FFmpeg's list of partitions, which it places by their centres, as two grids."""
    cells = np.full(2 * shape[0] * shape[1], complex(np.nan, np.nan))
    vectors = (table["motion_y"] + 1j * table["motion_x"]) / table["motion_scale"]
    y, x, height, width = (table[name].astype(np.intp) for name in ("dst_y", "dst_x", "h", "w"))
    y += (table["source"] > 0) * (shape[0] * CELL)
    for row in ((y - height // 4) // CELL, (y + height // 4) // CELL):
        for column in ((x - width // 4) // CELL, (x + width // 4) // CELL):
            cells[row * shape[1] + column] = vectors
    return cells.view(np.float64).reshape(2, *shape, 2)


def padded(planes: Planes) -> Planes:
    """Copies whose last row and column are repeated up to a whole number of blocks."""
    height, width = planes[0].shape
    if not (height % BLOCK or width % BLOCK):
        return tuple(plane.copy() for plane in planes)
    extras = (
        (-height % BLOCK * len(p) // height, -width % BLOCK * p.shape[1] // width) for p in planes
    )
    return tuple(
        np.pad(plane, ((0, rows), (0, columns)), "edge")
        for plane, (rows, columns) in zip(planes, extras, strict=True)
    )


def by_block(plane: NDArray[np.generic], lost: Flags) -> NDArray[np.generic]:
    """A view of a padded plane, whose first two indices are those of `lost`."""
    rows, columns = lost.shape
    return plane.reshape(rows, len(plane) // rows, columns, -1).swapaxes(1, 2)
