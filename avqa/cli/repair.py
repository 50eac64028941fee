"""`avqa repair`."""

from typing import Annotated

import typer

from avqa.cli.console import opened
from avqa.cli.options import Json, PictureFile, takes_settings
from avqa.cli.summary import show_stage
from avqa.settings.groups import Settings


@takes_settings
def repair(
    video: Annotated[str, typer.Argument(metavar="VIDEO", help="The video that lacks frames.")],
    *,
    output: PictureFile,
    reference: Annotated[
        str | None, typer.Option(metavar="SOURCE", help="The source; or give --frames N.")
    ] = None,
    as_json: Json = False,
    settings: Settings,
) -> None:
    """Restore the frame count, and list the missing frames."""
    from avqa.experiment import stages

    with opened(settings) as inputs:
        document = stages.repair(video, reference, output, settings, inputs)
    show_stage(document, as_json=as_json)
