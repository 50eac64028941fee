"""What is to be drawn. matplotlib is slow to import, so nothing here does that before it must."""

from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, Self

from avqa.errors import AvqaError
from avqa.support.files import StrPath

if TYPE_CHECKING:
    from avqa.results.folder import ResultFolder
    from avqa.results.page_details import PageDetails, Reporter
    from avqa.results.types import ScoreResult


class ReportRequest(NamedTuple):
    page: bool
    figures: Path | None
    """The folder for the plots as files."""

    @classmethod
    def of(cls, output: StrPath | None, report: bool, figures: StrPath | None) -> Self:
        """From a command's arguments. A page needs an `output` folder."""
        folder = None if figures is None else Path(figures)
        if folder and not next(p for p in (folder, *folder.parents) if p.exists()).is_dir():
            raise AvqaError(f"--figures {folder}: a file is in the way of that folder")
        return cls(report and output is not None, folder)

    @property
    def is_empty(self) -> bool:
        return not (self.page or self.figures)

    def page_in(self, folder: "ResultFolder") -> Path | None:
        """Where to write the page, if one is wanted."""
        from avqa.results.folder import REPORT

        return folder.add(REPORT) if self.page else None

    def reporter(self) -> "Reporter | None":
        """For `run` and `score`."""
        from avqa.report.figures import load_matplotlib
        from avqa.results.page_details import Reporter

        def report(result: "ScoreResult", more: "PageDetails", to: "ResultFolder") -> list[Path]:
            from avqa.report.result_page import write_result

            return write_result(result, more, self.page_in(to), self.figures)

        steps = load_matplotlib, lambda: import_module("avqa.report.result_page")
        return None if self.is_empty else Reporter(report, steps)


NO_REPORT = ReportRequest(False, None)
