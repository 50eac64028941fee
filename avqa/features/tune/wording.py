"""What `tune` found, as a table and in words."""

from collections.abc import Mapping
from typing import Any

from avqa.codec.registry import codec_named
from avqa.report.wording import label_text, show_number

_OF_NAL_CODECS = (
    "gop",
    "intra_refresh",
    "slices",
    "bframes",
    "encoder_params",
    "mode_choice",
    "retransmit",
    "fec",
)
_OF_OTHERS = ("gop", "temporal_layers", "retransmit", "fec")
_HEADS = {
    "intra_refresh": "refresh",
    "bframes": "B",
    "encoder_params": "params",
    "temporal_layers": "layers",
    "mode_choice": "modes for",
}


def candidate_table(document: Mapping[str, Any]) -> list[list[str]]:
    """A row of headings, and the candidates from the best predicted on."""
    rows = sorted(document["candidates"], key=lambda row: -row["predicted_psnr_y"])
    has_slices = codec_named(document["settings"]["codec"]).has_nal_units
    names = [name for name in (_OF_NAL_CODECS if has_slices else _OF_OTHERS) if name in rows[0]]
    heads = ["", *(_HEADS.get(name, name) for name in names), "wire rate", "loss-free", "model"]
    return [[*heads, "trials", "new trials"], *(_cells(row, names, document) for row in rows)]


def _cells(row: Mapping[str, Any], names: list[str], document: Mapping[str, Any]) -> list[str]:
    role = next((role for role in ("best", "default") if document[role] == row), "")
    scores = [row[f"{kind}_psnr_y"] for kind in ("loss_free", "predicted", "selection")]
    scores.append(row["measured_psnr_y"] if role else None)
    shown = {**row, "intra_refresh": "yes" if row["intra_refresh"] else "no"}
    shown["mode_choice"] = label_text("mode_choice", row["mode_choice"]) * bool(row["mode_choice"])
    return [
        role,
        *("-" if shown[name] == "" else str(shown[name]) for name in names),
        show_number("bitrate", row["wire_bitrate"]),
        *("-" if score is None else f"{score:.2f}" for score in scores),
    ]


def gain_text(document: Mapping[str, Any]) -> str:
    gain = document["gain"]
    if document["best"] == document["default"]:
        return "none: nothing that was tried beat the defaults"
    if "db" not in gain:
        return "{predicted_db:+.2f} dB over the defaults, by the model alone".format_map(gain)
    text = (
        "{db:+.2f} dB over the defaults (95%: {ci_low:+.2f} to {ci_high:+.2f}; {trials} new trials)"
    )
    if gain["ci_high"] < 0:
        return f"none, so keep the defaults: {text}".format_map(gain)
    if not gain["is_shown"]:
        return f"not shown: {text}; more --trials may tell".format_map(gain)
    return text.format_map(gain)
