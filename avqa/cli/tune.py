"""`avqa tune`."""

from typing import Annotated, Any

import typer

from avqa.cli.console import opened
from avqa.cli.options import Json, Source, takes_settings
from avqa.cli.summary import print_json, print_rows, print_table
from avqa.codec.registry import codec_named
from avqa.errors import AvqaError
from avqa.settings.groups import Settings

_OF_NAL_CODECS = (
    "gop",
    "intra_refresh",
    "slices",
    "bframes",
    "encoder_params",
    "retransmit",
    "fec",
)
_OF_OTHERS = ("gop", "temporal_layers", "retransmit", "fec")
_HEADS = {
    "intra_refresh": "refresh",
    "bframes": "B",
    "encoder_params": "params",
    "temporal_layers": "layers",
}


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
    What you give of --gop, --bframes, --slices, --intra-refresh, --temporal-layers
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
    rows = sorted(document["candidates"], key=lambda row: -row["predicted_psnr_y"])
    has_slices = codec_named(document["settings"]["codec"]).has_nal_units
    names = [name for name in (_OF_NAL_CODECS if has_slices else _OF_OTHERS) if name in rows[0]]
    heads = [
        "",
        *(_HEADS.get(name, name) for name in names),
        "kbit/s",
        "loss-free",
        "model",
        "trials",
    ]
    print_table([heads, *(_cells(row, names, document) for row in rows)])
    how = "conceals by copying, and the trials by --conceal"
    if document["predicted_by"] == "trials":
        how = "is the mean of 30 other trials here"
    print(f"Pooled luma PSNR in dB. The model {how}.\n")
    gain = document["gain"]
    measured = (
        "{db:+.2f} dB over the defaults (95%: {ci_low:+.2f} to {ci_high:+.2f}; {trials} new trials)"
    )
    layout = measured if "db" in gain else "{predicted_db:+.2f} dB over the defaults, by the model"
    own = (
        document["encoder"]["name"],
        " ".join(f"{k}={v}" for k, v in document["encoder"]["parameters"].items()),
    )
    if "x264_params" in document:
        own = "x264", f"{document['x264_params']} (preset {document['settings']['preset']})"
    print_rows([("Gain", layout.format_map(gain)), ("avqa run", document["flags"]), own])


def _cells(row: dict[str, Any], names: list[str], document: dict[str, Any]) -> list[object]:
    scores = (row[f"{kind}_psnr_y"] for kind in ("loss_free", "predicted", "measured"))
    shown = row | {"intra_refresh": "yes" if row["intra_refresh"] else "no"}
    return [
        next((role for role in ("best", "default") if document[role] == row), ""),
        *("-" if shown[name] == "" else shown[name] for name in names),
        f"{row['wire_bitrate'] / 1000:,.0f}",
        *("-" if score is None else f"{score:.2f}" for score in scores),
    ]
