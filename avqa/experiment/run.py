"""The whole experiment, once."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from avqa.align import stamps
from avqa.align.freeze_file import write_freeze_file
from avqa.codec.mux import write_annex_b
from avqa.errors import AvqaError
from avqa.experiment.concealment import check_method, with_simulation
from avqa.experiment.deliver import lose, open_channel, reduction_of, trace_files
from avqa.experiment.foreign import adopt
from avqa.experiment.lost_areas import lost_areas
from avqa.experiment.send import Transmission, open_source, send, stamp_share
from avqa.experiment.trial import run_trial
from avqa.inputs.opening import Workspace, workspace
from avqa.metrics.comparison import check_metrics
from avqa.metrics.worst import WorstFrames
from avqa.network.loss import Channel
from avqa.network.packets import Mask
from avqa.results import tables as outputs
from avqa.results import types as results
from avqa.results.page_details import PageDetails, Reporter
from avqa.results.tables import ResultFolder
from avqa.results.types import AlignmentFacts, RunResult
from avqa.settings.command_line import repeating_command
from avqa.settings.groups import COMMAND_SETTINGS, Settings
from avqa.support.files import StrPath
from avqa.support.monitor import Monitor
from avqa.video.frame import Video


class Recording(NamedTuple):
    """What a run leaves behind."""

    folder: ResultFolder
    is_kept: bool
    save_video: bool
    reporter: Reporter | None
    command: str


def run(
    source: StrPath,
    output: StrPath | None,
    settings: Settings,
    monitor: Monitor,
    *,
    save_video: bool,
    reporter: Reporter | None = None,
) -> RunResult:
    """Take `source` through every stage, and write the result files into `output`, if given."""
    if save_video and output is None:
        raise AvqaError("--save-video needs a folder to save into; give -o")
    check_metrics(settings.metrics)
    check_method(settings)
    command = repeating_command("run", [source], settings)
    with workspace(settings, monitor) as space:
        channel = open_channel(space)
        path = space.scratch if output is None else Path(output)
        inputs = [source, settings.stream, settings.mb_pattern, settings.model, *trace_files(space)]
        with outputs.result_folder(path, [outputs.VIDEO] * save_video, inputs) as folder:
            sent, settings, alignment = transmit(space, source)
            lost = lose(channel, sent.packets, monitor, sent.first_frame)
            recording = Recording(folder, output is not None, save_video, reporter, command)
            return conclude(
                replace(space, settings=settings), sent, alignment, channel, lost, recording
            )


def conclude(
    space: Workspace,
    sent: Transmission,
    alignment: AlignmentFacts,
    channel: Channel,
    lost: Mask,
    recording: Recording,
) -> RunResult:
    """The receiver's half, and the files."""
    settings, monitor = space.settings, space.monitor
    folder, is_kept, save_video, reporter, command = recording
    if is_kept:
        _write_streams(folder, sent, lost)
    share = stamp_share(sent, settings, monitor)
    video_path = folder.stage / outputs.VIDEO if save_video else None
    worst = WorstFrames() if reporter else None
    trial = run_trial(sent, lost, settings, monitor, video_path, worst=worst)
    result = RunResult(
        settings=settings.to_dict(COMMAND_SETTINGS["run"]),
        source=results.describe_video(sent.source.name, sent.source.format),
        stream=results.describe_stream(sent.stream, sent.coded_format, share),
        packets=results.count_packets(sent.packets, lost, reduction_of(channel)),
        concealment=trial.concealment,
        alignment=alignment,
        frames=trial.frames,
        scores=trial.scores,
        playback=trial.playback,
        notes=monitor.notes,
        warnings=monitor.warnings,
    )
    if reporter and worst:
        areas, keys = lost_areas(sent, lost), sent.key_frames
        details = PageDetails(command, sent.scored_area, worst, areas, keys)
        result.files.extend(reporter(result, details, folder))
    if is_kept:
        _write_tables(folder, sent, result)
        result.files[:0] = folder.publish(result.to_dict())
    return result


def transmit(
    space: Workspace, source: StrPath, encoded: Path | None = None
) -> tuple[Transmission, Settings, AlignmentFacts]:
    """The sender's half, and what `decide` gives. `encoded` is as for `send`."""
    if stream := space.settings.stream:
        settings, alignment = decide(space, None)
        sent = adopt(replace(space, settings=settings), source, stream)
    else:
        video = open_source(space, source)
        settings, alignment = decide(space, video)
        sent = send(replace(space, settings=settings), video, encoded)
    return with_simulation(space, sent), settings, alignment


def decide(space: Workspace, video: Video | None) -> tuple[Settings, AlignmentFacts]:
    """The settings with `align`, `stamp` and `fill` decided, for a `video` that we encode."""
    settings = space.settings
    reason = "as asked" if settings.align or settings.stamp else "the default"
    align = settings.align or ("stamp" if video or settings.stamp else "timestamp")
    if video and reason == "the default" and not stamps.fits("margin", video.format):
        align, reason = "timestamp", f"{video.format.size} has no room for a stamp"
        space.monitor.note(f"{video.name}: {reason}, so it is aligned by timestamp")
    kind = settings.stamp or ("margin" if video and align == "stamp" else None)
    decided = replace(settings, align=align, stamp=kind, fill=settings.fill or "previous")
    return decided, AlignmentFacts(align, reason)


def _write_streams(folder: ResultFolder, sent: Transmission, lost: Mask) -> None:
    packets, nothing = sent.packets, np.zeros_like(lost)
    before, after = map(folder.add, outputs.STREAMS[sent.stream.codec])
    write_annex_b(before, sent.stream.access_units())
    write_annex_b(after, packets.deliver(lost))
    if packets.transport == "ts":
        for name, mask in zip(outputs.STREAMS["ts"], (nothing, lost), strict=True):
            outputs.write_datagrams(folder.add(name), ".ts", packets, mask, sent.coded_format.fps)


def _write_tables(folder: ResultFolder, sent: Transmission, result: RunResult) -> None:
    packets, lost, first = sent.packets, result.packets.is_lost, sent.first_frame
    by_frame = outputs.transmission_columns(packets, lost, slice(first, first + sent.count))
    if result.concealment:
        by_frame = {**by_frame, "concealed": result.concealment.shares}
    outputs.write_csv(folder.add(outputs.FRAMES), outputs.frame_columns(result, by_frame))
    outputs.write_csv(folder.add(outputs.PACKETS), outputs.packet_columns(packets, lost, first))
    write_freeze_file(folder.add(outputs.FREEZE), result.frames.missing)
