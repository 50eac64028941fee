"""`avqa run`."""

from avqa.cli.console import monitored
from avqa.cli.options import Figures, Folder, Json, NoReport, SaveVideo, Source, takes_settings
from avqa.cli.summary import show_result
from avqa.report.request import ReportRequest
from avqa.settings.groups import Settings


@takes_settings
def run(
    source: Source,
    *,
    output: Folder = None,
    save_video: SaveVideo = False,
    no_report: NoReport = False,
    figures: Figures = None,
    as_json: Json = False,
    settings: Settings,
) -> None:
    """Encode a clip, lose packets, decode, repair and score."""
    from avqa.experiment.run import run

    reporter = ReportRequest.of(output, not no_report, figures).reporter()
    with monitored() as monitor:
        result = run(source, output, settings, monitor, save_video=save_video, reporter=reporter)
    show_result(result, as_json=as_json)
