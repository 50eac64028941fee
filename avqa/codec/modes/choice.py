"""Choosing modes by equation 5.3 of Chang (2014): source and propagated distortion, and rate."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from avqa.codec.distortion import Distortion, Map, energy, luma_of
from avqa.codec.encoder import CodedPicture
from avqa.codec.encoding import Encoding
from avqa.codec.modes.drafts import Draft, Drafter
from avqa.codec.modes.quantiser import Quantiser
from avqa.codec.references import padded
from avqa.conceal.holes import BLOCK, CELL, Flags, finer, pooled
from avqa.support.monitor import Monitor
from avqa.video.frame import Frame, VideoFormat

_CELLS = BLOCK // CELL
_LASTING = 1.5
"""The weight of an inherited error, which later pictures inherit too. Chang's is 1."""
_MOST_INTRA = 0.38
"""Where most of what arrives of a P picture is intra, FFmpeg conceals without the one before.
It counts only a sample, so this keeps a margin."""
_MOST_MARKED = (0.32, 0.2, 0.1)
"""The shares of intra macroblocks that are tried in turn, until one keeps to `_MOST_INTRA`."""
_FEW_SLICES = 4
_MOST_RETOUCHES, _FAINT_SPECK = 2, 30
_TAPS = 4
"""The pixels around a block that interpolation reads, with one for rounding."""


class _Priced(NamedTuple):
    draft: Draft
    costs: Map
    """By macroblock. Only their sum over a slice is exact, as only a slice's bits are known."""
    errors: Map
    """By cell, the MSE without loss."""


class _Slice(NamedTuple):
    start: int
    end: int
    cost: float
    counted: int
    """The macroblocks that FFmpeg counts to choose its concealment: all but the last row's."""
    intra_count: int
    """Among those."""
    unit: bytes


def encode_choosing(
    frames: Iterable[Frame],
    format: VideoFormat,
    encoding: Encoding,
    monitor: Monitor,
    is_key: Callable[[int], bool] | None,
) -> Iterator[CodedPicture]:
    """As `encode`. Each picture comes out before the next frame is read."""
    drafter, quantiser = Drafter(format, encoding, monitor), Quantiser(format, encoding)
    distortion, place = Distortion(constrains_intra=True), 0
    for number, frame in enumerate(frames):
        if (is_key and is_key(number)) or place == encoding.gop:
            place = 0
        if place:
            width = format.width - format.stamp_width
            drafting = partial(_best_draft, Frame(padded(frame.planes)), width, drafter, distortion)
        else:
            drafting = partial(drafter.key, frame)
        draft = quantiser.drafted(drafting, is_key=not place)
        slices = finer(draft.owners, _CELLS)
        distortion.add(draft.decoded, slices, np.full(slices.shape, encoding.mode_choice))
        yield CodedPicture(drafter.accept(), quantiser.qp)
        place += 1


def _best_draft(
    frame: Frame, width: int, drafter: Drafter, distortion: Distortion, qp: int
) -> Draft:
    """The cheapest slices of x264's own modes, of intra alone, and of intra where that gains."""

    def priced(shunned: Flags | None) -> _Priced:
        return _priced(frame, qp, distortion, width, drafter.predicted(frame, qp, shunned))

    def without_specks(shunned: Flags) -> _Priced:
        """A block that predicts from a few pixels of the stripes shows their negative."""
        for _ in range(_MOST_RETOUCHES):
            found = priced(shunned)
            specks = found.errors > 3 * np.maximum(own.errors, intra.errors) + _FAINT_SPECK
            if not specks.any():
                return found
            shunned &= ~_sources(found.draft.decoded.vectors[0], specks, CELL, _TAPS)
        return priced(shunned)

    own, intra = priced(None), priced(np.ones(frame.luma.shape, bool))
    was_intra, slices = own.draft.is_intra, [*_slices(own), *_slices(intra)]
    gains = np.where(was_intra, np.inf, own.costs - intra.costs)
    ranks = (-gains).argsort(axis=None, kind="stable").argsort().reshape(gains.shape) / gains.size
    is_free = was_intra.mean() > 0.5  # As at a cut.
    most = 1 if is_free else max(_MOST_INTRA, _intra_share(_slices(own)))
    for share in (1,) if is_free else _MOST_MARKED:
        if not (marked := (gains > 0) & (ranks < share) & ~was_intra).any():
            break
        vectors = pooled(own.draft.decoded.vectors[0], _CELLS) / _CELLS**2
        slices += (mixed := _slices(without_specks(_sources(vectors, marked, BLOCK))))
        if _intra_share(mixed) <= most:
            break
    for toll in (0, *own.costs.mean() * 1.3 ** np.arange(-16, 20)):
        if _intra_share(chosen := _cheapest(slices, toll)) <= most:
            return drafter.joined(own.draft.others, {each.start: each.unit for each in chosen})
    return drafter.joined(own.draft.others, own.draft.slices)


