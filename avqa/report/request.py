"""What is to be drawn. matplotlib is slow to import, so nothing here does that before it must."""

from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, Self

from avqa.errors import AvqaError
from avqa.support.files import StrPath

if TYPE_CHECKING:
    from avqa.results.page_details import PageDetails, Reporter
    from avqa.results.tables import ResultFolder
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

    def reporter(self) -> "Reporter | None":
        """For `run` and `score`."""

        def report(
            result: "ScoreResult", shown: "PageDetails", folder: "ResultFolder"
        ) -> list[Path]:
            from avqa.report.result_page import write_result
            from avqa.results.tables import REPORT

            page = folder.add(REPORT) if self.page else None
            return write_result(result, shown, page, self.figures)

        return None if self == NOTHING else report


NOTHING = ReportRequest(False, None)
