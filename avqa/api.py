"""The Python functions that avqa offers. Their keywords are the command line's flags.

Each imports what it needs when called, as the compiled kernels are slow to load.
"""

from collections.abc import Callable, Iterable, Mapping
from fractions import Fraction
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypedDict, Unpack

from avqa.features.study.definition import read_study
from avqa.features.study.plan import make_plan
from avqa.features.study.result import SweepResult
from avqa.report.request import ReportRequest
from avqa.results.types import RunResult, ScoreResult
from avqa.settings.parsing import parse_settings
from avqa.support.files import StrPath
from avqa.support.monitor import Monitor, Progress, issue_warnings, plural
from avqa.workers.slots import Resources

if TYPE_CHECKING:
    from avqa.conceal.picture import Damage

__all__ = ["RunResult", "ScoreResult", "SweepResult", "run", "score", "sweep"]


class SharedKeywords(TypedDict, total=False):
    frames: int | None
    size: str | tuple[int, int] | None
    pix_fmt: str | None
    fps: float | str | Fraction | None
    scale: bool
    flow: int | None
    sdp: StrPath | None
    program: int | None
    align: str | None
    stamp: str | None
    fill: str | None
    metrics: str | Iterable[str]


class ScoreKeywords(SharedKeywords, total=False):
    freeze_file: StrPath | None
    register: bool
    overlap: bool


class RunKeywords(SharedKeywords, total=False):
    stream: StrPath | None
    codec: str
    qp: int | None
    crf: float | None
    bitrate: int | str | None
    gop: int
    bframes: int
    slices: int | str
    intra_refresh: bool
    temporal_layers: int
    preset: str
    encoder_params: str
    transport: str
    mtu: int
    protect: str
    lose_headers: bool
    loss: float | str
    burst: float | None
    netem: str | None
    loss_trace: StrPath | None
    trace_offset: int
    trace_lost: int | str | None
    trace_sent: StrPath | None
    drop_frames: str | Iterable[int]
    drop_packets: str | Iterable[int]
    reduce: float | str | None
    policy: str
    model: StrPath | None
    profile: str | None
    delay: str | None
    jitter: str | None
    link_rate: int | str | None
    link_trace: StrPath | None
    queue: int | None
    pacing: float | str | None
    deadline: str | None
    retransmit: int | None
    feedback_loss: float | str | None
    fec: str | None
    keyframe_request: str | None
    receiver: str | None
    seed: int
    conceal: "str | Callable[[Damage], None]"
    mb_pattern: StrPath | None
    decoder: str
    fmo: str | None
    fmo_groups: int


def run(
    source: StrPath,
    *,
    output: StrPath | None = None,
    save_video: bool = False,
    report: bool = True,
    figures: StrPath | None = None,
    progress: Progress | None = None,
    **settings: Unpack[RunKeywords],
) -> RunResult:
    """Encode `source`, lose packets, decode, repair and score, like `avqa run`.

    Files are written only if `output` or `figures` names a folder. Bad input raises `AvqaError`,
    and each reason to doubt the result is issued as a `UserWarning`.

        >>> result = avqa.run("clip.mp4", loss="5%", seed=1)
        >>> result.scores["total"]["psnr_y"].mean
    """
    from avqa.experiment import run as running

    parsed = parse_settings("run", settings)
    reporter, monitor = ReportRequest.of(output, report, figures).reporter(), Monitor(progress)
    result = running.run(source, output, parsed, monitor, save_video=save_video, reporter=reporter)
    issue_warnings(result.warnings)
    return result


def score(
    reference: StrPath,
    video: StrPath,
    *,
    output: StrPath | None = None,
    vqmt: StrPath | None = None,
    report: bool = True,
    figures: StrPath | None = None,
    progress: Progress | None = None,
    **settings: Unpack[ScoreKeywords],
) -> ScoreResult:
    """Align `video` with `reference` and score it, like `avqa score`. Otherwise like `run`."""
    from avqa.experiment import score as scoring

    parsed = parse_settings("score", settings)
    reporter, monitor = ReportRequest.of(output, report, figures).reporter(), Monitor(progress)
    result = scoring.score(reference, video, output, parsed, monitor, vqmt=vqmt, reporter=reporter)
    issue_warnings(result.warnings)
    return result


def sweep(
    study: StrPath | Mapping[str, Any],
    output: StrPath,
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    timeout: float = Resources.timeout_s,
    report: bool = True,
    figures: StrPath | None = None,
    progress: Progress | None = None,
) -> SweepResult:
    """Run a study into the folder `output`, or finish it there, like `avqa sweep`.

    `study` is a TOML file, or a mapping with the same keys. A failed trial raises nothing: it is
    in `failures`, and draws a `UserWarning`.

        >>> result = avqa.sweep({"clips": ["a.y4m"], "loss": ["1%", "5%"], "seeds": 20}, "out")
        >>> result.summary["psnr_y_mean"]
    """
    from avqa.features.study import sweep as sweeping

    resources, monitor = Resources(jobs, scheduler, timeout), Monitor(progress)
    plan, request = make_plan(read_study(study), monitor), ReportRequest.of(output, report, figures)
    result = sweeping.sweep(plan, Path(output), resources, monitor, request)
    failed = [f"{plural(len(f['seeds']), 'trial')} failed: {f['error']}" for f in result.failures]
    issue_warnings(result.warnings + failed[:10])
    return result
