"""`avqa decode`."""

from avqa.cli.console import opened
from avqa.cli.options import CodedStream, Json, PictureFile, takes_settings
from avqa.cli.summary import show_stage
from avqa.settings.groups import Settings


@takes_settings
def decode(
    stream: CodedStream, *, output: PictureFile, as_json: Json = False, settings: Settings
) -> None:
    """Decode with concealment, without restoring missing frames."""
    from avqa.experiment import stages

    with opened(settings) as inputs:
        document = stages.decode(stream, output, settings, inputs)
    show_stage(document, as_json=as_json)
