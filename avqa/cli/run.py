"""`avqa run`."""

from typing import Annotated

import typer

from avqa.cli.console import monitored
from avqa.cli.options import Folder, Json, Source, takes_settings
from avqa.cli.summary import show_result
from avqa.experiment.settings import Settings


@takes_settings
def run(
    source: Source,
    *,
    output: Folder = None,
    save_video: Annotated[bool, typer.Option("--save-video", help="Write repaired.y4m.")] = False,
    as_json: Json = False,
    settings: Settings,
) -> None:
    """Encode a clip, lose packets, decode, repair and score."""
    from avqa.experiment.run import run

    with monitored() as monitor:
        result = run(source, output, settings, monitor, save_video=save_video)
    show_result(result, as_json=as_json)
