"""`avqa depth`."""

from pathlib import Path
from typing import Annotated

import typer

from avqa.cli.console import opened
from avqa.cli.options import Json, NoReport, SaveVideo, takes_settings
from avqa.cli.summary import print_json, print_rows, show_result
from avqa.report.request import ReportRequest
from avqa.report.wording import show_number
from avqa.settings.groups import Settings


@takes_settings
def depth(
    texture: Annotated[str, typer.Argument(metavar="TEXTURE", help="The video.")],
    depth: Annotated[str, typer.Argument(metavar="DEPTH", help="Its depth: grey, 8 to 16 bits.")],
    *,
    output: Annotated[Path, typer.Option("-o", "--output", metavar="DIR", help="For the results.")],
    scheme: Annotated[
        str, typer.Option(metavar="aligned|offset|shared", help="How the two are coded.")
    ] = "shared",
    conceal_intra: Annotated[
        str | None,
        typer.Option(metavar="copy|average|median|shared", help="For the texture's I frames."),
    ] = None,
    block: Annotated[str, typer.Option(metavar="16|8", help="The least shared block.")] = "16",
    depth_qp: Annotated[str, typer.Option(metavar="N", help="The depth's quantiser.")] = "38",
    lose_in: Annotated[
        str,
        typer.Option(metavar="both|texture|depth", help="With both, --drop-... is for texture."),
    ] = "both",
    save_video: SaveVideo = False,
    no_report: NoReport = False,
    as_json: Json = False,
    settings: Settings,
) -> None:
    """Code a video and its depth as two streams, and lose packets."""
    from avqa.features.depth import command as experiment

    chosen = experiment.Scheme.of(scheme, conceal_intra, block, depth_qp, lose_in)
    with opened(settings) as inputs:
        document, both = experiment.depth(
            (texture, depth),
            output,
            chosen,
            settings,
            inputs,
            save_video=save_video,
            reporter=ReportRequest.of(output, not no_report, None).reporter(),
        )
    if as_json:
        print_json(document)
        return
    for name, result in zip(experiment.STREAMS, both, strict=True):
        print(name.upper())
        show_result(result, as_json=False)
        print()
    shared = "; the shared vectors add {overhead:.2%}".format_map(document["shared"])
    print_rows(
        [
            (
                "Both streams",
                show_number("bitrate", document["bitrate"]) + shared * (chosen.scheme == "shared"),
            )
        ]
    )
