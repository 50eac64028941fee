"""Finding each picture's source frame from the pictures themselves. See docs/alignment.md."""

from array import array
from collections.abc import Callable, Container, Iterable
from contextlib import ExitStack
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from avqa.align import likeness, loops
from avqa.align.durations import Looks
from avqa.align.lattice import CANDIDATES, STEP, Lattice, Step
from avqa.align.likeness import Features, Thumbnail
from avqa.align.repair import UNPLACED, Numbers
from avqa.support.cores import in_parallel
from avqa.support.spool import Spool, spool
from avqa.video.frame import Frame

# Costs, in units of the logarithm of the squared error. They were fitted on other clips than
# those that benchmarks/alignment.py measures.
_MOTION = np.array([0.4, 26.0, 7.0])
_APPEARANCE_CAP = 1.5
_CLEAR = 30.0
_GAP = 0.3
_GAP_SIGNS = np.array([2.0, 1.5])  # Appearance and change suddenly fit worse after a lost frame.
_EXTRA, _REPEAT = 2.0, 0.4
_IN_ORDER, _IN_ORDER_IF_DAMAGED = 0.6, 3.0
_DOUBT = 0.5  # The margin at which the odds are e to 1.
SURE = 0.9

_AHEAD = 12
_SEARCH_SPAN = 2048
_FOREIGN, _ALIKE = 0.3, 0.8
_UNLIKE_TO_ALIKE_DB = (15, 30)
_MOTIONLESS = 0.02

_KIND = np.dtype(
    [
        ("is_repeat", "?"),
        ("is_foreign", "?"),
        ("is_alike", "?"),
        ("activity", "<f4"),
        ("noise", "<f4"),
        ("nearest", "<i8"),
        ("error", "<f4"),  # The logarithm of that to the nearest frame.
    ]
)


@dataclass(frozen=True)
class ContentMatch:
    count: int
    """Of the source's frames."""
    numbers: Numbers
    confidence: NDArray[np.float64]
    """For each picture, from 0.5 (another choice is as good) to 1."""
    recognised: int
    """How many pictures look like some frame of the source."""
    likeness: NDArray[np.float64]
    """For each picture, from 0 to 1: how well it matches any frame."""
    looks: Looks
    replayed: int
    """How many pictures without a number play a part of the source out of turn."""
    period: int | None
    """After how many frames the source repeats itself, if that leaves the numbers in doubt."""

    def contradicts(self, numbers: Numbers, longer_than: int = 0) -> int:
        """How many pictures surely show other frames than these, in runs `longer_than` that."""
        differs = numbers != self.numbers
        sure = differs & (self.confidence >= SURE)
        edges = np.flatnonzero(np.diff(sure, prepend=False, append=False))
        runs = edges[1::2] - edges[::2]
        return int(runs[(runs > longer_than) | (differs.mean() > 0.25)].sum())


def match_content(
    source: Iterable[Frame],
    pictures: Iterable[Frame],
    bits: int,
    scratch: Path,
    *,
    whole_lengths: Container[int | None] = (),
    may_repeat: bool = True,
) -> ContentMatch:
    """Number `pictures`, which have the source's size and depth. Each is read once.

    Keeping the order is favoured if both have one length, or the pictures one of `whole_lengths`.
    Where the video `may_repeat` pictures, a copy of the one before shows no frame.
    """
    with ExitStack() as stack:
        thumbnails, prints, steps, beams, again = (
            stack.enter_context(spool(scratch)) for _ in range(5)
        )

        def shrunk(frames: Iterable[Frame]) -> Iterable[Thumbnail]:
            return in_parallel(lambda frame: likeness.thumbnail(frame.luma, bits), frames)

        changes, before = array("d"), None
        for thumbnail in shrunk(source):
            changes.append(np.inf if before is None else likeness.change(thumbnail, before))
            before = thumbnail
            thumbnails.append(thumbnail)
            prints.append(likeness.fingerprint(thumbnail))
        judge, lattice = _Judge(thumbnails, prints), Lattice(beams, favours_order=False)
        for thumbnail in shrunk(pictures):
            step = judge.step(thumbnail, lattice.likeliest(12))
            steps.append(step)
            lattice.add(step)
        count = len(thumbnails)
        if len(steps) == count or len(steps) in whole_lengths:
            lattice = Lattice(again, favours_order=True)
            for index in range(len(steps)):
                lattice.add(steps[index])
        numbers, margins = lattice.best_path(steps, count)
        kinds = np.frombuffer(judge.kinds, _KIND)
        confidence = 1 / (1 + np.exp(-margins / _DOUBT))
        _place_damaged(numbers, confidence, kinds, count)
        is_motionless = np.array(changes) < _MOTIONLESS
        _fill_still_scenes(numbers, is_motionless)
        if may_repeat:
            _unplace_frozen(numbers, kinds, judge.activity)
        period = loops.period(prints, numbers)
    is_new = ~kinds["is_repeat"]
    replayed = loops.replayed(numbers[is_new], kinds["nearest"][is_new], kinds["error"][is_new])
    is_faint = np.array(changes) < _noticeable(0.5, float(np.median(kinds["noise"])))
    is_still = is_faint.copy()
    is_still[numbers[(numbers != UNPLACED) & (confidence >= SURE)]] = False
    is_still |= is_motionless
    unsure = numbers[(numbers != UNPLACED) & (confidence < SURE)]
    is_faint[unsure] = is_faint[(unsure + 1).clip(max=count - 1)] = True
    decibels = 10 * np.log10(255**2 / np.expm1(kinds["error"].astype(float)).clip(min=1e-3))
    return ContentMatch(
        count,
        numbers,
        confidence,
        int(kinds["is_alike"].sum()),
        np.interp(decibels, _UNLIKE_TO_ALIKE_DB, (0, 1)),
        Looks(is_faint, is_still, loops.in_motion(numbers, is_new) & (replayed > 0)),
        replayed,
        period,
    )


