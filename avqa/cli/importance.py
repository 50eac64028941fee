"""`avqa importance`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from avqa.cli.console import monitored
from avqa.cli.options import CodedStream, Csv, Figures, Folder, Json, NoReport, takes_settings
from avqa.cli.summary import print_files, print_json_rows, print_rows, print_table
from avqa.errors import AvqaError
from avqa.report.request import NOTHING, ReportRequest
from avqa.report.wording import importance_table, importance_verdict
from avqa.settings import values
from avqa.settings.groups import Settings, parsed

_MOST_ROWS = 15


@takes_settings
def importance(
    stream: CodedStream,
    *,
    output: Folder = None,
    by: Annotated[str, typer.Option(metavar="packet|frame", help="What a row is.")] = "packet",
    measure: Annotated[
        bool, typer.Option("--measure", help="Lose each in turn, and score the result.")
    ] = False,
    fit: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Measure, and save a fitted model as JSON.")
    ] = None,
    no_report: NoReport = False,
    figures: Figures = None,
    as_csv: Csv = False,
    as_json: Json = False,
    settings: Settings,
) -> None:
    """Predict or measure what the loss of each packet costs."""
    from avqa.features.importance.command import appraise
    from avqa.inputs.opening import workspace
    from avqa.results import tables as outputs
    from avqa.settings.command_line import repeating_command

    by = parsed("by", by, values.choice("packet", "frame"))
    if by == "frame" and settings.transport != "nal":
        raise AvqaError(
            f"--by frame has no packets, which contradicts --transport {settings.transport}"
        )
    request, inputs = ReportRequest.of(output, not no_report, figures), [stream, settings.model]
    with (
        monitored() as monitor,
        workspace(settings, monitor) as space,
        outputs.result_folder(output or space.scratch, [], inputs, "importance") as folder,
    ):
        found, files = appraise(space, stream, by=by, measured=measure, fitted=fit), []
        if request != NOTHING:
            from avqa.features.importance.page import write_importance

            command = repeating_command(
                "importance", [stream], settings, by=by, measure=bool(measure or fit)
            )
            page = folder.add(outputs.REPORT) if request.page else None
            files = write_importance(*found, command, page, request.figures)
        if output:
            outputs.write_csv(folder.add(outputs.IMPORTANCE), found.columns)
            files[:0] = folder.publish(found.document)
    if as_json:
        print_json_rows(found.document, found.columns)
    elif as_csv:
        outputs.write_rows(sys.stdout, found.columns)
    else:
        print_table(importance_table(found.columns, _MOST_ROWS))
        print(f"The costliest {by}s. --csv, --json and -o give them all, with their features.\n")
        print(importance_verdict(found.document))
        if done := found.document.get("fit"):
            text = "{file}: {terms} terms, which explain {explained:.0%} when cross-validated"
            print_rows([("Fitted", text.format_map(done))])
        print_files(files)
