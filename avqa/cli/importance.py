"""`avqa importance`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from avqa.cli.console import opened
from avqa.cli.options import CodedStream, Csv, Figures, Folder, Json, NoReport, takes_settings
from avqa.cli.summary import print_files, print_json_rows, print_rows, print_table
from avqa.features.importance.wording import importance_table, importance_verdict
from avqa.report.request import ReportRequest
from avqa.settings.groups import Settings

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
    from avqa.features.importance.command import Question, importance
    from avqa.results.tables import write_rows

    question = Question.of(by, measure, fit, settings)
    request = ReportRequest.of(output, not no_report, figures)
    with opened(settings) as inputs:
        found, files = importance(stream, output, question, request, settings, inputs)
    if as_json:
        print_json_rows(found.document, found.rows)
    elif as_csv:
        write_rows(sys.stdout, found.rows)
    else:
        print_table(importance_table(found.digest.costliest, _MOST_ROWS))
        print(
            f"The costliest {question.by}s. --csv, --json and -o give them all, "
            "with their features.\n"
        )
        print(importance_verdict(found.document))
        if done := found.document.get("fit"):
            text = "{file}: {terms} terms, which explain {explained:.0%} when cross-validated"
            print_rows([("Fitted", text.format_map(done))])
        print_files(files)
