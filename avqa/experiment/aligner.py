"""Choosing how to number a video's pictures, doing it, and saying how far to trust it."""

import os
from array import array
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from avqa.align import repair, stamps, timestamps
from avqa.align.content import SURE, ContentMatch, match_content
from avqa.align.freeze_file import by_freeze_file, read_freeze_file
from avqa.align.repair import UNPLACED, Numbers
from avqa.errors import AvqaError
from avqa.experiment.send import check_length
from avqa.inputs.opening import Workspace
from avqa.inputs.pair import Pair
from avqa.results.types import AlignmentFacts
from avqa.support.monitor import Monitor, plural
from avqa.video.frame import Frame, Video

_AS_ASKED = "as asked"


@dataclass(frozen=True)
class Alignment:
    count: int
    """Of the source's frames."""
    numbers: Numbers
    facts: AlignmentFacts


class _StampAppears(Exception):
    """A stamp turned up after the first pictures."""


def align_pair(space: Workspace, pair: Pair) -> tuple[Pair, Alignment]:
    """The numbers of the video's pictures, and the pair with any stamp that was found late."""
    try:
        alignment = _align_pair(space, pair)
    except _StampAppears as found:
        pair = replace(pair, stamp=found.args[0])
        alignment = _align_pair(space, pair)
    check_length(pair.reference, alignment.count, space.settings, space.monitor)
    return pair, alignment


def _align_pair(space: Workspace, pair: Pair) -> Alignment:
    settings, method = space.settings, space.settings.align
    source, video = pair.comparable(Monitor(), scale=settings.scale)
    if settings.freeze_file:
        return _by_freeze_file(space, video, space.length(source))
    if method == "order":
        return _by_order(space, video, space.length(source.head(settings.frames)))
    if method == "stamp" or (method is None and pair.stamp):
        kind = pair.stamp or stamps.find_stamp(pair.video, None)
        if kind != pair.stamp:
            raise _StampAppears(kind)
        count, is_numbered_from_0 = _check_reference_stamps(space, pair)
        if is_numbered_from_0:
            return _by_stamps(space, pair.video, kind, count)
        problem = f"{pair.reference.name}: is stamped, but not with its own frame numbers"
        if method or settings.stamp:
            raise AvqaError(f"{problem}; use --align content")
        space.monitor.note(f"{problem}, so the stamps were not used")
    return _by_content(space, pair, source, video)


def align_alone(space: Workspace, video: Video) -> tuple[str | None, Alignment]:
    """The stamp and the numbers of a video whose source is known only by its length."""
    settings, method, count = space.settings, space.settings.align, space.settings.frames
    needs_stamp = method in (None, "stamp") and not settings.freeze_file
    kind = settings.stamp or stamps.find_stamp(video, None if needs_stamp else 30)
    if settings.freeze_file:
        return kind, _by_freeze_file(space, video, count)
    if count is None:
        raise AvqaError("how many frames had the source? Give --reference SOURCE or --frames N")
    if method == "content":
        raise AvqaError("--align content compares with the source; give --reference SOURCE")
    if method == "order":
        return kind, _by_order(space, video, count)
    if method == "timestamp":
        return kind, _by_own_times(space, video, count)
    return kind, _by_stamps(space, video, kind, count)


def _by_own_times(space: Workspace, video: Video, count: int) -> Alignment:
    clock, fps = timestamps.Clock(video.format.fps), float(video.format.fps)
    space.length(replace(video, frames=lambda: clock.watch(video.frames())))
    _require_times(clock, video)
    times_s, start_s = clock.times_s, float(clock.times_s[0])
    if abs(start_s) * fps > 0.5:
        # A transport stream's clock starts anywhere.
        is_late = 0 < start_s * fps < count and not space.is_ts(video.name)
        times_s = times_s - start_s * (not is_late)
        space.monitor.warn(
            f"{video.name}: starts at {start_s:.3f} s, which was taken to be frame "
            f"{round(times_s[0] * fps)}; with --reference the pictures would settle that"
        )
    numbers = timestamps.nearest(times_s, np.arange(count) / fps)
    return _cut(space, count, numbers, AlignmentFacts("timestamp", _AS_ASKED))


