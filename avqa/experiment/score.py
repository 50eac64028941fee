"""Scoring and repairing a video that came from anywhere."""

from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

import numpy as np

from avqa.align import repair
from avqa.align.freeze_file import write_freeze_file
from avqa.align.repair import UNPLACED, Repair
from avqa.errors import AvqaError
from avqa.experiment.aligner import Alignment, align_alone, align_pair
from avqa.inputs.opening import Workspace, workspace
from avqa.inputs.pair import open_pair, without_margin
from avqa.metrics.comparison import Comparison, check_metrics
from avqa.metrics.playback import dips, playback
from avqa.metrics.worst import WorstFrames
from avqa.results import tables as outputs
from avqa.results import types as results
from avqa.results.page_details import PageDetails, Reporter
from avqa.results.types import FrameCounts, ScoreResult
from avqa.settings.command_line import repeating_command
from avqa.settings.groups import COMMAND_SETTINGS, Settings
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
    inputs = [reference, video, settings.freeze_file]
    with workspace(settings, monitor) as space, ExitStack() as files:
        pair = open_pair(space, reference, video)
        folder = files.enter_context(
            outputs.result_folder(
                space.scratch if output is None else Path(output),
                [outputs.FRAMES, outputs.FREEZE],
                inputs,
            )
        )
        tables = outputs.vqmt_files(vqmt, settings.metrics)
        partials = {n: files.enter_context(finished_file(p, inputs)) for n, p in tables.items()}
        pair, alignment = align_pair(space, pair)
        source, received = pair.comparable(monitor, scale=settings.scale)
        worst = WorstFrames() if reporter else None
        total = Comparison(source.format, settings.metrics, monitor, worst)
        frames, counts = restore(space, received, alignment)
        pairs = zip(source.head(alignment.count).frames(), frames, strict=True)
        total.add_all(monitor.track("Scoring", pairs, alignment.count))
        damaged = dips(total.psnr_y)
        result = ScoreResult(
            settings=settings.to_dict(COMMAND_SETTINGS["score"]),
            source=results.describe_video(source.name, pair.source.format),
            video=results.describe_video(received.name, pair.video.format),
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
            outputs.write_vqmt(path, result.scores["total"][name])
        if reporter and worst:
            command = repeating_command("score", [reference, video], settings)
            result.files.extend(
                reporter(result, PageDetails(command, source.format, worst), folder)
            )
        if output is not None:
            shown = _pictures_shown(space, alignment)
            outputs.write_csv(folder.stage / outputs.FRAMES, outputs.frame_columns(result, shown))
            write_freeze_file(folder.stage / outputs.FREEZE, counts.missing)
            result.files[:0] = folder.publish(result.to_dict())
    return result


def open_for_repair(
    space: Workspace, name: StrPath, reference: StrPath | None
) -> tuple[Video, Alignment]:
    """The video without a margin, and the numbers of its pictures."""
    if reference is None:
        space.check_raw_flags(name)
        video = space.open_video(name)
        kind, alignment = align_alone(space, video)
        return without_margin(video, kind), alignment
    pair, alignment = align_pair(space, open_pair(space, reference, name))
    video = pair.unstamped(space.monitor, scale=space.settings.scale)
    # It now has the source's frames, so it plays at the source's rate, if that file states one.
    fps = video.format.fps if space.is_raw(reference) else pair.reference.format.fps
    return replace(video, format=replace(video.format, fps=fps)), alignment


def restore(
    space: Workspace, video: Video, alignment: Alignment
) -> tuple[Iterator[Frame], FrameCounts]:
    """A frame for each of the source's, and the counts of what was missing and discarded."""
    numbers, count = _numbers_to_use(space, alignment), alignment.count
    if (repair.shown(numbers, count) == UNPLACED).all():
        raise AvqaError(f"{video.name}: none of its pictures shows any of the source's frames")
    pictures = repair.numbered(video.frames(), numbers)
    frames = Repair(pictures, count, space.settings.fill or "previous", video.format)
    return iter(frames), results.count_frames(alignment.numbers, count)


def _numbers_to_use(space: Workspace, alignment: Alignment) -> repair.Numbers:
    """A video that has a stand-in for each missing frame keeps them, unless --fill says not."""
    if space.settings.fill is None and repair.is_in_order(alignment.numbers, alignment.count):
        return np.arange(alignment.count)
    return alignment.numbers


def _pictures_shown(space: Workspace, alignment: Alignment) -> outputs.Columns:
    """For frames.csv: which of the video's pictures was scored as each frame, or -1."""
    numbers = repair.shown(_numbers_to_use(space, alignment), alignment.count)
    column = np.full(alignment.count, UNPLACED)
    column[numbers[numbers != UNPLACED]] = np.flatnonzero(numbers != UNPLACED)
    return {"picture": column}
