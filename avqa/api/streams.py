"""`diagnose`, `importance` and `inspect`, which look at one video or stream."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Literal, Unpack

from avqa.api.documented import Documented
from avqa.api.keywords import ImportanceKeywords, InputKeywords, InspectKeywords
from avqa.api.shown import MOST_ROWS, Columns, Display, as_text, first_rows
from avqa.features.diagnose.wording import diagnosis_verdict
from avqa.features.importance.wording import importance_table, importance_verdict
from avqa.inputs.opening import open_inputs
from avqa.report.request import ReportRequest
from avqa.report.wording import show_number, video_text
from avqa.results.document import Document
from avqa.results.tables import columns_of, joined, rows_of
from avqa.settings import values
from avqa.settings.parsing import parse_settings, parsed
from avqa.support.files import StrPath
from avqa.support.monitor import Monitor, Progress, issue_warnings, plural

if TYPE_CHECKING:
    from avqa.experiment.inspect import Inspection
    from avqa.features.diagnose.result import Diagnosis
    from avqa.features.importance.command import PacketCosts


class DiagnoseResult(Documented):
    """The outcome of `avqa.diagnose`."""

    def __init__(self, found: "Diagnosis", files: Sequence[Path]) -> None:
        super().__init__(found.document, files)
        self._columns, self._judgement = as_text(found.columns), found.judgement
        self.verdict: str = found.document["verdict"]
        """none, compression or transmission."""
        self.findings: list[str] = found.findings
        """Each kind of damage that was found."""

    @property
    def table(self) -> Columns:
        """The columns of frames.csv."""
        return self._columns

    def _headline(self) -> str:
        return diagnosis_verdict(self._document)

    def _display(self) -> Display:
        from avqa.features.diagnose.page import timeline_plot

        stretches = first_rows(columns_of(self._document["stretches"]))
        return Display([stretches], [timeline_plot(self._judgement, self._document)])


class _Listed(Documented):
    """Its JSON has the table too, as `rows`."""

    _columns: Columns

    @property
    def table(self) -> Columns:
        """The columns that --csv prints."""
        return self._columns

    def to_dict(self) -> Document:
        """What the command prints with --json."""
        rows = rows_of(self._columns) if self._columns else ()
        return super().to_dict() | {
            "rows": [dict(zip(self._columns, row, strict=True)) for row in rows]
        }


class ImportanceResult(_Listed):
    """The outcome of `avqa.importance`."""

    def __init__(self, found: "PacketCosts", files: Sequence[Path]) -> None:
        super().__init__(found.document, files)
        self._columns, self._packets = as_text(joined(found.rows)), found.rows.packets

    def _headline(self) -> str:
        return importance_verdict(self._document)

    def _display(self) -> Display:
        from avqa.features.importance.page import importance_plots

        plots = importance_plots(self._packets, self._columns, self._document["source"]["fps"])
        return Display([importance_table(self._columns, MOST_ROWS + 1)], plots)


class InspectResult(_Listed):
    """The outcome of `avqa.inspect`."""

    def __init__(self, found: "Inspection") -> None:
        super().__init__(found.document)
        self._columns = as_text(found.rows or {})

    def _headline(self) -> str:
        facts = self._document
        told = [plural(len(facts["flows"]), "flow")] if "flows" in facts else []
        if stream := facts.get("stream"):
            frames, rate = plural(facts["frames"]["source"], "frame"), stream["bitrate"]
            told += [video_text(facts["source"]), f"{frames} of {stream['codec']}"]
            told.append(show_number("bitrate", rate))
        return f"{', '.join(told)}."

    def _display(self) -> Display:
        from avqa.report.dots import series_plot

        if not self._columns:
            return Display([], [])
        sizes = {name: column for name, column in self._columns.items() if name.endswith("bytes")}
        plot = series_plot("Sizes", next(iter(self._columns)).title(), "Bytes", sizes)
        return Display([first_rows(self._columns)], [plot])


def diagnose(
    video: StrPath,
    *,
    output: StrPath | None = None,
    method: Literal["model", "paper"] = "model",
    reading: Literal["printed", "swapped"] | None = None,
    block: int | None = None,
    alpha: int | None = None,
    weight: float | None = None,
    partitions: str | tuple[int, int] | None = None,
    t1: float | None = None,
    t2: float | None = None,
    report: bool = True,
    figures: StrPath | None = None,
    progress: Progress | None = None,
    **settings: Unpack[InputKeywords],
) -> DiagnoseResult:
    """Tell compression from transmission damage without a reference, like `avqa diagnose`.

    >>> "transmission" in avqa.diagnose("received.mp4").findings
    """
    from avqa.features.diagnose import command
    from avqa.features.diagnose.choice import CONSTANTS, choose_method

    given, request = parse_settings("diagnose", settings), ReportRequest.of(output, report, figures)
    constants = zip(CONSTANTS, (reading, block, alpha, weight, partitions, t1, t2), strict=True)
    chosen, folder = (
        choose_method(method, dict(constants)),
        None if output is None else Path(output),
    )
    with open_inputs(given.input, Monitor(progress)) as inputs:
        found = command.diagnose(os.fspath(video), folder, chosen, request, given, inputs)
    issue_warnings(inputs.monitor.warnings)
    return DiagnoseResult(*found)


def importance(
    stream: StrPath,
    *,
    output: StrPath | None = None,
    by: Literal["packet", "frame"] = "packet",
    measure: bool = False,
    fit: StrPath | None = None,
    report: bool = True,
    figures: StrPath | None = None,
    progress: Progress | None = None,
    **settings: Unpack[ImportanceKeywords],
) -> ImportanceResult:
    """Predict or measure what the loss of each packet costs, like `avqa importance`.

    >>> avqa.importance("sent.264").table["predicted_vqm"]
    """
    from avqa.features.importance import command

    given, request = (
        parse_settings("importance", settings),
        ReportRequest.of(output, report, figures),
    )
    question = command.Question.of(by, measure, fit, given)
    folder = None if output is None else Path(output)
    with open_inputs(given.input, Monitor(progress)) as inputs:
        found = command.importance(os.fspath(stream), folder, question, request, given, inputs)
    issue_warnings(inputs.monitor.warnings)
    return ImportanceResult(*found)


def inspect(
    stream: StrPath,
    *,
    list: Literal["pictures", "units", "packets"] | None = "pictures",
    progress: Progress | None = None,
    **settings: Unpack[InspectKeywords],
) -> InspectResult:
    """Describe a coded stream or a capture, like `avqa inspect`.

    `list` chooses the rows of its table. For a capture without video, give "packets" or None.

        >>> avqa.inspect("call.pcap", list=None).to_dict()["flows"]
    """
    from avqa.experiment import inspect as inspecting

    given = parse_settings("inspect", settings)
    listing = parsed("list", list, values.choice("pictures", "units", "packets"))
    with open_inputs(given.input, Monitor(progress)) as inputs:
        found = inspecting.inspect(stream, listing, given, inputs)
    issue_warnings(inputs.monitor.warnings)
    return InspectResult(found)
