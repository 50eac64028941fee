"""Scoring and repairing a video that came from anywhere."""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import numpy as np

from avqa.align import repair
from avqa.align.durations import Durations, seen_durations
from avqa.align.freeze_file import write_freeze_file
from avqa.align.repair import UNPLACED, Repair
from avqa.align.spatial.mismatch import Mismatch
from avqa.align.timestamps import Clock
from avqa.bitstream.index import Stream
from avqa.experiment.aligner import Aligner
from avqa.experiment.alignment import Alignment
from avqa.experiment.doubts import doubted
from avqa.experiment.withheld import withheld_in_recording
from avqa.inputs.opening import Inputs, open_inputs
from avqa.inputs.pair import Pair, open_pair, without_margin
from avqa.metrics.comparison import Comparison, check_metrics
from avqa.metrics.playback import dips, playback
from avqa.metrics.worst import WorstFrames
from avqa.results.folder import FRAMES, FREEZE, result_folder
from avqa.results.page_details import PageDetails, Reporter
from avqa.results.requirements import NO_GATE, Gate
from avqa.results.tables import Columns, frame_columns, vqmt_files, write_csv, write_vqmt
from avqa.results.types import FrameCounts, ScoreResult, count_frames, describe_video
from avqa.settings.command_line import repeating_command
from avqa.settings.commands import COMMAND_SETTINGS
from avqa.settings.groups import AlignmentSettings, Settings
from avqa.support.cores import meanwhile
from avqa.support.files import StrPath, finished_file
from avqa.support.monitor import Monitor
from avqa.video.frame import Frame, Video, VideoFormat

_LEAST_STALL_S = 0.15


def score(
    reference: StrPath,
    video: StrPath,
    output: StrPath | None,
    settings: Settings,
    monitor: Monitor,
    *,
    vqmt: StrPath | None = None,
    reporter: Reporter | None = None,
    gate: Gate = NO_GATE,
    locations: Mapping[str, Path] | None = None,
) -> ScoreResult:
    """Align, repair and score `video`. Files go into `output`, and begin with `vqmt`, if given."""
    check_metrics(settings.metrics)
    read, fill = [reference, video, settings.alignment.freeze_file], settings.alignment.fill
    with open_inputs(settings.input, monitor, locations) as inputs, ExitStack() as files:
        pair = open_pair(inputs, reference, video, settings.alignment.stamp)
        folder = files.enter_context(
            result_folder(output, [FRAMES, FREEZE], read, "score", monitor)
        )
        gate = files.enter_context(gate.opened(read, output))
        tables = vqmt_files(vqmt, settings.metrics)
        partials = {n: files.enter_context(finished_file(p, read)) for n, p in tables.items()}
        worst = WorstFrames() if reporter else None
        with meanwhile(reporter.warm_up_steps if reporter else ()):
            pair, alignment = Aligner(settings.alignment, inputs).align_pair(pair)
            result, format = _scored(pair, alignment, settings, inputs, worst)
        result = gate.judged(result)
        result.files.extend(tables.values())
        for name, path in partials.items():
            write_vqmt(path, result.scores["total"][name], alignment.first or 0)
        if reporter and worst:
            command = repeating_command("score", [reference, video], settings)
            result.files.extend(reporter.write(result, PageDetails(command, format, worst), folder))
        if folder.is_kept:
            shown = _pictures_shown(alignment, fill)
            write_csv(folder.stage / FRAMES, frame_columns(result, shown))
            write_freeze_file(folder.stage / FREEZE, result.frames.missing)
            result.files[:0] = folder.publish(result.to_dict())
    return result


