"""Scoring and repairing a video that came from anywhere."""

from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace

import numpy as np

from avqa.align import repair
from avqa.align.freeze_file import write_freeze_file
from avqa.align.repair import UNPLACED, Repair
from avqa.errors import AvqaError
from avqa.experiment.aligner import Aligner, Alignment
from avqa.inputs.opening import Inputs, open_inputs
from avqa.inputs.pair import open_pair, without_margin
from avqa.metrics.comparison import Comparison, check_metrics
from avqa.metrics.playback import dips, playback
from avqa.metrics.worst import WorstFrames
from avqa.results.folder import FRAMES, FREEZE, result_folder
from avqa.results.page_details import PageDetails, Reporter
from avqa.results.tables import Columns, frame_columns, vqmt_files, write_csv, write_vqmt
from avqa.results.types import FrameCounts, ScoreResult, count_frames, describe_video
from avqa.settings.command_line import repeating_command
from avqa.settings.commands import COMMAND_SETTINGS
from avqa.settings.groups import AlignmentSettings, Settings
from avqa.support.files import StrPath, finished_file
from avqa.support.monitor import Monitor
from avqa.video.frame import Frame, Video


def score(
    reference: StrPath,
    video: StrPath,
    output: StrPath | None,
    settings: Settings,
    monitor: Monitor,
    *,
    vqmt: StrPath | None = None,
    reporter: Reporter | None = None,
) -> ScoreResult:
    """Align, repair and score `video`. Files go into `output`, and begin with `vqmt`, if given."""
    check_metrics(settings.metrics)
    read, fill = [reference, video, settings.alignment.freeze_file], settings.alignment.fill
    with open_inputs(settings.input, monitor) as inputs, ExitStack() as files:
        pair = open_pair(inputs, reference, video, settings.alignment.stamp)
        folder = files.enter_context(result_folder(output, [FRAMES, FREEZE], read))
        tables = vqmt_files(vqmt, settings.metrics)
        partials = {n: files.enter_context(finished_file(p, read)) for n, p in tables.items()}
        pair, alignment = Aligner(settings.alignment, inputs).align_pair(pair)
        source, received = pair.comparable(monitor, scale=settings.input.scale)
        worst = WorstFrames() if reporter else None
        total = Comparison(source.format, settings.metrics, monitor, worst)
        frames, counts = restore(received, alignment, fill)
        pairs = zip(source.head(alignment.count).frames(), frames, strict=True)
        total.add_all(monitor.track("Scoring", pairs, alignment.count))
        damaged = dips(total.psnr_y)
        result = ScoreResult(
            settings=settings.to_dict(COMMAND_SETTINGS["score"]),
            source=describe_video(source.name, pair.source.format),
            video=describe_video(received.name, pair.video.format),
            alignment=alignment.facts,
            frames=counts,
            scores={"total": total.finish()},
            playback=playback(
                counts.missing, damaged, total.psnr_y, source.format.fps, damaged_is_estimate=True
            ),
            notes=monitor.notes,
            warnings=monitor.warnings,
            files=list(tables.values()),
        )
        for name, path in partials.items():
            write_vqmt(path, result.scores["total"][name])
        if reporter and worst:
            command = repeating_command("score", [reference, video], settings)
            result.files.extend(
                reporter(result, PageDetails(command, source.format, worst), folder)
            )
        if folder.is_kept:
            shown = _pictures_shown(alignment, fill)
            write_csv(folder.stage / FRAMES, frame_columns(result, shown))
            write_freeze_file(folder.stage / FREEZE, counts.missing)
            result.files[:0] = folder.publish(result.to_dict())
    return result


def open_for_repair(
    name: StrPath, reference: StrPath | None, settings: AlignmentSettings, inputs: Inputs
) -> tuple[Video, Alignment]:
    """The video without a margin, and the numbers of its pictures."""
    aligner = Aligner(settings, inputs)
    if reference is None:
        inputs.check_raw_flags(name)
        video = inputs.open_video(name)
        kind, alignment = aligner.align_alone(video)
        return without_margin(video, kind), alignment
    pair, alignment = aligner.align_pair(open_pair(inputs, reference, name, settings.stamp))
    video = pair.unstamped(inputs.monitor, scale=inputs.settings.scale)
    # It now has the source's frames, so it plays at the source's rate, if that file states one.
    fps = video.format.fps if inputs.is_raw(reference) else pair.reference.format.fps
    return replace(video, format=replace(video.format, fps=fps)), alignment


def restore(
    video: Video, alignment: Alignment, fill: str | None
) -> tuple[Iterator[Frame], FrameCounts]:
    """A frame for each of the source's, and the counts of what was missing and discarded."""
    numbers, count = _numbers_to_use(alignment, fill), alignment.count
    if (repair.shown(numbers, count) == UNPLACED).all():
        raise AvqaError(f"{video.name}: none of its pictures shows any of the source's frames")
    pictures = repair.numbered(video.frames(), numbers)
    frames = Repair(pictures, count, fill or "previous", video.format)
    return iter(frames), count_frames(alignment.numbers, count)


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
