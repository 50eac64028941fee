"""`avqa tune`."""

from typing import Annotated, Any

import typer

from avqa.cli.console import opened
from avqa.cli.options import Json, Source, takes_settings
from avqa.cli.summary import print_json, print_rows, print_table
from avqa.features.tune.wording import candidate_table, gain_text
from avqa.settings.groups import Settings


@takes_settings
def tune(
    source: Source,
    *,
    trials: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            min=0,
            help="Real trials of each finalist; 0 only predicts.  [default: 30 to 240]",
        ),
    ] = None,
    as_json: Json = False,
    settings: Settings,
    given: frozenset[str],
) -> None:
    """Find the encoding that looks best at a loss rate and a bit rate.

    --bitrate is the rate on the wire, and --transport is rtp by default.
    What you give of --gop, --bframes, --slices, --intra-refresh, --temporal-layers,
    --mode-choice and --encoder-params is kept, and the rest is searched.
    With --delay and --deadline, so are --retransmit and --fec.
    """
    from avqa.features.tune.search import tune

    with opened(settings) as inputs:
        document = tune(source, trials, given, settings, inputs)
    (print_json if as_json else _show)(document)


def _show(document: dict[str, Any]) -> None:
    print_table(candidate_table(document))
    how = "conceals by copying, and the trials by --conceal"
    if document["predicted_by"] == "trials":
        how = "is the mean of other trials here"
    print(f"Pooled luma PSNR in dB. The model {how}.\n")
    own = (
        document["encoder"]["name"],
        " ".join(f"{k}={v}" for k, v in document["encoder"]["parameters"].items()),
    )
    if "x264_params" in document:
        own = "x264", f"{document['x264_params']} (preset {document['settings']['preset']})"
    print_rows([("Gain", gain_text(document)), ("avqa run", document["flags"]), own])