def _noticeable(least: float, noise: float) -> float:
    return least + 0.3 * noise


class _Judge:
    """Prices the choices for each picture in turn."""

    def __init__(self, thumbnails: Spool, prints: Spool) -> None:
        self.kinds = bytearray()
        self._thumbnails, self._prints = thumbnails, prints
        self._source = lru_cache(maxsize=CANDIDATES + 32)(self._features)
        self._index = 0
        self._before: Thumbnail | None = None
        self._nearest_before = 0
        self._fit_before = np.zeros(2)
        self._clean_fit = np.inf
        self._follows_own = False  # Whether the picture before was one of the source's.
        self._follows_copy = False

    def _features(self, number: int, before: int) -> Features:
        return likeness.features(self._thumbnails[number], self._thumbnails[max(before, 0)])

    def activity(self, number: int) -> float:
        """How much that source frame differs from the one before."""
        return self._source(number, number - 1).activity

    def step(self, thumbnail: Thumbnail, tops: Numbers) -> Step:
        """The costs for the next picture, where `tops` are the likeliest states before it."""
        is_first, count = self._before is None, len(self._thumbnails)
        picture = likeness.features(thumbnail, thumbnail if self._before is None else self._before)
        fingerprint = likeness.fingerprint(thumbnail)
        hits = self._search(fingerprint, int(tops[0]))
        resemblance = likeness.resemblance(fingerprint, self._prints[hits[0]])
        numbers = _candidates(hits, tops, self._index, count)
        terms = np.array([likeness.distances(picture, self._source(n, n - 1)) for n in numbers])
        fit, nearest = terms[:, :2].min(axis=0), numbers[int(terms[:, 0].argmin())]
        expected = self.activity(min(nearest + 1, count - 1))
        novelty = 1 if is_first else picture.activity / (picture.activity + 0.03 * expected + 1e-9)
        self._clean_fit = min(self._clean_fit + 0.02, fit[0])

        step = np.zeros((), STEP)
        step["count"], step["numbers"][: len(numbers)] = len(numbers), numbers
        if resemblance < _FOREIGN:
            step["next"] = step["after_gap"] = _EXTRA
        else:
            self._price(step, picture, terms, novelty)
            self._fit_before = fit if novelty > 0.5 else self._fit_before

        kind = (novelty < 0.75, resemblance < _FOREIGN, resemblance > _ALIKE)
        noise = np.expm1(self._clean_fit)
        self.kinds += np.array((*kind, picture.activity, noise, nearest, fit[0]), _KIND).tobytes()
        self._follows_own = resemblance >= _FOREIGN
        self._follows_copy = picture.activity == 0 and not is_first
        self._index, self._before, self._nearest_before = self._index + 1, thumbnail, nearest
        return step

    def _price(
        self, step: Step, picture: Features, terms: NDArray[np.float64], novelty: float
    ) -> None:
        """Fill in the costs. `novelty` is 0 for a repeat, and near 1 for a picture that moves."""
        fit, best = terms[:, :2].min(axis=0), int(terms[:, 0].argmin())
        nearest, before = int(step["numbers"][best]), self._nearest_before
        worse, damage = terms[:, 0] - fit[0], fit[0] - self._clean_fit
        appearance = np.minimum(worse, _APPEARANCE_CAP)
        if damage < 0.4 and (nearest > before or nearest == 0):
            # A picture that is far nearer to one frame than damage can explain is that frame.
            appearance += _CLEAR * np.clip(worse - 2 * damage - 0.2, 0, 1)
        if nearest == 0:
            # The first frame has no motion to tell which picture of a lead-in it is.
            appearance += 0.1 * fit[0] * novelty
        motion = (terms[:, 1:] * _MOTION).sum(axis=1) * self._follows_own
        if nearest == 0 and damage < 0.4:
            motion = motion * (appearance < _APPEARANCE_CAP)
        across = motion.copy()
        if self._follows_own and nearest > before + 1:
            # Where frames were dropped after decoding, the change spans the gap.
            spanning = likeness.distances(picture, self._features(nearest, before))
            across[best] = min(across[best], (_MOTION * spanning[1:]).sum())
        signs = (np.clip(fit - self._fit_before, 0, 1) * _GAP_SIGNS).sum()
        gap = _GAP - signs * novelty**2 * self._follows_own
        step["next"][: len(terms)] = appearance + motion
        step["after_gap"][: len(terms)] = appearance + across + gap
        step["extra"] = _REPEAT * min(0.3 + 200 * picture.activity, 1) + _EXTRA * novelty
        # After a decoder's stand-in for a lost frame, the next picture looks like the lost one.
        lag = min(4 * damage, 1) * (4 if self._follows_copy else 1)
        step["in_order"] = _IN_ORDER + _IN_ORDER_IF_DAMAGED * lag

    def _search(self, fingerprint: NDArray[np.int16], top: int) -> list[int]:
        """Up to three frames that look like the picture and lie apart, the most alike first."""
        count = len(self._prints)
        # In a long clip, searching all of it for every picture would take quadratic time.
        searches_all = self._index % -(-count // _SEARCH_SPAN) == 0
        first = 0 if searches_all else max(top - 64, 0)
        starts = range(first, count if searches_all else first + 1, _SEARCH_SPAN)
        distances = np.concatenate(
            [
                likeness.squared_distances(self._prints.rows(at, at + _SEARCH_SPAN), fingerprint)
                for at in starts
            ]
        )
        hits = []
        for attempt in range(3):
            hits.append(first + (place := int(distances.argmin())))
            distances[max(place - 6, 0) : place + 7] = np.iinfo(np.int64).max
            if attempt == 0:  # A scene can come twice, and only what lies ahead can be taken.
                distances[: max(top - first, 0)] = np.iinfo(np.int64).max
        return hits


def _candidates(hits: list[int], tops: Numbers, index: int, count: int) -> list[int]:
    """The frames that are worth comparing picture `index` with."""
    best = int(tops[0])
    numbers = {0, index, count - 1, *range(best - 2, best + _AHEAD)}
    numbers.update(top + step for top in tops.tolist() for step in (1, 2))
    numbers.update(hit + step for hit in hits for step in range(-2, 5))
    return sorted(number for number in numbers if 0 <= number < count)


def _fill_still_scenes(numbers: Numbers, is_motionless: NDArray[np.bool_]) -> None:
    """A still scene lacks no frame if the video has pictures to spare for it."""
    edges = np.flatnonzero(np.diff(is_motionless, prepend=False, append=False))
    placed = np.flatnonzero(numbers != UNPLACED)
    frames, places = numbers[placed], np.append(placed, len(numbers))
    for first, end in zip(edges[::2] - 1, edges[1::2], strict=True):
        low, high = np.searchsorted(frames, (first, end))
        start, stop, length = places[low], places[high], end - first
        if 0 < high - low < length < stop - start:
            numbers[start:stop] = UNPLACED
            numbers[start + np.arange(length) * (stop - start) // length] = np.arange(first, end)


def _unplace_frozen(
    numbers: Numbers, kinds: NDArray[np.void], source_activity: Callable[[int], float]
) -> None:
    """Take the numbers from pictures that stand still while the source moves.

    An encoder may pass over a change that is lost in its own noise, and that is no freeze.
    """
    activity = kinds["activity"]
    frozen = np.zeros(len(numbers), bool)
    for index in np.flatnonzero(kinds["is_repeat"] & ~kinds["is_foreign"] & (numbers > 0)).tolist():
        noticeable = _noticeable(0.5 if activity[index] else 0.05, kinds["noise"][index])
        moved = source_activity(int(numbers[index]))
        frozen[index] = moved > max(noticeable, 15 * activity[index])
    # A run of exact copies is frozen as a whole, even where the source pauses.
    runs = np.cumsum(activity > 0)
    is_copy = np.diff(runs, prepend=-1) == 0
    numbers[frozen | (is_copy & np.isin(runs, runs[frozen & is_copy]))] = UNPLACED


def _place_damaged(
    numbers: Numbers, confidence: NDArray[np.float64], kinds: NDArray[np.void], count: int
) -> None:
    """Give numbers to pictures that are too damaged to match, but stand where frames are missing.

    They are what a viewer saw. At the ends they may be a lead-in, so there they must fit exactly.
    """
    placed = np.flatnonzero(numbers != UNPLACED)
    places = np.concatenate(([-1], placed, [len(numbers)]))
    taken = np.concatenate(([-1], numbers[placed], [count]))
    for run in np.flatnonzero(np.diff(places) > 1).tolist():
        pictures = np.arange(places[run] + 1, places[run + 1])
        room = taken[run + 1] - taken[run] - 1
        is_at_end = run in (0, len(placed))
        if len(pictures) == room or (len(pictures) < room and not is_at_end):
            numbers[pictures] = taken[run + 1] - places[run + 1] + pictures
            confidence[pictures[~kinds["is_repeat"][pictures]]] = 0.5
