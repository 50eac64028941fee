"""Keeping the few worst frames of a comparison, for a report to show."""

from typing import NamedTuple

from avqa.video.frame import Frame

_KEPT, _APART = 3, 15


class Still(NamedTuple):
    number: int
    mse_y: float
    reference: Frame
    test: Frame


class WorstFrames:
    """Takes each pair of frames in turn. Damage spreads, so of near neighbours one is kept."""

    def __init__(self) -> None:
        self._stills: list[Still] = []
        self._count = 0

    def add(self, reference: Frame, test: Frame, mse_y: float) -> None:
        number, stills = self._count, self._stills
        self._count += 1
        rival = None
        if stills and number - stills[-1].number < _APART:
            rival = len(stills) - 1
        elif len(stills) == _KEPT:
            rival = min(range(_KEPT), key=lambda index: stills[index].mse_y)
        if rival is not None:
            if mse_y <= stills[rival].mse_y:
                return
            del stills[rival]
        # Holding on to a decoder's buffer would change what FFmpeg conceals from.
        copies = (Frame(tuple(plane.copy() for plane in f.planes)) for f in (reference, test))
        stills.append(Still(number, mse_y, *copies))

    @property
    def stills(self) -> list[Still]:
        """The worst first."""
        return sorted(self._stills, key=lambda still: -still.mse_y)
