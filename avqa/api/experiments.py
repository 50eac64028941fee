"""`tune` and `depth`."""

import os
from pathlib import Path
from typing import Any, Literal, Unpack

import numpy as np

from avqa.api.documented import Documented
from avqa.api.keywords import DepthKeywords, TuneKeywords
from avqa.api.pairs import RunResult
from avqa.api.shown import Columns, Display
from avqa.features.tune.wording import candidate_table, gain_text
from avqa.inputs.opening import open_inputs
from avqa.report.request import ReportRequest
from avqa.report.wording import score_table
from avqa.results.document import Document
from avqa.results.folder import RESULT
from avqa.results.tables import columns_of
from avqa.settings.parsing import parse_settings
from avqa.support.files import StrPath
from avqa.support.monitor import Monitor, Progress, issue_warnings


class TuneResult(Documented):
    """The outcome of `avqa.tune`."""

    def __init__(self, document: Document) -> None:
        super().__init__(document)
        self.settings: dict[str, Any] = document["settings"]
        """The winner, as keywords of `avqa.run`."""
        self.gain: dict[str, Any] = document["gain"]
        """`predicted_db`, and after trials `db`, `ci_low`, `ci_high` and `is_shown`."""

    @property
    def table(self) -> Columns:
        """Each candidate's settings, rate and scores."""
        return columns_of(self._document["candidates"])

    def _headline(self) -> str:
        return f"Gain: {gain_text(self._document)}. The flags are {self._document['flags']}"

    def _display(self) -> Display:
        from avqa.report.dots import dots_plot

        rows, scores = candidate_table(self._document), np.sort(self.table["predicted_psnr_y"])
        heads = rows[0][: rows[0].index("wire rate")]
        varied = [k for k in range(len(heads)) if len({row[k] for row in rows[1:]}) > 1]
        labels = (
            ", ".join(f"{heads[k]} {row[k]}".strip() for k in varied[::-1] if row[k].strip("-"))
            for row in rows[1:]
        )
        lines = [(label, [score]) for label, score in zip(labels, scores[::-1], strict=True)]
        return Display([rows], [dots_plot("The candidates", "Predicted PSNR Y (dB)", lines)])


class DepthResult(Documented):
    """The outcome of `avqa.depth`."""

    def __init__(
        self, document: Document, texture: RunResult, depth: RunResult, folder: Path
    ) -> None:
        super().__init__(document, [folder / RESULT, *texture.files, *depth.files])
        self.texture, self.depth = texture, depth

    @property
    def table(self) -> Columns:
        """The tables of `texture` and `depth`, with those names before their columns."""
        parts = {"texture": self.texture.table, "depth": self.depth.table}
        return {"frame": parts["depth"]["frame"]} | {
            f"{stream}_{name}": column
            for stream, table in parts.items()
            for name, column in table.items()
            if name != "frame"
        }

    def _headline(self) -> str:
        return f"Texture: {self.texture._headline()} Depth: {self.depth._headline()}"

    def _display(self) -> Display:
        from avqa.report.timeline import quality_plot

        both = {"Texture": self.texture, "Depth": self.depth}
        tables = {name: score_table(result) for name, result in both.items()}
        return Display(
            [[[name, *heads[1:]], *rows] for name, (heads, *rows) in tables.items()],
            [quality_plot(result)._replace(title=name) for name, result in both.items()],
        )


def tune(
    source: StrPath,
    *,
    trials: int | None = None,
    progress: Progress | None = None,
    **settings: Unpack[TuneKeywords],
) -> TuneResult:
    """Find the encoding that looks best at a `loss` and a `bitrate`, like `avqa tune`.

    >>> best = avqa.tune("clip.mp4", loss="5%", bitrate="500k", frames=90)
    >>> avqa.run("clip.mp4", **best.settings)
    """
    from avqa.features.tune import search

    given = parse_settings("tune", settings)
    pinned = [name for name, value in settings.items() if value is not None]
    with open_inputs(given.input, Monitor(progress)) as inputs:
        inputs.monitor.repeat(given.notes, ())
        document = search.tune(os.fspath(source), trials, pinned, given, inputs)
    issue_warnings(inputs.monitor.warnings)
    return TuneResult(document)


def depth(
    texture: StrPath,
    depth: StrPath,
    output: StrPath,
    *,
    scheme: Literal["aligned", "offset", "shared"] = "shared",
    conceal_intra: Literal["copy", "average", "median", "shared"] | None = None,
    block: Literal[16, 8] = 16,
    depth_qp: int = 38,
    lose_in: Literal["both", "texture", "depth"] = "both",
    save_video: bool = False,
    report: bool = True,
    progress: Progress | None = None,
    **settings: Unpack[DepthKeywords],
) -> DepthResult:
    """Code a video and its depth as two streams, and lose packets, like `avqa depth`.

    >>> avqa.depth("view.y4m", "depth.y4m", "out", loss="5%").texture.scores["total"]
    """
    from avqa.features.depth import command

    given, reporter = (
        parse_settings("depth", settings),
        ReportRequest.of(output, report, None).reporter(),
    )
    chosen = command.Scheme.of(scheme, conceal_intra, block, depth_qp, lose_in)
    names, folder = (os.fspath(texture), os.fspath(depth)), Path(output)
    with open_inputs(given.input, Monitor(progress)) as inputs:
        inputs.monitor.repeat(given.notes, ())
        document, (first, second) = command.depth(
            names, folder, chosen, given, inputs, save_video=save_video, reporter=reporter
        )
    issue_warnings(inputs.monitor.warnings)
    return DepthResult(document, RunResult(**vars(first)), RunResult(**vars(second)), folder)
