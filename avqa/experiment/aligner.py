"""Choosing how to number a recording's pictures, doing it, and saying how far to trust it."""

import os
from array import array
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from avqa.align import repair, stamps, timestamps
from avqa.align.content import ContentMatch, match_content
from avqa.align.freeze_file import by_freeze_file, read_freeze_file
from avqa.align.repair import UNPLACED, Numbers
from avqa.errors import AvqaError
from avqa.experiment.alignment import Alignment
from avqa.experiment.doubts import warn_of_loops, with_confidence
from avqa.inputs.opening import Inputs, check_length
from avqa.inputs.pair import Pair
from avqa.results.types import AlignmentFacts
from avqa.settings.groups import AlignmentSettings
from avqa.support.monitor import Monitor, plural
from avqa.video.frame import Frame, Video

_AS_ASKED = "as asked"


class _StampAppears(Exception):
    """A stamp turned up after the first pictures."""


class Aligner:
    def __init__(self, settings: AlignmentSettings, inputs: Inputs) -> None:
        self._settings, self._inputs, self._monitor = settings, inputs, inputs.monitor
        self._wanted = inputs.settings.frames

    def align_pair(self, pair: Pair) -> tuple[Pair, Alignment]:
        """The numbers of the video's pictures, and the pair with any stamp that was found late."""
        try:
            pair, alignment = self._registered_and_aligned(pair)
        except _StampAppears as found:
            pair, alignment = self._registered_and_aligned(replace(pair, stamp=found.args[0]))
        check_length(pair.reference, alignment.count, self._wanted, self._monitor)
        return pair, self._scored_span(alignment, pair.video)

    def _registered_and_aligned(self, pair: Pair) -> tuple[Pair, Alignment]:
        if self._settings.register:
            pair = pair.registered(self._inputs.scratch, self._enough(), self._monitor)
        found = self._align_pair(pair)
        done = pair.registration.facts() if pair.registration else None
        return pair, replace(found, facts=replace(found.facts, registration=done))

    def _scored_span(self, alignment: Alignment, video: Video) -> Alignment:
        alignment.shown(video.name)  # It refuses a video that shows nothing.
        return alignment.overlapping(video.name) if self._settings.overlap else alignment

    def _align_pair(self, pair: Pair) -> Alignment:
        settings, method = self._settings, self._settings.align
        source, video = pair.comparable(Monitor(), scale=self._inputs.settings.scale)
        if settings.freeze_file:
            return self._by_freeze_file(video, source.length(self._monitor))
        if method == "order":
            return self._by_order(video, source.head(self._wanted).length(self._monitor))
        if method == "stamp" or (method is None and pair.stamp):
            kind = pair.stamp or stamps.find_stamp(pair.video, None)
            if kind != pair.stamp:
                raise _StampAppears(kind)
            count, is_numbered_from_0 = self._check_reference_stamps(pair)
            if is_numbered_from_0:
                return self._by_stamps(pair.video, kind, count)
            problem = f"{pair.reference.name}: is stamped, but not with its own frame numbers"
            if method or settings.stamp:
                raise AvqaError(f"{problem}; use --align content")
            self._monitor.note(f"{problem}, so the stamps were not used")
        return self._by_content(pair, source, video)

    def align_alone(self, video: Video) -> tuple[str | None, Alignment]:
        """The stamp and the numbers of a video whose source is known only by its length."""
        if self._settings.register:
            raise AvqaError("--register compares with the source; give --reference SOURCE")
        kind, alignment = self._align_alone(video)
        return kind, self._scored_span(alignment, video)

    def _align_alone(self, video: Video) -> tuple[str | None, Alignment]:
        settings, method, count = self._settings, self._settings.align, self._wanted
        needs_stamp = method in (None, "stamp") and not settings.freeze_file
        kind = stamps.named_or_found(video, settings.stamp, None if needs_stamp else 30)
        if settings.freeze_file:
            return kind, self._by_freeze_file(video, count)
        if count is None:
            raise AvqaError("how many frames had the source? Give --reference SOURCE or --frames N")
        if method == "content":
            raise AvqaError("--align content compares with the source; give --reference SOURCE")
        if method == "order":
            return kind, self._by_order(video, count)
        if method == "timestamp":
            return kind, self._by_own_times(video, count)
        return kind, self._by_stamps(video, kind, count)

    def _by_own_times(self, video: Video, count: int) -> Alignment:
        clock, fps = timestamps.Clock(video.format.fps), float(video.format.fps)
        replace(video, frames=lambda: clock.watch(video.frames())).length(self._monitor)
        _require_times(clock, video)
        times_s, start_s = clock.times_s, float(clock.times_s[0])
        if clock.untimed and clock.has_gaps:
            self._monitor.warn(
                f"{video.name}: has no timestamp for {plural(clock.untimed, 'picture')}, so the "
                "places of missing frames may be guesses; with --reference the pictures would tell"
            )
        if abs(start_s) * fps > 0.5:
            # A transport stream's clock starts anywhere.
            is_late = 0 < start_s * fps < count and not self._inputs.is_ts(video.name)
            times_s = times_s - start_s * (not is_late)
            self._monitor.warn(
                f"{video.name}: starts at {start_s:.3f} s, which was taken to be frame "
                f"{round(times_s[0] * fps)}; with --reference the pictures would settle that"
            )
        numbers = timestamps.nearest(times_s, np.arange(count) / fps)
        return self._cut(count, _ended(numbers, count), AlignmentFacts("timestamp", _AS_ASKED))

    def _enough(self) -> int | None:
        """With --frames, how many pictures to read: room for those, for repeats and a lead-in."""
        return self._wanted and 2 * self._wanted + 300

    def _cut(self, count: int, numbers: Numbers, facts: AlignmentFacts) -> Alignment:
        """The alignment. With --frames, the pictures after the last one asked for do not count."""
        if wanted := self._wanted:
            count = min(count, wanted)
            numbers = numbers[: np.append(numbers >= count, True).argmax()]
            if repair.is_in_order(numbers[:count], count):
                numbers = numbers[:count]
        return Alignment(count, numbers, facts)

    def _by_order(self, video: Video, count: int) -> Alignment:
        length = video.head(self._wanted).length(self._monitor)
        if length != count:
            outcome = "its last were left out" if length > count else "the last count as missing"
            self._monitor.warn(
                f"{video.name}: has {plural(length, 'picture')} for "
                f"{plural(count, 'source frame')}; by --align order {outcome}, which is wrong if "
                "any differ earlier"
            )
        return Alignment(count, np.arange(length), AlignmentFacts("order", _AS_ASKED))

    def _by_freeze_file(self, video: Video, count: int | None) -> Alignment:
        name = os.fspath(self._settings.freeze_file or "")
        missing = read_freeze_file(self._inputs.local(name, may_be_empty=True), name)
        length = video.length(self._monitor)
        count = count or length + len(missing)
        numbers = by_freeze_file(missing, name, length, count)
        return self._cut(count, numbers, AlignmentFacts("freeze-file", _AS_ASKED))

    def _check_reference_stamps(self, pair: Pair) -> tuple[int, bool]:
        """The reference's length, and whether any stamps of its own count from 0 without a gap."""
        reference, kind = pair.reference.head(self._wanted), pair.reference_stamp
        if kind is None:
            return reference.length(self._monitor), True
        numbers = self._read_stamps(reference, kind, reference.expected_length or 1 << 30)
        return len(numbers), repair.is_in_order(numbers, len(numbers))

    def _read_stamps(self, video: Video, kind: str, count: int) -> Numbers:
        frames = video.tracked("Reading stamps", self._monitor)
        pictures = stamps.read_stamps(frames, video.format, kind, count, may_repeat=True)
        numbers = array("q", (UNPLACED if number is None else number for _, number in pictures))
        return np.array(numbers, np.int64)

    def _by_stamps(self, video: Video, kind: str | None, count: int) -> Alignment:
        settings = self._settings
        if kind is None or (settings.stamp and stamps.find_stamp(video, None, [kind]) is None):
            raise AvqaError(
                f"{video.name}: carries no {f'{kind} ' if kind else ''}stamp; with the source at "
                "hand use --align content, else --align timestamp or --freeze-file"
            )
        numbers = self._read_stamps(video.head(self._enough()), kind, count)
        beyond = int(np.count_nonzero(numbers >= count))
        if beyond and count != self._wanted:
            self._monitor.warn(
                f"{video.name}: left out {plural(beyond, 'picture')} stamped past the source's "
                "end, or from its start again, as in a loop"
            )
        elif beyond:
            self._monitor.note(f"{video.name}: goes on after the {count:,} frames asked for")
        if (late := repair.late(numbers, count)) > len(numbers) / 10:
            self._monitor.warn(
                f"{video.name}: discarded {plural(late, 'picture')} stamped with frames that had "
                "passed; if it loops or rewinds, cut it, or use --align content"
            )
        reason = _AS_ASKED if settings.align or settings.stamp else f"it carries the {kind} stamp"
        return self._cut(count, numbers, AlignmentFacts("stamp", reason))

    def _by_content(self, pair: Pair, source: Video, video: Video) -> Alignment:
        """Match the pictures, and then go by the simplest rule that they bear out."""
        method, enough = self._settings.align, self._enough()
        # With --frames, later pictures must find their own frames, or they would take earlier ones.
        source, video = source.head(enough and 2 * enough), video.head(enough)
        source_clock, clock = (timestamps.Clock(v.format.fps) for v in (source, video))
        pictures = clock.watch(video.tracked("Aligning", self._monitor))
        if pair.stamp is None and video.format.size == pair.video.format.size:
            pictures = _until_stamped(pictures, video)
        match = match_content(
            source_clock.watch(source.tracked("Reading the reference", self._monitor)),
            pictures,
            source.format.bits,
            self._inputs.scratch,
            whole_lengths=(self._wanted, enough),
        )
        timed = _timed(clock, source_clock, match)
        if method == "timestamp":
            _require_times(clock, video)
            if against := match.contradicts(timed):
                self._monitor.warn(
                    f"{video.name}: {plural(against, 'picture')} look like other frames than their "
                    "timestamps say, and the scores include that; try --align content"
                )
            facts = AlignmentFacts("timestamp", _AS_ASKED)
            return self._cut(match.count, _ended(timed, match.count), facts)
        if match.recognised < max(1, min(match.count, len(timed)) // 20):
            return self._unrelated(source, video, match)
        reason = _AS_ASKED if method else "no stamp was found"
        found = self._cut(match.count, match.numbers, AlignmentFacts("content", reason))
        counted = np.flatnonzero(found.numbers != UNPLACED).max(initial=0) + 1
        if method is None and np.array_equal(found.numbers, np.arange(found.count)):
            found = replace(found, facts=AlignmentFacts("order", "the pictures match one for one"))
        elif method is None and clock.has_gaps and not match.contradicts(timed, longer_than=2):
            facts = AlignmentFacts("timestamp", "it has gaps, and the pictures agree")
            found = self._cut(match.count, timed, facts)
        facts = with_confidence(found.facts, match, counted, video.name, self._monitor)
        warn_of_loops(match, source, video, self._monitor)
        if (
            abs(source.format.fps / video.format.fps - 1) > 0.01
            and len(found.numbers) != found.count
        ):
            self._monitor.warn(
                f"{video.name}: has {float(video.format.fps):.5g} fps against the reference's "
                f"{float(source.format.fps):.5g}; each source frame is scored once, none is blended"
            )
        return replace(found, facts=facts, looks=match.looks)

    def _unrelated(self, source: Video, video: Video, match: ContentMatch) -> Alignment:
        problem = f"{video.name}: does not look like {source.name}"
        count, length = match.count, len(match.numbers)
        count = min(count, self._wanted or count)
        if length != count and not (self._wanted and length > count):
            raise AvqaError(
                f"{problem}, and has {plural(length, 'picture')} for its {count:,}; "
                "--register finds a crop, a zoom or bars, and --align order pairs them in order"
            )
        self._monitor.warn(f"{problem}; their frames were paired in order")
        facts = AlignmentFacts("order", "the lengths are equal, but the pictures do not match", 0.0)
        return Alignment(count, np.arange(count), facts)


def _timed(clock: timestamps.Clock, source: timestamps.Clock, match: ContentMatch) -> Numbers:
    """The numbers by time. The pictures say whether the two start together or share a clock."""
    times_s, source_s = clock.times_s, source.times_s
    origins = (times_s - times_s[0] + source_s[0], times_s)
    choices = [timestamps.nearest(each, source_s) for each in origins]
    return max(choices, key=lambda n: int(((n == match.numbers) & (n != UNPLACED)).sum()))


def _ended(numbers: Numbers, count: int) -> Numbers:
    """Pictures that are timed after the source's end stand in for none of its frames."""
    last = np.flatnonzero(numbers != UNPLACED).max(initial=-1)
    return np.where(np.arange(len(numbers)) > last, count, numbers)


def _until_stamped(frames: Iterable[Frame], video: Video) -> Iterator[Frame]:
    finder = stamps.StampFinder(video.format, ("inset", "pixel"))
    for frame in frames:
        if kind := finder.kind_after(frame):
            raise _StampAppears(kind)
        yield frame


def _require_times(clock: timestamps.Clock, video: Video) -> None:
    if clock.is_made_up:
        raise AvqaError(
            f"{video.name}: has no timestamps (y4m, raw and bare streams have none), so "
            "--align timestamp would only repeat --align order"
        )
