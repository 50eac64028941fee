"""The flags that commands share, made from the table of settings."""

import inspect
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer

from avqa.errors import AvqaError
from avqa.settings import values
from avqa.settings.commands import COMMAND_SETTINGS
from avqa.settings.groups import DEFAULTS, SPECS
from avqa.settings.parsing import parse_settings
from avqa.settings.spec import flag

Json = Annotated[bool, typer.Option("--json", help="Print one JSON document instead of a table.")]
Csv = Annotated[bool, typer.Option("--csv", help="Print only the rows, as CSV.")]
Source = Annotated[str, typer.Argument(metavar="SOURCE", help="A video file.")]
CodedStream = Annotated[
    str, typer.Argument(metavar="STREAM", help="Coded video: bare, in a container or captured.")
]
Folder = Annotated[
    Path | None, typer.Option("-o", "--output", metavar="DIR", help="Folder for the result files.")
]
SaveVideo = Annotated[bool, typer.Option("--save-video", help="Write repaired.y4m.")]
NoReport = Annotated[bool, typer.Option("--no-report", help="Leave report.html out.")]
Figures = Annotated[
    Path | None, typer.Option(metavar="DIR", help="Write the report's plots as PDF and SVG.")
]
Require = Annotated[
    list[str] | None,
    typer.Option(metavar="CONDITION", help="Exit 1 unless, say, 'psnr_y.mean>=35'; repeatable."),
]
Junit = Annotated[Path | None, typer.Option(metavar="FILE", help="Write JUnit XML.")]
PictureFile = Annotated[
    Path,
    typer.Option("-o", "--output", metavar="OUT", help=".y4m, .yuv, or lossless .mkv or .mp4."),
]
StreamFile = Annotated[
    Path,
    typer.Option(
        "-o",
        "--output",
        metavar="OUT",
        help=".264, .265, .ivf, .ts, .mkv, .webm or .mp4; for drop also .pcap.",
    ),
]
StudyFile = Annotated[
    str, typer.Argument(metavar="STUDY", help="A TOML file: clips, seeds, settings.")
]
StudyFolder = Annotated[
    Path | None,
    typer.Option("-o", "--output", metavar="DIR", help="Keeps the trials; a sweep resumes there."),
]
Jobs = Annotated[
    int | None, typer.Option(metavar="N", help="Worker processes.  [default: the usable cores]")
]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on this dask.distributed cluster.")
]
Timeout = Annotated[
    float, typer.Option(metavar="SECONDS", help="A trial without progress for so long has hung.")
]


def takes_settings(command: Callable[..., int | None]) -> Callable[..., int | None]:
    """Replace the command's `settings` parameter with a flag for each setting that it has.

    A parameter `given` gets the names of those that were typed.
    """
    names, declared = COMMAND_SETTINGS[command.__name__], inspect.signature(command).parameters

    @wraps(command)
    def parse_and_call(**arguments: Any) -> int | None:
        given = {name: arguments.pop(name) for name in names}
        if "given" in declared:
            arguments["given"] = frozenset(name for name in names if given[name] is not None)
        settings = parse_settings(command.__name__, given)
        if arguments.get("as_csv") and arguments["as_json"]:
            raise AvqaError("--csv and --json contradict each other; give one")
        return command(**arguments, settings=settings)

    own = [p for p in declared.values() if p.name not in ("settings", "given")]
    parameters = [*own, *map(_parameter, names)]
    parse_and_call.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    parse_and_call.__annotations__ = {p.name: p.annotation for p in parameters}
    return parse_and_call


def _parameter(name: str) -> inspect.Parameter:
    spec, default = SPECS[name], DEFAULTS[name]
    is_switch = spec.parse is values.switch
    shown = ",".join(default) if isinstance(default, tuple) else default
    help = spec.help if shown in (None, "") or is_switch else f"{spec.help}  [default: {shown}]"
    option = typer.Option(
        flag(name),
        metavar=spec.metavar or None,
        help=help,
    )
    annotation = Annotated[bool | None, option] if is_switch else Annotated[str | None, option]
    kind = inspect.Parameter.KEYWORD_ONLY
    return inspect.Parameter(name, kind, default=None, annotation=annotation)