def _priced(frame: Frame, qp: int, distortion: Distortion, width: int, draft: Draft) -> _Priced:
    """Beyond `width` lies a stamp, which is not worth refreshing."""
    decoded, depth = draft.decoded, draft.decoded.picture.bits - 8
    price = 0.85 * 2 ** ((qp - 6 * depth - 12) / 3)
    mean, variance = distortion.inherited(decoded, finer(draft.owners, _CELLS))
    coding = luma_of(decoded.picture) - np.multiply(frame.luma, 0.5**depth, dtype=np.float32)
    source = energy(coding)
    inherited = energy(coding + mean) + variance - source
    inherited[:, -(-width // CELL) :] = 0
    errors = source + _LASTING * inherited
    # A slice's bits are shared out by the logarithms of its residuals.
    shares = pooled(np.log2(1 + 10 * decoded.prediction.residual / price), _CELLS) + 0.1
    bits = 8 * np.array([len(unit) for unit in draft.slices.values()])
    bits = shares * (bits / np.bincount(draft.owners.ravel(), shares.ravel()))[draft.owners]
    return _Priced(draft, pooled(errors, _CELLS) * CELL**2 + price * bits, source)


def _sources(vectors: Map, marked: Flags, side: int, around: int = 0) -> Flags:
    """The pixels of the reference that the `marked` blocks of that side are predicted from."""
    found = finer(np.zeros_like(marked), side)
    corners = side * np.argwhere(marked) + np.rint(np.nan_to_num(vectors[marked])).astype(int)
    starts = (corners - around).clip(0, np.subtract(found.shape, 1))
    for (top, left), (bottom, right) in zip(starts, (corners + side + around).clip(1), strict=True):
        found[top:bottom, left:right] = True
    return found


def _slices(priced: _Priced) -> list[_Slice]:
    draft, starts = priced.draft, list(priced.draft.slices)
    costs = np.add.reduceat(priced.costs.ravel(), starts).tolist()
    flags = np.array([np.ones_like(draft.is_intra), draft.is_intra], int)
    flags[:, -1] = 0
    counts = np.add.reduceat(flags.reshape(2, -1), starts, axis=1).tolist()
    ends = [*starts[1:], priced.costs.size]
    return list(map(_Slice, starts, ends, costs, *counts, draft.slices.values()))


def _intra_share(picture: list[_Slice]) -> float:
    """The greatest that a likely loss can leave: that of one slice, or of all but one of a few."""
    parts = np.array([(each.intra_count, each.counted) for each in picture])
    left = parts if 1 < len(parts) <= _FEW_SLICES else parts.sum(axis=0) - parts
    return float(np.max(left[:, 0] / left[:, 1].clip(min=1)))


def _cheapest(slices: list[_Slice], toll: float) -> list[_Slice]:
    """Those that tile the picture, where each intra macroblock costs `toll` more."""
    ways: dict[int, tuple[float, list[_Slice]]] = {0: (0, [])}
    for each in sorted(slices):
        cost, way = ways[each.start]
        cost += each.cost + toll * each.intra_count
        if each.end not in ways or cost < ways[each.end][0]:
            ways[each.end] = cost, [*way, each]
    return ways[max(ways)][1]
