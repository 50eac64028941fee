"""`avqa diagnose`."""

import sys
from typing import Annotated, Any

import typer

from avqa.cli.console import opened
from avqa.cli.options import Csv, Figures, Folder, Json, NoReport, takes_settings
from avqa.cli.summary import print_files, print_json, print_rows
from avqa.features.diagnose.wording import diagnosis_verdict
from avqa.report.request import ReportRequest
from avqa.report.wording import video_text
from avqa.settings import values
from avqa.settings.groups import Settings
from avqa.settings.parsing import parsed

_MOST_ROWS = 12


def _constant(metavar: str, help: str, default: object) -> Any:
    return typer.Option(metavar=metavar, help=f"For paper: {help}.  [default: {default}]")


@takes_settings
def diagnose(
    video: Annotated[str, typer.Argument(metavar="VIDEO", help="The received video.")],
    *,
    output: Folder = None,
    fail_on: Annotated[
        str | None,
        typer.Option(metavar="KINDS", help="Exit 1 on finding transmission, compression or both."),
    ] = None,
    method: Annotated[
        str, typer.Option(metavar="model|paper", help="Our fitted model, or Min et al.'s method.")
    ] = "model",
    reading: Annotated[str | None, _constant("printed|swapped", "equation 2", "printed")] = None,
    block: Annotated[str | None, _constant("N", "a block's side, I and J", 16)] = None,
    alpha: Annotated[str | None, _constant("N", "lines on each side of an edge", 2)] = None,
    weight: Annotated[str | None, _constant("X", "w", 4)] = None,
    partitions: Annotated[str | None, _constant("KxL", "across and down", "4x4")] = None,
    t1: Annotated[str | None, _constant("X", "the threshold for transmission", 100)] = None,
    t2: Annotated[str | None, _constant("X", "the threshold for compression", 15)] = None,
    no_report: NoReport = False,
    figures: Figures = None,
    as_csv: Csv = False,
    as_json: Json = False,
    settings: Settings,
) -> int:
    """Tell compression from transmission damage, without a reference."""
    from avqa.features.diagnose.choice import CONSTANTS, choose_method
    from avqa.features.diagnose.command import diagnose
    from avqa.results.tables import write_rows

    fatal = parsed("fail_on", fail_on, values.several("transmission", "compression")) or ()
    texts = zip(CONSTANTS, (reading, block, alpha, weight, partitions, t1, t2), strict=True)
    chosen = choose_method(method, dict(texts))
    request = ReportRequest.of(output, not no_report, figures)
    with opened(settings) as inputs:
        found, files = diagnose(video, output, chosen, request, settings, inputs)
    if as_json:
        print_json(found.document)
    elif as_csv:
        write_rows(sys.stdout, found.columns)
    else:
        _show(found.document)
        print_files(files)
    return int(any(kind in fatal for kind in found.findings))


def _show(document: dict[str, Any]) -> None:
    counts = ", ".join(f"{count:,} {label}" for label, count in document["counts"].items())
    print_rows([("Video", video_text(document["video"])), ("Frames", counts)])
    layout = (
        "{start_s:8.2f} to {end_s:.2f} s  {label}, frames {first}-{last}, {confidence:.0%} sure"
    )
    damaged = [each for each in document["stretches"] if each["label"] != "none"]
    print_rows(
        ("" if index else "Damage", layout.format_map(each).lstrip())
        for index, each in enumerate(damaged[:_MOST_ROWS])
    )
    if len(damaged) > _MOST_ROWS:
        print_rows([("", f"and {len(damaged) - _MOST_ROWS:,} more stretches")])
    print_rows([("Verdict", f"{document['verdict']}. {diagnosis_verdict(document)}")])
