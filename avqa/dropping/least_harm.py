"""`--policy best`: of all ways to drop enough of a GOP, searching for the least harmful."""

from collections.abc import Callable
from fractions import Fraction
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from avqa.dropping.freezes import Freezes, Harm
from avqa.metrics.vqm import time_slices
from avqa.network.packets import Packets

Indices = NDArray[np.int64]

_SLICES_AT_A_TIME = 5
_LEAST_HARM = 1e-4


class _Remainder:
    """Making up bytes with coded slices, whose harms add up. A slice's packets go together."""

    def __init__(self, packets: Packets, queue: Indices, harms: NDArray[np.float64]) -> None:
        rows = packets.table[queue]
        _, firsts, groups = np.unique(rows["first_unit"], return_index=True, return_inverse=True)
        sizes = np.bincount(groups, rows["bytes"])
        costs = np.maximum.reduceat(harms[queue], firsts) + _LEAST_HARM if len(queue) else sizes
        order = np.argsort(costs / sizes, kind="stable")
        self._queue, self._places = queue, order.argsort()[groups]
        self._sizes, self._costs = sizes[order], costs[order]
        self._sums = np.append(0, np.cumsum(self._sizes))

    def _chosen(self, needed: float) -> Indices:
        """The cheapest for their size, and then the cheapest that is large enough."""
        if needed <= 0 or needed > self._sums[-1]:
            return np.arange(len(self._sizes) * (needed > 0))
        ways = []
        for count in {0, int(np.searchsorted(self._sums, needed)) - 1}:
            enough = count + np.flatnonzero(self._sums[count] + self._sizes[count:] >= needed)
            if len(enough):
                ways.append(np.append(np.arange(count), enough[self._costs[enough].argmin()]))
        return min(ways, key=lambda way: self._costs[way].sum())

    def harm(self, needed: float) -> float:
        if needed > self._sums[-1]:
            return np.inf
        return float(self._costs[self._chosen(needed)].sum())

    def packets(self, needed: float) -> Indices:
        return self._queue[np.isin(self._places, self._chosen(needed))]


def least_harmful(
    packets: Packets,
    queue: Indices,
    needed: float,
    frames: range,
    fps: Fraction,
    harms: NDArray[np.float64],
    freezes: Freezes,
) -> list[Indices]:
    """Those of the `queue` to drop: whole frames that are no references, and slices of others.

    The first way is the cheapest, and the second spares the references for as long as it can.
    `frames` are the GOP's, and `harms` are those of losing each packet alone.
    """
    pictures = packets.stream.pictures[Packets(packets.stream, packets.table[queue]).owners]
    # A datagram of a transport stream may end in another frame.
    is_free = ~pictures["is_reference"] & (packets.transport != "ts")
    remainder, shown = _Remainder(packets, queue[~is_free], harms), pictures["frame"]
    totals = np.bincount(shown[is_free] - frames.start, packets.table["bytes"][queue[is_free]])
    sizes = {frame: size for frame, size in enumerate(totals.tolist(), frames.start) if size}
    slices, earlier, ways = time_slices(frames, fps), set[int](), [frozenset[int]()] * 2
    # A long GOP is searched a second at a time, each with its share of what is still needed.
    for start in range(0, len(slices), _SLICES_AT_A_TIME):
        part, left = slices[start : start + _SLICES_AT_A_TIME], sum(sizes.values())
        own = {f: sizes.pop(f) for f in range(part[0].start, part[-1].stop) if f in sizes}
        if not own:
            continue
        harm = cache(freezes(part))
        if sizes:
            chosen = _search(own, min(needed / left, 1) * sum(own.values()), harm, _nothing)
            earlier |= chosen
            needed -= sum(own[frame] for frame in chosen)
        else:
            ways = [_search(own, needed, harm, rest) for rest in (remainder.harm, _nothing)]
    return [
        np.append(
            queue[is_free & np.isin(shown, [*earlier, *way])],
            remainder.packets(needed - sum(totals[frame - frames.start] for frame in way)),
        )
        for way in ways
    ]


def _nothing(needed: float) -> float:
    return np.inf if needed > 0 else 0


def _search(
    sizes: dict[int, Any], needed: float, harm: Harm, remainder: Callable[[float], float]
) -> frozenset[int]:
    """Add the frames that harm least for their bytes. Then put back any that others can replace."""

    def lacking(frozen: frozenset[int]) -> float:
        return float(needed - sum(sizes[frame] for frame in frozen))

    @cache
    def total(frozen: frozenset[int]) -> tuple[float, float]:
        return harm(frozen) + remainder(lacking(frozen)), abs(lacking(frozen))

    def filled(frozen: frozenset[int], spared: int | None) -> frozenset[int]:
        best = frozen
        while (lack := lacking(frozen)) > 0 and (others := sizes.keys() - frozen - {spared}):
            _, frame = min(
                ((harm(frozen | {f}) - harm(frozen) + _LEAST_HARM) / min(sizes[f], lack), f)
                for f in others
            )
            best = min(best, frozen := frozen | {frame}, key=total)
        return best

    best = filled(frozenset(), None)
    while True:
        better = min([best, *(filled(best - {frame}, frame) for frame in sorted(best))], key=total)
        if better == best:
            return best
        best = better
