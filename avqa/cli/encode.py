"""`avqa encode`."""

from avqa.cli.console import opened
from avqa.cli.options import Json, Source, StreamFile, takes_settings
from avqa.cli.summary import show_stage
from avqa.settings.groups import Settings


@takes_settings
def encode(
    source: Source, *, output: StreamFile, as_json: Json = False, settings: Settings
) -> None:
    """Encode, and nothing else."""
    from avqa.experiment import stages

    with opened(settings) as inputs:
        document = stages.encode(source, output, settings, inputs)
    show_stage(document, as_json=as_json)
