"""The features of Chang (2014) (sections 2.2.1 and 3.3.1) and some of ours, for any packets."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from avqa.bitstream.index import Stream
from avqa.codec.analysis import Analysed
from avqa.conceal.holes import BLOCK
from avqa.conceal.prediction import error_from
from avqa.metrics.vqm import SLICE_S
from avqa.network.packets import Packets

Features = dict[str, NDArray[np.float64]]
"""By name, a value for each packet."""

_SPREAD = ("MotX", "MotY", "MotM", "MotA", "RSENGY", "QP", "Interparts")
_MODES = ("Intra", "Inter", "Direct", "Skip")
_OURS = ("CopyError", "NeighbourError", "PastError", "Texture")
_QUANTITIES = (*_SPREAD, *_MODES, *_OURS, "Height", "CopyLevel", "NeighbourLevel", "PastLevel")
_SKIPPED = 0.5  # Deblocking leaves a mean squared residual below this.


class Survey:
    """For each NAL unit and quantity: the count of its macroblocks, their sum, that of their
    squares, and their greatest value."""

    def __init__(self, stream: Stream, pictures: Iterable[Analysed]) -> None:
        self.stream, self.shape, self.seen = stream, (1, 1), 0
        self._moments = np.zeros((len(stream.units), 4, len(_QUANTITIES)))
        self._moments[:, 3] = -np.inf
        edges, past = np.append(stream.pictures["first_unit"], len(stream.units)), None
        for picture in pictures:
            self.shape, self.seen = picture.qp.shape, self.seen + 1
            values, motion = _by_macroblock(picture, past)
            past = past if np.isnan(motion).all() else motion
            units = np.arange(*edges[picture.index : picture.index + 2])
            units = units[stream.units["blocks"][units] > 0]
            starts, known = (
                stream.units["first_block"][units],
                np.where(np.isnan(values), 0, values),
            )
            for kind, part in enumerate((~np.isnan(values), known, np.square(known))):
                self._moments[units, kind] = np.add.reduceat(part, starts, axis=1, dtype=float).T
            greatest = np.fmax.reduceat(values, starts, axis=1).T
            self._moments[units, 3] = np.nan_to_num(greatest, nan=-np.inf)

    def features(self, packets: Packets, fps: float) -> Features:
        """A slice counts whole in every packet that has a part of it."""
        stream, (rows, columns) = self.stream, self.shape
        count, total, squares = _over(np.add, self._moments[:, :3], packets).transpose(1, 2, 0)
        greatest = np.nan_to_num(_over(np.maximum, self._moments[:, 3], packets).T, neginf=0)
        means = total / np.maximum(count, 1)
        variances = (squares / np.maximum(count, 1) - np.square(means)).round(9).clip(min=0)
        mean, sums = (dict(zip(_QUANTITIES, each, strict=True)) for each in (means, total))
        bits = 8.0 * stream.nal_bytes * stream.is_slice
        slices, size, square = (_over(np.add, x, packets) for x in (bits > 0, bits, bits**2))
        usual = size / np.maximum(slices, 1)
        found = _by_place(stream, packets, fps) | {
            "DevFromCenter": np.abs(mean["Height"] - rows // 2),
            "NAL_num": slices,
            "NAL_size": size,
            "MeanSliceSize": usual,
            "MaxSliceSize": _over(np.maximum, bits, packets),
            "VarSliceSize": (square / np.maximum(slices, 1) - usual**2).round(3).clip(min=0),
            "MotM": np.hypot(mean["MotX"], mean["MotY"]),
        }
        for index, name in enumerate(_SPREAD):
            found[f"Mean{name}"], found[f"Max{name}"] = means[index], greatest[index]
            found[f"Var{name}"] = variances[index]
        found |= {f"Num{mode}MB": sums[mode] for mode in _MODES}
        found["Area"] = count[_QUANTITIES.index("Height")] / (rows * columns)
        found["IntraShare"] = mean["Intra"]
        return found | {name: mean[name] for name in (*_OURS, *_QUANTITIES[-3:])}


def _over(operation: np.ufunc, values: NDArray[Any], packets: Packets) -> NDArray[np.float64]:
    """Over each packet's units. 0 for a packet without any."""
    first, last = packets.table["first_unit"], packets.table["last_unit"]
    padded = np.concatenate((values, values[-1:]), dtype=float)
    found = operation.reduceat(padded, np.column_stack((first, last + 1)).ravel())[::2]
    found[last < first] = 0
    return found


def _by_macroblock(
    picture: Analysed, past: NDArray[np.float64] | None
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """`_QUANTITIES` in raster order, and the cells' motion per frame. `past` is an earlier one."""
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
        guesses = None, above, None if past is None else past * span
        errors = [_fours(error_from(own, picture.before[0], g)) / 4 for g in guesses]
    height = np.indices(residual.shape)[0]
    parts = [x, y, np.hypot(x, y), angle, residual * BLOCK**2, picture.qp, partitions, *modes]
    parts += [*errors, texture, height, *np.log1p(errors)]
    return np.array(parts, float).reshape(len(parts), -1), cells / span


def _fours(cells: NDArray[np.float64]) -> NDArray[np.float64]:
    """The sum of each macroblock's cells."""
    pairs = cells[::2] + cells[1::2]
    return pairs[:, ::2] + pairs[:, 1::2]


def gop_edges(stream: Stream) -> NDArray[np.int64]:
    """The frames at which GOPs start, in display order, and the end."""
    return np.union1d(np.flatnonzero(stream.frames["is_key"]), (0, stream.frame_count))


def _by_place(stream: Stream, packets: Packets, fps: float) -> Features:
    """What follows from each picture's type and place. A packet takes the greatest of its own."""
    rows, shown = stream.pictures, stream.frames
    frame, edges = rows["frame"], gop_edges(stream)
    gop = np.searchsorted(edges, frame, "right")
    start, end, is_b = edges[gop - 1], edges[gop], rows["type"] == b"B"
    references = np.where(shown["is_reference"], np.arange(len(shown)), 0)
    previous = np.maximum.accumulate(references)[(frame - 1).clip(min=0)]
    is_next, after_key = previous == frame - 1, shown["is_key"][previous]
    # Frames that are decoded later may be shown earlier, and suffer too.
    first = np.where(rows["is_reference"], np.minimum.accumulate(frame[::-1])[::-1], frame)
    last = np.where(rows["is_reference"], end, frame + 1)
    length = max(1, int(np.ceil(round(float(SLICE_S) * fps, 6))))
    scored = np.where(end - start < length, end - start, (end - start) // length * length)
    by_picture = {
        "TMDR": np.where(rows["is_reference"], end - frame, 1),
        **{f"Is{type}Frame": rows["type"] == type.encode() for type in "IPB"},
        "IsFreezeByJM": is_b & is_next,
        "IsJumpByJM": is_b & ~is_next,
        "IsFreezeByFFMPEG": is_b & after_key & is_next,
        "IsJumpByFFMPEG": is_b & after_key & ~is_next,
        "IsInterpolation": is_b & ~after_key,
        "GopShare": (np.minimum(last, start + scored) - first.clip(min=start)).clip(0) / scored,
        "GopFrames": end - start,
        "IsFirstFrame": np.arange(len(rows)) == 0,
    }
    owners = stream.units["picture"]
    return {
        name: _over(np.maximum, values[owners] * stream.is_slice, packets)
        for name, values in by_picture.items()
    }