def _tracked(space: Workspace, stage: str, video: Video) -> Iterator[Frame]:
    return space.monitor.track(stage, video.frames(), video.expected_length)


def _enough(space: Workspace) -> int | None:
    """With --frames, how many pictures to read: room for those frames, repeats and a lead-in."""
    return space.settings.frames and 2 * space.settings.frames + 300


def _cut(space: Workspace, count: int, numbers: Numbers, facts: AlignmentFacts) -> Alignment:
    """The alignment. With --frames, the pictures after the last one asked for do not count."""
    if wanted := space.settings.frames:
        count = min(count, wanted)
        numbers = numbers[: np.append(numbers >= count, True).argmax()]
        if repair.is_in_order(numbers[:count], count):
            numbers = numbers[:count]
    return Alignment(count, numbers, facts)


def _by_order(space: Workspace, video: Video, count: int) -> Alignment:
    length = space.length(video.head(space.settings.frames))
    if length != count:
        outcome = "its last were left out" if length > count else "the last count as missing"
        space.monitor.warn(
            f"{video.name}: has {plural(length, 'picture')} for {plural(count, 'source frame')}; "
            f"by --align order {outcome}, which is wrong if any differ earlier"
        )
    return Alignment(count, np.arange(length), AlignmentFacts("order", _AS_ASKED))


def _by_freeze_file(space: Workspace, video: Video, count: int | None) -> Alignment:
    name = os.fspath(space.settings.freeze_file or "")
    missing = read_freeze_file(space.local(name, may_be_empty=True), name)
    length = space.length(video)
    count = count or length + len(missing)
    numbers = by_freeze_file(missing, name, length, count)
    return _cut(space, count, numbers, AlignmentFacts("freeze-file", _AS_ASKED))


def _check_reference_stamps(space: Workspace, pair: Pair) -> tuple[int, bool]:
    """The reference's length, and whether any stamps of its own count from 0 without a gap."""
    reference, kind = pair.reference.head(space.settings.frames), pair.reference_stamp
    if kind is None:
        return space.length(reference), True
    numbers = _read_stamps(space, reference, kind, reference.expected_length or 1 << 30)
    return len(numbers), repair.is_in_order(numbers, len(numbers))


def _read_stamps(space: Workspace, video: Video, kind: str, count: int) -> Numbers:
    frames = _tracked(space, "Reading stamps", video)
    pictures = stamps.read_stamps(frames, video.format, kind, count, may_repeat=True)
    numbers = array("q", (UNPLACED if number is None else number for _, number in pictures))
    return np.array(numbers, np.int64)


def _by_stamps(space: Workspace, video: Video, kind: str | None, count: int) -> Alignment:
    settings = space.settings
    if kind is None or (settings.stamp and stamps.find_stamp(video, None, [kind]) is None):
        raise AvqaError(
            f"{video.name}: carries no {f'{kind} ' if kind else ''}stamp; with the source at hand "
            "use --align content, else --align timestamp or --freeze-file"
        )
    numbers = _read_stamps(space, video.head(_enough(space)), kind, count)
    beyond = int(np.count_nonzero(numbers >= count))
    if beyond and count != settings.frames:
        space.monitor.warn(
            f"{video.name}: left out {plural(beyond, 'picture')} stamped past the source's end"
        )
    elif beyond:
        space.monitor.note(f"{video.name}: goes on after the {count:,} frames asked for")
    if (late := repair.late(numbers, count)) > len(numbers) / 10:
        space.monitor.warn(
            f"{video.name}: discarded {plural(late, 'picture')} stamped with frames that had "
            "passed; if it loops or rewinds, cut it, or use --align content"
        )
    reason = _AS_ASKED if settings.align or settings.stamp else f"it carries the {kind} stamp"
    return _cut(space, count, numbers, AlignmentFacts("stamp", reason))


