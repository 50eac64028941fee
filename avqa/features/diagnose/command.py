"""Diagnosing a video that has no reference."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from avqa.align import stamps
from avqa.errors import AvqaError
from avqa.experiment.send import check_length, open_source
from avqa.experiment.stages import Document, report
from avqa.features.diagnose import labels
from avqa.features.diagnose.methods import Judgement, Method
from avqa.inputs.opening import Workspace
from avqa.inputs.pair import without_margin
from avqa.results import types as results
from avqa.results.tables import Columns
from avqa.support.files import StrPath
from avqa.support.monitor import plural
from avqa.video.convert import at_levels
from avqa.video.frame import Frame, Video
from avqa.video.geometry import cropped

_FEW_FRAMES, _SHOWN, _APART, _LEAD_IN = 10, 3, 15, 4


class Suspect(NamedTuple):
    number: int
    frame: Frame
    blocky: NDArray[np.bool_]


@dataclass(frozen=True)
class Diagnosis:
    video: Video
    method: Method
    judgement: Judgement
    findings: list[str]
    document: Document

    @property
    def columns(self) -> Columns:
        """Those of frames.csv."""
        codes = self.judgement.codes
        return {
            "frame": np.arange(len(codes)),
            "label": np.array(labels.LABELS, "S")[codes],
            "confidence": self.judgement.confidence.round(4),
            **self.judgement.numbers,
        }

    def suspects(self) -> list[Suspect]:
        """The worst frames, which takes a second reading of the video up to the last of them."""
        codes, chosen = self.judgement.codes, list[int]()
        for number in map(int, np.lexsort((self.judgement.severity, codes))[::-1]):
            if not codes[number] or len(chosen) == _SHOWN:
                break
            chosen += [number] * all(abs(number - other) >= _APART for other in chosen)
        found, recent = {}, deque[Any](maxlen=_LEAD_IN)
        for number, frame in enumerate(self.video.head(max(chosen, default=-1) + 1).frames()):
            recent.append(frame.luma.copy())
            if number in chosen:
                blocky = self.method.blocky_map(recent, labels.LABELS[codes[number]])
                found[number] = Suspect(number, Frame(tuple(map(np.copy, frame.planes))), blocky)
        return [found[number] for number in chosen]


def diagnose(space: Workspace, name: StrPath, method: Method, /, **described: object) -> Diagnosis:
    """`described` says in the document which method that is."""
    monitor, whole = space.monitor, open_source(space, name)
    video = _without_stamp(space, whole)
    format, (width, height) = video.format, method.least_size
    if format.width < width or format.height < height:
        raise AvqaError(
            f"{video.name}: {format.size} is too small to judge; it takes {width}x{height} or more"
        )
    video = at_levels(video, 8, format.full_range)

    def lumas() -> Iterator[Any]:
        frames = monitor.track("Diagnosing", video.frames(), video.expected_length)
        return (frame.luma for frame in frames)

    judgement = method.judge(lumas(), space.scratch)
    codes, confidence = judgement.codes, judgement.confidence.round(4)
    if not len(codes):
        raise AvqaError(f"{video.name}: FFmpeg decodes no picture from it")
    check_length(video, len(codes), space.settings, monitor)
    if len(codes) < _FEW_FRAMES:
        monitor.warn(f"{video.name}: {plural(len(codes), 'frame')} are little to go by")
    findings, fps = labels.findings(codes, confidence), float(format.fps)
    counts = np.bincount(codes, minlength=len(labels.LABELS)).tolist()
    document = report(
        space,
        "diagnose",
        **described,
        video=results.describe_video(whole.name, whole.format),
        verdict=[*findings, "none"][0],
        findings=findings,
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
        replace(video, expected_length=len(codes)), method, judgement, findings, document
    )


def _without_stamp(space: Workspace, video: Video) -> Video:
    """A stamp is noise that changes in every frame, and would pass for damage."""
    if (kind := stamps.find_stamp(video, 8, ["margin", "inset"])) is None:
        return video
    space.monitor.note(f"{video.name}: its {kind} stamp was left out")
    video = without_margin(video, kind)
    return cropped(video, stamps.scored_width(kind, video.format), video.format.height)
