"""What the features take from each macroblock of a picture."""

from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from avqa.codec.analysis import Analysed
from avqa.conceal.holes import BLOCK
from avqa.conceal.picture import Picture
from avqa.conceal.prediction import error_from
from avqa.metrics.vqm import edge_changes
from avqa.metrics.vqm_features import edge_sums

Values = NDArray[np.float64]

SPREAD = ("MotX", "MotY", "MotM", "MotA", "RSENGY", "QP", "Interparts")
MODES = ("Intra", "Inter", "Direct", "Skip")
AVERAGED = (
    *("CopyError", "NeighbourError", "PastError", "Texture"),
    *("CopyLevel", "NeighbourLevel", "PastLevel"),
)
QUANTITIES = (*SPREAD, *MODES, *AVERAGED, "Height", "Motion", "Change", "Edges")
_SKIPPED = 0.5  # Deblocking leaves a mean squared residual below this.
_USUAL_SLICE = 6  # The frames in 0.2 s.


class MacroblockMeter:
    """Takes the pictures of a stream in decoding order."""

    def __init__(self) -> None:
        self._past: Values | None = None
        """The last motion of the cells, per frame."""
        self._edges = WeakKeyDictionary[Picture, Values]()

    def measure(self, picture: Analysed, reach: int, gop_frames: int) -> Values:
        """`QUANTITIES` in raster order. Its loss would `reach` so many frames."""
        (back, ahead), own, prediction = picture.vectors, picture.picture, picture.prediction
        cells = np.where(np.isnan(back), -ahead, back)
        y, x = _fours(cells).transpose(2, 0, 1)  # Four cells in pixels, so their mean in quarters.
        with np.errstate(divide="ignore", invalid="ignore"):
            angle = np.arctan(x / (y + 0.0))
        residual, partitions = _fours(prediction.residual) / 4, picture.partitions
        is_intra = partitions == 0
        is_skip = ~is_intra & (residual < _SKIPPED)
        is_direct = ~is_skip & (~np.isnan(_fours(back[..., 0] + ahead[..., 0])))
        modes = is_intra, ~(is_intra | is_skip | is_direct), is_direct, is_skip
        luma = own.planes[0][::2, ::2] / np.float32(1 << own.bits - 8)
        slopes = np.abs(np.diff(luma, axis=0, append=luma[-1:]))
        slopes += np.abs(np.diff(luma, axis=1, append=luma[:, -1:]))
        strips = slopes.reshape(len(residual), BLOCK // 2, -1).sum(axis=1)
        texture = strips.reshape(*residual.shape, -1).sum(axis=2) / (BLOCK // 2) ** 2
        errors, span = [residual] * 3, 1
        if picture.before:
            span = own.frame - picture.before[0].frame
            above = np.concatenate((cells[2:4], cells[:-2])) if len(cells) > 2 else cells * 0
            guesses = None, above, None if self._past is None else self._past * span
            errors = [_fours(error_from(own, picture.before[0], g)) / 4 for g in guesses]
        motion = known = cells / span
        if self._past is not None:
            known = np.where(np.isnan(motion), self._past, motion)
        self._past = self._past if np.isnan(motion).all() else motion
        parts = [x, y, np.hypot(x, y), angle, residual * BLOCK**2, picture.qp, partitions, *modes]
        parts += [*errors, texture, *np.log1p(errors), np.indices(residual.shape)[0]]
        parts.append(np.hypot(*_fours(known).transpose(2, 0, 1)))
        parts += self._replaced(picture, reach, gop_frames)
        return np.array(parts, float).reshape(len(parts), -1)

    def _replaced(self, picture: Analysed, reach: int, gop_frames: int) -> tuple[Values, Values]:
        """If an older picture stood in: the RMS error, and what VQM would see in the edges.

        That is the last reference for an error that lasts, and else the frame that is frozen.
        """
        own = picture.picture
        other = picture.before[0] if reach > 1 and picture.before else picture.previous
        for each in filter(None, (own, other)):
            if each not in self._edges:
                self._edges[each] = edge_sums(each.planes[0], each.bits)
        edges = self._edges[own]
        error = error_from(own, other) if other else picture.prediction.residual
        step = (self._edges[other] if other else 0) - edges
        lost, gained = edge_changes(edges, edges + step * min(reach / _USUAL_SLICE, 1))
        # VQM takes the worst 0.2 s for the first, and the mean over time for the second.
        seen = lost + gained * min(max(reach, _USUAL_SLICE) / gop_frames, 1)
        return _fours(np.sqrt(error)) / 4, _fours(seen) / 4


def _fours(cells: Values) -> Values:
    """The sum of each macroblock's cells."""
    pairs = cells[::2] + cells[1::2]
    return pairs[:, ::2] + pairs[:, 1::2]
