"""What an encoder is asked for. The settings extend this, so it does without numpy."""

from dataclasses import dataclass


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
    preset: str
    encoder_params: str
