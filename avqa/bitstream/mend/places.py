"""Giving lost pictures of a recorded stream the places in display order that are left free."""

from array import array
from bisect import bisect_left
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import accumulate, pairwise
from typing import NamedTuple


class Loss(NamedTuple):
    """Pictures of one period that were lost in a row."""

    before: int
    """The index of the next picture that arrived."""
    top: int
    """The highest slot before them."""
    following: int | None
    """The slot of that next picture, if it is of this period."""
    references: int
    named: tuple[int, ...]
    """The slots of those that are known."""
    others: int


@dataclass
class Period:
    """The pictures from one restart of the order count to the next. Slots count in frames."""

    indices: "array[int]" = field(default_factory=lambda: array("q"))
    slots: "array[int]" = field(default_factory=lambda: array("q"))
    losses: list[Loss] = field(default_factory=list)
    is_counted: bool = True
    """Whether every lost picture seems to have left its delimiter."""


def usual_spacing(periods: list[Period]) -> int:
    """How far the highest slot usually rises at a time. 0 if pictures are never reordered."""
    if all(a < b for period in periods for a, b in pairwise(period.slots)):
        return 0
    tops = (pairwise(accumulate(period.slots, max)) for period in periods)
    rises = Counter(b - a for pairs in tops for a, b in pairs if b > a)
    return min(rises, key=lambda rise: (-rises[rise], rise), default=1)


def place(period: Period, spacing: int) -> list[tuple[int, list[int]]]:
    """For each loss, the index of the next picture, and the lost ones' slots in decoding order."""
    taken = {*period.slots, *(slot for loss in period.losses for slot in loss.named)}
    lowest, unnamed = min(taken, default=0), sum(x.references + x.others for x in period.losses)
    end = max(lowest + len(taken) + unnamed, max(taken, default=0) + 1)
    end += 0 if period.is_counted else (unnamed + 1) * spacing
    free = [slot for slot in range(lowest, end) if slot not in taken] if unnamed else []

    def take(ideal: int) -> int:
        at = bisect_left(free, ideal)
        is_lower = at == len(free) or (at > 0 and ideal - free[at - 1] < free[at] - ideal)
        return free.pop(at - is_lower)

    def placed() -> Iterator[tuple[int, list[int]]]:
        reached = lowest
        for loss in period.losses:
            top, references = max(loss.top, reached), list(loss.named)
            following = top if loss.following is None else loss.following
            for count in range(1, loss.references + 1):
                leads = following > top and count * spacing < following - top + spacing
                references.append(take(top + count * max(spacing, 1) if leads else following))
            first = lowest if period.is_counted else top - spacing
            slots = [*references, *(take(first) for _ in range(loss.others))]
            references.sort()
            reached = max([reached, *slots])
            if spacing:  # Each picture comes after the references on both its sides.
                leaders = [top, *references]
                slots.sort(key=lambda s: (bisect_left(leaders, s), s not in references, s))
            yield loss.before, slots if spacing else sorted(slots)

    return list(placed())
