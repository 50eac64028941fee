"""Diagnosing a video that has no reference."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from avqa.align import stamps
from avqa.errors import AvqaError
from avqa.features.diagnose import labels
from avqa.features.diagnose.evidence import gather
from avqa.features.diagnose.methods import Method
from avqa.features.diagnose.result import Diagnosis
from avqa.inputs.opening import Inputs, check_length
from avqa.inputs.pair import without_margin
from avqa.report.request import ReportRequest
from avqa.results.document import command_document
from avqa.results.folder import FRAMES, result_folder
from avqa.results.types import describe_video
from avqa.settings.command_line import repeating_command
from avqa.settings.groups import Settings
from avqa.support.monitor import Monitor, plural
from avqa.video.convert import at_levels
from avqa.video.frame import Video
from avqa.video.geometry import cropped

_FEW_FRAMES = 10


def diagnose(
    name: str,
    output: Path | None,
    method: Method,
    request: ReportRequest,
    settings: Settings,
    inputs: Inputs,
) -> tuple[Diagnosis, list[Path]]:
    """The diagnosis, and the files that were written."""
    with result_folder(output, [], [name], "diagnose", inputs.monitor) as folder:
        found, files = _judged(name, method, settings, inputs), []
        if not request.is_empty:
            from avqa.features.diagnose.page import write_diagnosis

            command = repeating_command("diagnose", [name], settings, **method.flags)
            files = write_diagnosis(found, command, request.page_in(folder), request.figures)
        return found, folder.publish(found.document, (FRAMES, found.columns)) + files


def _judged(name: str, method: Method, settings: Settings, inputs: Inputs) -> Diagnosis:
    monitor, whole = inputs.monitor, inputs.open_source(name)
    video = _without_stamp(whole, monitor)
    format, (width, height) = video.format, method.least_size
    if format.width < width or format.height < height:
        raise AvqaError(
            f"{video.name}: {format.size} is too small to judge; it takes {width}x{height} or more"
        )
    video = at_levels(video, 8, format.full_range)

    lumas = (frame.luma for frame in video.tracked("Diagnosing", monitor))
    judgement = method.judge(lumas, inputs.scratch)
    codes, confidence = judgement.codes, judgement.confidence.round(4)
    if not len(codes):
        raise AvqaError(f"{video.name}: FFmpeg decodes no picture from it")
    check_length(video, len(codes), settings.input.frames, monitor)
    if len(codes) < _FEW_FRAMES:
        monitor.warn(f"{video.name}: there is little to go by in {plural(len(codes), 'frame')}")
    evidence = gather(name, len(codes), inputs) if method.takes_evidence else None
    is_proven = evidence.is_damaged if evidence else np.zeros(len(codes), bool)
    by_pixels = int(np.count_nonzero(codes == labels.TRANSMISSION))
    codes, confidence = labels.with_proof(codes, confidence, is_proven)
    judgement = judgement._replace(codes=codes, confidence=confidence)
    findings, fps = labels.findings(codes, confidence, bool(is_proven.any())), float(format.fps)
    signs = {name: int(flags.sum()) for name, flags in evidence.signs.items()} if evidence else {}
    counts = np.bincount(codes, minlength=len(labels.LABELS)).tolist()
    document = command_document(
        "diagnose",
        settings,
        monitor,
        **method.described,
        video=describe_video(whole.name, whole.format),
        verdict=[*findings, "none"][0],
        findings=findings,
        evidence={"pixels": by_pixels, **signs},
        counts=dict(zip(labels.LABELS, counts, strict=True)),
        stretches=[
            each._asdict()
            | {"confidence": round(each.confidence, 4)}
            | {"start_s": each.first / fps, "end_s": (each.last + 1) / fps}
            for each in labels.stretches(codes, confidence)
        ],
        labels=[labels.LABELS[code] for code in codes.tolist()],
        confidence=confidence,
    )
    return Diagnosis(
        replace(video, expected_length=len(codes)), method, judgement, findings, document, evidence
    )


def _without_stamp(video: Video, monitor: Monitor) -> Video:
    """A stamp is noise that changes in every frame, and would pass for damage."""
    if (kind := stamps.find_stamp(video, 8, [*stamps.MARGINS, "inset"])) is None:
        return video
    monitor.note(f"{video.name}: its {kind} stamp was left out")
    video = without_margin(video, kind)
    return cropped(video, stamps.scored_width(kind, video.format), video.format.height)
