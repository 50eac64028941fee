"""`avqa score`."""

from typing import Annotated

import typer

from avqa.cli.console import monitored
from avqa.cli.options import Figures, Folder, Json, Junit, NoReport, Require, takes_settings
from avqa.cli.summary import show_result
from avqa.report.request import ReportRequest
from avqa.settings.groups import Settings


@takes_settings
def score(
    reference: Annotated[str, typer.Argument(metavar="REFERENCE", help="The source.")],
    video: Annotated[str, typer.Argument(metavar="VIDEO", help="What became of it.")],
    *,
    output: Folder = None,
    vqmt: Annotated[
        str | None, typer.Option(metavar="PREFIX", help="Write VQMT's PREFIX_psnr.csv and so on.")
    ] = None,
    require: Require = None,
    junit: Junit = None,
    no_report: NoReport = False,
    figures: Figures = None,
    as_json: Json = False,
    settings: Settings,
) -> int:
    """Align any video with its reference, and score it."""
    from avqa.experiment.score import score
    from avqa.results.requirements import Gate

    gate = Gate.of(require, junit, "score", settings)
    reporter = ReportRequest.of(output, not no_report, figures).reporter()
    with monitored() as monitor:
        result = score(
            reference, video, output, settings, monitor, vqmt=vqmt, reporter=reporter, gate=gate
        )
    show_result(result, as_json=as_json)
    return int(not result.passed)