def _scored(
    pair: Pair, alignment: Alignment, settings: Settings, inputs: Inputs, worst: WorstFrames | None
) -> tuple[ScoreResult, VideoFormat]:
    """The result, and the format that the frames were compared in."""
    monitor, name = inputs.monitor, pair.video.name
    source, video = pair.comparable(monitor, scale=settings.input.scale)
    format, mismatch = source.format, Mismatch(alignment.shown(name), source.format.bits)
    clocks = Clock(format.fps), Clock(video.format.fps)
    watched = replace(video, frames=lambda: clocks[1].watch(video.frames()))
    originals = clocks[0].watch(alignment.span_of(source).frames())
    pairs = zip(originals, restore(watched, alignment, settings.alignment.fill), strict=True)
    total = Comparison(format, settings.metrics, monitor, worst)
    total.add_all(monitor.track("Scoring", mismatch.watch(pairs), alignment.count))
    remedy = "--register could not undo it" if pair.registration else "--register undoes that"
    facts = alignment.facts if mismatch.report(name, remedy, monitor) else doubted(alignment.facts)
    result = ScoreResult(
        settings=settings.to_dict(COMMAND_SETTINGS["score"]),
        source=describe_video(source.name, pair.source.format),
        video=describe_video(name, pair.video.format),
        alignment=facts,
        frames=frame_counts(name, alignment, format.fps, inputs),
        scores={"total": total.finish()},
        playback=playback(
            repair.missing(alignment.numbers, alignment.count),
            dips(total.psnr_y),
            total.psnr_y,
            format.fps,
            damaged_is_estimate=True,
            durations=_durations(name, alignment, clocks, float(format.fps), monitor),
        ),
        notes=monitor.notes,
        warnings=monitor.warnings,
    )
    return result, format


def _durations(
    name: str, alignment: Alignment, clocks: tuple[Clock, Clock], fps: float, monitor: Monitor
) -> Durations:
    seen, due = seen_durations(alignment.numbers, alignment.count, clocks, fps, alignment.looks)
    longest = int((seen - due).argmax())
    if (delay_s := (seen - due)[longest] / fps) > _LEAST_STALL_S:
        frame = alignment.shown(name)[longest] + (alignment.first or 0)
        monitor.note(
            f"{name}: stalls and goes on, at worst for {delay_s:.2f} s at frame {frame}; "
            "that counts in the freezes, not in the pictures' scores"
        )
    return seen


def open_for_repair(
    name: StrPath, reference: StrPath | None, settings: AlignmentSettings, inputs: Inputs
) -> tuple[Video, Alignment]:
    """The video without a margin, and the numbers of its pictures."""
    aligner = Aligner(settings, inputs)
    if reference is None:
        inputs.check_flags(name)
        video = inputs.open_video(name)
        kind, alignment = aligner.align_alone(video)
        return without_margin(video, kind), alignment
    pair, alignment = aligner.align_pair(open_pair(inputs, reference, name, settings.stamp))
    video = pair.unstamped(inputs.monitor, scale=inputs.settings.scale)
    # It now has the source's frames, so it plays at the source's rate, if that file states one.
    fps = video.format.fps if inputs.is_raw(reference) else pair.reference.format.fps
    return replace(video, format=replace(video.format, fps=fps)), alignment


def restore(video: Video, alignment: Alignment, fill: str | None) -> Iterator[Frame]:
    """A frame for each of the source's."""
    pictures = repair.numbered(video.frames(), _numbers_to_use(alignment, fill))
    return iter(Repair(pictures, alignment.count, fill or "previous", video.format))


def frame_counts(name: str, alignment: Alignment, fps: Fraction, inputs: Inputs) -> FrameCounts:
    """What the video of that `name` lacks and has to spare, with warnings of the causes."""
    numbers, count, first = alignment.numbers, alignment.count, alignment.first or 0
    missing = repair.missing(numbers, count)
    withheld = missing[:0]
    if len(missing) and isinstance(stream := inputs.decoded_from(name), Stream):
        withheld = withheld_in_recording(stream, numbers, missing, float(fps), inputs.monitor)
    alignment.warn_of_ends(name, withheld, float(fps), inputs.monitor)
    counts = count_frames(numbers, count, withheld + first)
    return replace(counts, missing=missing + first, first=alignment.first)


def _numbers_to_use(alignment: Alignment, fill: str | None) -> repair.Numbers:
    """A video that has a stand-in for each missing frame keeps them, unless --fill says not."""
    if fill is None and repair.is_in_order(alignment.numbers, alignment.count):
        return np.arange(alignment.count)
    return alignment.numbers


def _pictures_shown(alignment: Alignment, fill: str | None) -> Columns:
    """For frames.csv: which of the video's pictures was scored as each frame, or -1."""
    numbers = repair.shown(_numbers_to_use(alignment, fill), alignment.count)
    column = np.full(alignment.count, UNPLACED)
    column[numbers[numbers != UNPLACED]] = np.flatnonzero(numbers != UNPLACED)
    return {"picture": column}
