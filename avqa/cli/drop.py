"""`avqa drop`."""

from avqa.cli.console import opened
from avqa.cli.options import CodedStream, Json, StreamFile, takes_settings
from avqa.cli.summary import show_stage
from avqa.settings.groups import Settings


@takes_settings
def drop(
    stream: CodedStream, *, output: StreamFile, as_json: Json = False, settings: Settings
) -> None:
    """Lose packets of a coded stream."""
    from avqa.experiment import stages

    with opened(settings) as inputs:
        document = stages.drop(stream, output, settings, inputs)
    show_stage(document, as_json=as_json)
