"""`avqa inspect`."""

import sys
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

import typer

from avqa.cli.console import opened
from avqa.cli.options import CodedStream, Csv, Json, takes_settings
from avqa.cli.summary import print_json_rows, show_stage
from avqa.settings.groups import Settings

if TYPE_CHECKING:
    from avqa.results.tables import Columns


class Listing(StrEnum):
    PICTURES = "pictures"
    UNITS = "units"
    PACKETS = "packets"


@takes_settings
def inspect(
    stream: CodedStream,
    *,
    listing: Annotated[
        Listing | None, typer.Option("--list", help="Add a row per picture, NAL unit or packet.")
    ] = None,
    as_csv: Csv = False,
    as_json: Json = False,
    settings: Settings,
) -> None:
    """Describe a coded stream or a capture."""
    from avqa.experiment.inspect import inspect
    from avqa.results.tables import write_rows

    listing = listing or (Listing.PICTURES if as_csv else None)
    with opened(settings) as inputs:
        found = inspect(stream, listing, settings, inputs)
    if found.rows is None:
        show_stage(found.document, as_json=as_json)
    elif as_csv:
        write_rows(sys.stdout, found.rows)
    elif as_json:
        print_json_rows(found.document, found.rows)
    else:
        show_stage(found.document, as_json=False)
        _print_table(found.rows)


def _print_table(columns: "Columns") -> None:
    from avqa.results.tables import rows_of

    widths = [
        max(len(name), column.itemsize if column.dtype.kind == "S" else len(f"{column.max()}"), 9)
        for name, column in columns.items()
    ]
    layout = " ".join(f"{{:>{width}}}" for width in widths)
    print("\n" + layout.format(*columns))
    for row in rows_of(columns):
        print(layout.format(*row))
