"""`avqa score`."""

from typing import Annotated

import typer

from avqa.cli.console import monitored
from avqa.cli.options import Folder, Json, takes_settings
from avqa.cli.summary import show_result
from avqa.experiment.settings import Settings


@takes_settings
def score(
    reference: Annotated[str, typer.Argument(metavar="REFERENCE", help="The source.")],
    video: Annotated[str, typer.Argument(metavar="VIDEO", help="What became of it.")],
    *,
    output: Folder = None,
    as_json: Json = False,
    settings: Settings,
) -> None:
    """Align any video with its reference, and score it."""
    from avqa.experiment.score import score

    with monitored() as monitor:
        result = score(reference, video, output, settings, monitor)
    show_result(result, as_json=as_json)
