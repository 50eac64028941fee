"""The whole experiment, once."""

from dataclasses import replace
from pathlib import Path

from avqa.align import stamps
from avqa.align.freeze_file import write_freeze_file
from avqa.codec.mux import write_annex_b
from avqa.errors import AvqaError
from avqa.experiment import outputs, results
from avqa.experiment.results import AlignmentFacts, RunResult
from avqa.experiment.send import open_source, send, stamp_share
from avqa.experiment.settings import COMMAND_SETTINGS, Settings
from avqa.experiment.trial import run_trial
from avqa.experiment.workspace import workspace
from avqa.files import StrPath
from avqa.metrics.comparison import check_metrics
from avqa.monitor import Monitor
from avqa.video.frame import Video


def run(
    source: StrPath,
    output: StrPath | None,
    settings: Settings,
    monitor: Monitor,
    *,
    save_video: bool,
) -> RunResult:
    """Take `source` through every stage, and write the result files into `output`, if given."""
    if save_video and output is None:
        raise AvqaError("--save-video needs a folder to save into; give -o")
    check_metrics(settings.metrics)
    names = [outputs.FRAMES, outputs.PACKETS, outputs.FREEZE, outputs.SENT, outputs.RECEIVED]
    names += [outputs.VIDEO] * save_video
    with workspace(settings, monitor) as space:
        video = open_source(space, source)
        settings, alignment = _choose_alignment(video, settings, monitor)
        path = space.scratch if output is None else Path(output)
        with outputs.result_folder(path, names, [source]) as folder:
            stage = folder.stage
            sent = send(video, settings, stage / outputs.SENT, monitor)
            share = stamp_share(sent, settings, monitor)
            trial = run_trial(
                sent, settings, monitor, stage / outputs.VIDEO if save_video else None
            )
            result = RunResult(
                settings=settings.to_dict(COMMAND_SETTINGS["run"]),
                source=results.describe_video(video.name, video.format),
                stream=results.describe_stream(sent.stream, video.format, share),
                packets=results.count_packets(trial.lost),
                alignment=alignment,
                frames=trial.frames,
                scores=trial.scores,
                playback=trial.playback,
                notes=monitor.notes,
                warnings=monitor.warnings,
                files=[] if output is None else folder.files,
            )
            if output is not None:
                packets, lost = sent.packets, trial.lost
                by_frame = outputs.frame_columns(
                    result, outputs.transmission_columns(packets, lost)
                )
                outputs.write_csv(stage / outputs.FRAMES, by_frame)
                outputs.write_csv(stage / outputs.PACKETS, outputs.packet_columns(packets, lost))
                write_freeze_file(stage / outputs.FREEZE, result.frames.missing)
                write_annex_b(stage / outputs.RECEIVED, packets.deliver(lost))
                folder.publish(result)
    return result


def _choose_alignment(
    video: Video, settings: Settings, monitor: Monitor
) -> tuple[Settings, AlignmentFacts]:
    """The settings with `align` and `stamp` decided."""
    align = settings.align or "stamp"
    reason = "as asked" if settings.align or settings.stamp else "the default"
    if reason == "the default" and not stamps.fits("margin", video.format):
        align, reason = "timestamp", f"{video.format.size} has no room for a stamp"
        monitor.note(f"{video.name}: {reason}, so it is aligned by timestamp")
    kind = (settings.stamp or "margin") if align == "stamp" else None
    decided = replace(settings, align=align, stamp=kind, fill=settings.fill or "previous")
    return decided, AlignmentFacts(align, reason)
