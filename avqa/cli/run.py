"""`avqa run`."""

from avqa.cli.console import monitored
from avqa.cli.options import (
    Figures,
    Folder,
    Json,
    Junit,
    NoReport,
    Require,
    SaveVideo,
    Source,
    takes_settings,
)
from avqa.cli.summary import show_result
from avqa.report.request import ReportRequest
from avqa.settings.groups import Settings


@takes_settings
def run(
    source: Source,
    *,
    output: Folder = None,
    save_video: SaveVideo = False,
    require: Require = None,
    junit: Junit = None,
    no_report: NoReport = False,
    figures: Figures = None,
    as_json: Json = False,
    settings: Settings,
) -> int:
    """Encode a clip, lose packets, decode, repair and score."""
    from avqa.experiment.run import run
    from avqa.results.requirements import Gate

    gate = Gate.of(require, junit, "run", settings)
    reporter = ReportRequest.of(output, not no_report, figures).reporter()
    with monitored() as monitor:
        result = run(
            source, output, settings, monitor, save_video=save_video, reporter=reporter, gate=gate
        )
    show_result(result, as_json=as_json)
    return int(not result.passed)
