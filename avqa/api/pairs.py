"""`run` and `score`."""

from collections.abc import Iterable
from typing import Unpack

from avqa.api.keywords import RunKeywords, ScoreKeywords
from avqa.api.shown import Columns, Display, Shown, as_text
from avqa.inputs.arrays import Frames, as_files
from avqa.report.request import ReportRequest
from avqa.report.wording import fact_rows, requirement_rows, score_table
from avqa.results import types
from avqa.results.requirements import Gate
from avqa.results.tables import frame_columns
from avqa.settings.parsing import parse_settings
from avqa.support.files import StrPath
from avqa.support.monitor import Monitor, Progress, issue_warnings


class ScoreResult(Shown, types.ScoreResult):
    """The outcome of `avqa.score`. docs/results.md describes every field."""

    @property
    def table(self) -> Columns:
        """Each frame's status and scores, named as in frames.csv."""
        return as_text(frame_columns(self))

    def _headline(self) -> str:
        from avqa.report.result_page import verdict

        return verdict(self) + " A requirement FAILED." * (not self.passed)

    def _display(self) -> Display:
        from avqa.report.timeline import quality_plot

        document = self.to_dict()
        facts = [("", ""), *requirement_rows(document), *fact_rows(document)]
        return Display([score_table(self), facts], [quality_plot(self)])


class RunResult(ScoreResult, types.RunResult):
    """The outcome of `avqa.run`."""


def run(
    source: StrPath | Frames,
    *,
    output: StrPath | None = None,
    save_video: bool = False,
    require: str | Iterable[str] | None = None,
    junit: StrPath | None = None,
    report: bool = True,
    figures: StrPath | None = None,
    progress: Progress | None = None,
    **settings: Unpack[RunKeywords],
) -> RunResult:
    """Encode `source`, lose packets, decode, repair and score, like `avqa run`.

    `source` is a file, or frames in arrays of the layout `pix_fmt`: (rows, columns, 3) for "rgb24"
    and "bgr24", (rows, columns) for "gray", and (rows * 3 / 2, columns) for "yuv420p".
    Files are written only if `output` or `figures` names a folder. Bad input raises `AvqaError`,
    and each reason to doubt the result is issued as a `UserWarning`.

        >>> result = avqa.run("clip.mp4", loss="5%", seed=1)
        >>> result.scores["total"]["psnr_y"].mean
    """
    from avqa.experiment import run as running

    parsed, monitor = parse_settings("run", settings), Monitor(progress)
    gate = Gate.of(require, junit, "run", parsed)
    reporter = ReportRequest.of(output, report, figures).reporter()
    with as_files({"source": source}, parsed.input) as ((name,), locations):
        result = running.run(
            name,
            output,
            parsed,
            monitor,
            save_video=save_video,
            reporter=reporter,
            gate=gate,
            locations=locations,
        )
    issue_warnings(result.warnings)
    return RunResult(**vars(result))


def score(
    reference: StrPath | Frames,
    video: StrPath | Frames,
    *,
    output: StrPath | None = None,
    vqmt: StrPath | None = None,
    require: str | Iterable[str] | None = None,
    junit: StrPath | None = None,
    report: bool = True,
    figures: StrPath | None = None,
    progress: Progress | None = None,
    **settings: Unpack[ScoreKeywords],
) -> ScoreResult:
    """Align `video` with `reference` and score it, like `avqa score`. Otherwise like `run`."""
    from avqa.experiment import score as scoring

    parsed, monitor = parse_settings("score", settings), Monitor(progress)
    gate = Gate.of(require, junit, "score", parsed)
    reporter = ReportRequest.of(output, report, figures).reporter()
    with as_files({"reference": reference, "video": video}, parsed.input) as (names, locations):
        result = scoring.score(
            names[0],
            names[1],
            output,
            parsed,
            monitor,
            vqmt=vqmt,
            reporter=reporter,
            gate=gate,
            locations=locations,
        )
    issue_warnings(result.warnings)
    return ScoreResult(**vars(result))
