"""`avqa stamp`, `encode`, `drop`, `decode` and `repair`: one stage each, between files."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any

import typer

from avqa.cli.console import monitored
from avqa.cli.options import CodedStream, Json, PictureFile, Source, StreamFile, takes_settings
from avqa.cli.summary import show_stage
from avqa.settings.groups import Settings

if TYPE_CHECKING:
    from avqa.inputs.opening import Workspace


@takes_settings
def stamp(
    source: Source, *, output: PictureFile, as_json: Json = False, settings: Settings
) -> None:
    """Add frame-number stamps, for any encoder, network and decoder."""
    from avqa.experiment import stages

    _perform(lambda space: stages.stamp(space, source, output), settings, as_json)


@takes_settings
def encode(
    source: Source, *, output: StreamFile, as_json: Json = False, settings: Settings
) -> None:
    """Encode, and nothing else."""
    from avqa.experiment import stages

    _perform(lambda space: stages.encode(space, source, output), settings, as_json)


@takes_settings
def drop(
    stream: CodedStream, *, output: StreamFile, as_json: Json = False, settings: Settings
) -> None:
    """Lose packets of a coded stream."""
    from avqa.experiment import stages

    _perform(lambda space: stages.drop(space, stream, output), settings, as_json)


@takes_settings
def decode(
    stream: CodedStream, *, output: PictureFile, as_json: Json = False, settings: Settings
) -> None:
    """Decode with concealment, without restoring missing frames."""
    from avqa.experiment import stages

    _perform(lambda space: stages.decode(space, stream, output), settings, as_json)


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

    _perform(lambda space: stages.repair(space, video, reference, output), settings, as_json)


def _perform(
    stage: Callable[["Workspace"], dict[str, Any]], settings: Settings, as_json: bool
) -> None:
    from avqa.inputs.opening import workspace

    with monitored() as monitor, workspace(settings, monitor) as space:
        document = stage(space)
    show_stage(document, as_json=as_json)
