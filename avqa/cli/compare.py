"""`avqa compare`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from avqa.cli.console import monitored
from avqa.cli.options import Json
from avqa.cli.summary import print_json, print_table
from avqa.report.wording import printable
from avqa.support.monitor import plural

if TYPE_CHECKING:
    from avqa.features.study.compare import Comparison

_MOST_ROWS = 200


def compare(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The folder of a sweep.")],
    *,
    by: Annotated[
        str | None,
        typer.Option(metavar="AXIS", help="Such as gop or variant.  [default: as the sweep chose]"),
    ] = None,
    against: Annotated[
        str | None, typer.Option(metavar="VALUE", help="The value to beat.  [default: the first]")
    ] = None,
    measure: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="What verdicts go by.  [default: the first score]"),
    ] = None,
    as_json: Json = False,
) -> None:
    """Say which value of a sweep's setting is better, seed by seed."""
    from avqa.features.study.answers import compare_folder

    with monitored() as monitor:
        found = compare_folder(folder, by, against, measure, monitor)
    if as_json:
        print_json(found.to_dict(monitor))
    else:
        show_comparison(found, _MOST_ROWS)


def show_comparison(found: "Comparison", most: int) -> None:
    from avqa.features.study.wording import comparison_tables

    for title, rows, more in comparison_tables(found, most, "+/-"):
        print(f"{printable(title)}:")
        print_table(rows, ends_in_words=True)
        print(f"and {plural(more, 'more row')}, which `avqa compare --json` has\n" * bool(more))
    sample = ", and for all clips over the clips" * bool(found.over_clips)
    print(f"Differences with their 95% confidence intervals over the seeds{sample}.")
