"""`avqa tune`."""

from typing import Annotated, Any

import typer

from avqa.cli.console import opened
from avqa.cli.options import Json, Source, takes_settings
from avqa.cli.summary import print_json, print_rows, print_table
from avqa.errors import AvqaError
from avqa.settings.groups import Settings

_REPAIRS = ("retransmit", "fec")


@takes_settings
def tune(
    source: Source,
    *,
    trials: Annotated[
        int, typer.Option(metavar="N", min=0, help="Real trials of each finalist; 0 only predicts.")
    ] = 30,
    as_json: Json = False,
    settings: Settings,
    given: frozenset[str],
) -> None:
    """Find the encoding that looks best at a loss rate and a bit rate.

    --bitrate is the rate on the wire, and --transport is rtp by default.
    What you give of --gop, --bframes, --slices, --intra-refresh
    and --encoder-params is kept, and the rest is searched.
    With --delay and --deadline, so are --retransmit and --fec.
    """
    from avqa.features.tune.search import tune

    if trials == 1:
        raise AvqaError("--trials 1 gives no confidence interval; give 0, or 2 or more")
    with opened(settings) as inputs:
        document = tune(source, trials, given, settings, inputs)
    (print_json if as_json else _show)(document)


def _show(document: dict[str, Any]) -> None:
    heads = [
        "",
        "gop",
        "refresh",
        "slices",
        "B",
        "params",
        *(name for name in _REPAIRS if name in document["default"]),
        "kbit/s",
        "loss-free",
        "model",
        "trials",
    ]
    rows = sorted(document["candidates"], key=lambda row: -row["predicted_psnr_y"])
    print_table([heads, *(_cells(row, document) for row in rows)])
    print("Pooled luma PSNR in dB. The model conceals by copying, and the trials by --conceal.\n")
    gain = document["gain"]
    measured = (
        "{db:+.2f} dB over the defaults (95%: {ci_low:+.2f} to {ci_high:+.2f}; {trials} new trials)"
    )
    layout = measured if "db" in gain else "{predicted_db:+.2f} dB over the defaults, by the model"
    x264 = f"{document['x264_params']} (preset {document['settings']['preset']})"
    print_rows([("Gain", layout.format_map(gain)), ("avqa run", document["flags"]), ("x264", x264)])


def _cells(row: dict[str, Any], document: dict[str, Any]) -> list[object]:
    scores = (row[f"{kind}_psnr_y"] for kind in ("loss_free", "predicted", "measured"))
    return [
        next((role for role in ("best", "default") if document[role] == row), ""),
        row["gop"],
        "yes" if row["intra_refresh"] else "no",
        row["slices"],
        row["bframes"],
        row["encoder_params"] or "-",
        *(row[name] for name in _REPAIRS if name in row),
        f"{row['wire_bitrate'] / 1000:,.0f}",
        *("-" if score is None else f"{score:.2f}" for score in scores),
    ]
