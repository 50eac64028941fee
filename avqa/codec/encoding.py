"""What an encoder is asked for. The settings extend this, so it does without numpy."""

from dataclasses import dataclass

PRESETS = (
    *("ultrafast", "superfast", "veryfast", "faster", "fast"),
    *("medium", "slow", "slower", "veryslow", "placebo"),
)


@dataclass(frozen=True)
class Encoding:
    """One of `qp`, `crf` and `bitrate` is set."""

    codec: str
    qp: int | None
    crf: float | None
    bitrate: int | None
    gop: int
    bframes: int
    slices: str
    intra_refresh: bool
    temporal_layers: int
    mode_choice: float
    """The loss rate that modes are chosen for. 0 leaves them to the encoder."""
    preset: str
    encoder_params: str
