"""Concealing each of the two streams with the help of what arrived of the other."""

import warnings
from collections.abc import Callable, Iterator

import numpy as np

from avqa.codec.analysis import Analysed
from avqa.conceal import boundary
from avqa.conceal.holes import Flags, by_cell
from avqa.conceal.methods import Concealer
from avqa.conceal.picture import Damage, Vectors
from avqa.conceal.search import Shifts


class Arrived:
    """The vectors in the slices that arrived, for frames that are asked for in rising order.

    They are read from a loss-free decode. In a stream of P frames with one reference, a slice's
    vectors depend on nothing outside that slice, so a receiver would parse the same ones.
    """

    def __init__(
        self, pictures: Iterator[Analysed], lost: Callable[[int, tuple[int, ...]], Flags]
    ) -> None:
        self._pictures, self._lost = pictures, lost
        self._recent: list[Analysed] = [next(pictures)]

    def at(self, frame: int) -> Vectors:
        """NaN where there is none."""
        while self._recent[-1].picture.frame < frame and (found := next(self._pictures, None)):
            self._recent = [*self._recent[-2:], found]
        for each in self._recent:
            if each.picture.frame == frame:
                gone = by_cell(self._lost(frame, each.qp.shape))
                return np.where(gone[..., None], np.nan, each.vectors[0])
        return np.full(self._recent[-1].vectors.shape[1:], np.nan)


class TextureMethod:
    """`how` is for I frames, and `others` conceals the rest."""

    def __init__(
        self,
        how: str,
        others: Concealer,
        keys: set[int],
        vectors: tuple[Arrived, Arrived],
        shared: Callable[[int, tuple[int, ...]], Shifts | None],
    ) -> None:
        self.__module__, self.__qualname__ = "texture", how  # What results call it.
        self._how, self._others, self._keys, self._shared = how, others, keys, shared
        self._texture, self._depth = vectors
        self.unshared = 0
        """The I frames whose shared vectors were lost too."""

    def __call__(self, damage: Damage) -> None:
        frame = damage.frame
        if frame not in self._keys or not damage.before:
            self._others(damage)
        elif self._how == "copy":
            damage.compensate((0, 0))
        elif (
            self._how == "shared" and (found := self._shared(frame, damage.lost.shape)) is not None
        ):
            damage.compensate(found / 4)
        else:
            self.unshared += self._how == "shared"
            known = self._texture.at(frame - 1), self._texture.at(frame + 1), self._depth.at(frame)
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", RuntimeWarning)  # A cell may have none at all.
                middle = np.nanmean(known, 0) if self._how == "average" else np.nanmedian(known, 0)
            damage.compensate(middle)


class DepthMethod:
    """Boundary matching, among the neighbours' vectors and the texture's."""

    def __init__(self, texture: Arrived) -> None:
        self.__module__, self.__qualname__ = "depth", "boundary"
        self._texture, self._spatial = texture, Concealer("bilinear")

    def __call__(self, damage: Damage) -> None:
        if not damage.before:
            self._spatial(damage)
        elif damage.lost.all():
            damage.compensate(self._texture.at(damage.frame))
        else:
            boundary.matching(damage, 16, self._texture.at(damage.frame))