def _by_content(space: Workspace, pair: Pair, source: Video, video: Video) -> Alignment:
    """Match the pictures, and then go by the simplest rule that they bear out."""
    method, enough = space.settings.align, _enough(space)
    # With --frames, later pictures must find their own frames, or they would take earlier ones.
    source, video = source.head(enough and 2 * enough), video.head(enough)
    source_clock, clock = (timestamps.Clock(v.format.fps) for v in (source, video))
    pictures = clock.watch(_tracked(space, "Aligning", video))
    if pair.stamp is None and video.format.size == pair.video.format.size:
        pictures = _until_stamped(pictures, video)
    match = match_content(
        source_clock.watch(_tracked(space, "Reading the reference", source)),
        pictures,
        source.format.bits,
        space.scratch,
        whole_lengths=(space.settings.frames, enough),
    )
    timed = _timed(clock, source_clock, match)
    if method == "timestamp":
        _require_times(clock, video)
        if against := match.contradicts(timed):
            space.monitor.warn(
                f"{video.name}: {plural(against, 'picture')} look like other frames than their "
                "timestamps say, and the scores include that; try --align content"
            )
        return _cut(space, match.count, timed, AlignmentFacts("timestamp", _AS_ASKED))
    if match.recognised < max(1, min(match.count, len(timed)) // 20):
        return _unrelated(space, source, video, match)
    reason = _AS_ASKED if method else "no stamp was found"
    found = _cut(space, match.count, match.numbers, AlignmentFacts("content", reason))
    confidence = match.confidence[: np.flatnonzero(found.numbers != UNPLACED).max(initial=0) + 1]
    if method is None and np.array_equal(found.numbers, np.arange(found.count)):
        found = replace(found, facts=AlignmentFacts("order", "the pictures match one for one"))
    elif method is None and clock.has_gaps and not match.contradicts(timed, longer_than=2):
        facts = AlignmentFacts("timestamp", "it has gaps, and the pictures agree")
        found = _cut(space, match.count, timed, facts)
    unsure = int(np.count_nonzero(confidence < SURE))
    if found.facts.method == "content" and unsure > len(confidence) / 20:
        space.monitor.warn(
            f"{video.name}: {unsure:,} of {plural(len(confidence), 'picture')} would fit another "
            "frame nearly as well (a still scene, or heavy damage); stamps would settle it"
        )
    if abs(source.format.fps / video.format.fps - 1) > 0.01 and len(found.numbers) != found.count:
        space.monitor.warn(
            f"{video.name}: has {float(video.format.fps):.5g} fps against the reference's "
            f"{float(source.format.fps):.5g}; each source frame is scored once, none is blended"
        )
    return replace(
        found, facts=replace(found.facts, confidence=float(confidence.mean()), unsure=unsure)
    )


def _timed(clock: timestamps.Clock, source: timestamps.Clock, match: ContentMatch) -> Numbers:
    """The numbers by time. The pictures say whether the two start together or share a clock."""
    times_s, source_s = clock.times_s, source.times_s
    origins = (times_s - times_s[0] + source_s[0], times_s)
    choices = [timestamps.nearest(each, source_s) for each in origins]
    return max(choices, key=lambda n: int(((n == match.numbers) & (n != UNPLACED)).sum()))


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


def _unrelated(space: Workspace, source: Video, video: Video, match: ContentMatch) -> Alignment:
    problem = f"{video.name}: does not look like {source.name}"
    count, length = match.count, len(match.numbers)
    count = min(count, space.settings.frames or count)
    if length != count and not (space.settings.frames and length > count):
        raise AvqaError(
            f"{problem}, and has {plural(length, 'picture')} for its {count:,}; "
            "--align order would score them in order all the same"
        )
    space.monitor.warn(f"{problem}; their frames were paired in order")
    facts = AlignmentFacts("order", "the lengths are equal, but the pictures do not match", 0.0)
    return Alignment(count, np.arange(count), facts)
