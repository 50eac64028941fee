"""The settings that each function takes as keywords, typed so that an editor completes them."""

from collections.abc import Callable, Iterable
from fractions import Fraction
from typing import TYPE_CHECKING, TypedDict

from avqa.support.files import StrPath

if TYPE_CHECKING:
    from avqa.conceal.picture import Damage


class _Rate(TypedDict, total=False):
    fps: float | str | Fraction | None


class _Pictures(_Rate, total=False):
    frames: int | None
    size: str | tuple[int, int] | None
    pix_fmt: str | None


class _Coded(_Rate, total=False):
    flow: int | None
    sdp: StrPath | None
    program: int | None


class InputKeywords(_Pictures, _Coded, total=False):
    scale: bool


class _Metrics(TypedDict, total=False):
    metrics: str | Iterable[str]


class _Alignment(TypedDict, total=False):
    align: str | None
    stamp: str | None
    fill: str | None


class _Packets(TypedDict, total=False):
    transport: str
    mtu: int


class _Encoding(TypedDict, total=False):
    bitrate: int | str | None
    gop: int
    slices: int | str
    preset: str
    encoder_params: str


class _Structure(TypedDict, total=False):
    codec: str
    bframes: int
    intra_refresh: bool
    temporal_layers: int
    mode_choice: float | str


class _RandomLoss(TypedDict, total=False):
    loss: float | str
    burst: float | None
    deadline: str | None
    seed: int
    conceal: "str | Callable[[Damage], None]"


class _Clock(TypedDict, total=False):
    delay: str | None
    jitter: str | None
    link_rate: int | str | None
    link_trace: StrPath | None
    queue: int | None
    pacing: float | str | None
    retransmit: int | None
    feedback_loss: float | str | None
    fec: str | None
    receiver: str | None


class ScoreKeywords(InputKeywords, _Alignment, _Metrics, total=False):
    freeze_file: StrPath | None
    register: bool
    overlap: bool


class InspectKeywords(_Coded, _Packets, total=False):
    pass


class ImportanceKeywords(InspectKeywords, total=False):
    model: StrPath | None


class TuneKeywords(
    InputKeywords, _Encoding, _Structure, _Packets, _RandomLoss, _Clock, total=False
):
    pass


class DepthKeywords(_Pictures, _Encoding, _Packets, _RandomLoss, _Metrics, total=False):
    qp: int | None
    crf: float | None
    protect: str
    netem: str | None
    loss_trace: StrPath | None
    trace_offset: int
    trace_lost: int | str | None
    trace_sent: StrPath | None
    drop_frames: str | Iterable[int]
    drop_packets: str | Iterable[int]


class RunKeywords(TuneKeywords, DepthKeywords, _Alignment, total=False):
    stream: StrPath | None
    lose_headers: bool
    reduce: float | str | None
    policy: str
    model: StrPath | None
    profile: str | None
    keyframe_request: str | None
    mb_pattern: StrPath | None
    decoder: str
    fmo: str | None
    fmo_groups: int
