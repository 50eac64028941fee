"""`avqa stamp`."""

from avqa.cli.console import opened
from avqa.cli.options import Json, PictureFile, Source, takes_settings
from avqa.cli.summary import show_stage
from avqa.settings.groups import Settings


@takes_settings
def stamp(
    source: Source, *, output: PictureFile, as_json: Json = False, settings: Settings
) -> None:
    """Add frame-number stamps, for any encoder, network and decoder."""
    from avqa.experiment import stages

    with opened(settings) as inputs:
        document = stages.stamp(source, output, settings, inputs)
    show_stage(document, as_json=as_json)
