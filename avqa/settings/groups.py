"""Every setting, defined once, in the group of its stage: its default, its parser and its help.

A setting's name is its flag and its keyword, so no two groups have one in common.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, fields, is_dataclass
from fractions import Fraction
from operator import attrgetter
from typing import Any, Literal, Self

from avqa.codec.encoding import PRESETS, Encoding
from avqa.codec.registry import CODEC_NAMES
from avqa.conceal.names import BUILT_IN, label
from avqa.settings import values
from avqa.settings.spec import Spec, one_of, setting

METRICS = ("psnr", "ssim", "ssim-ffmpeg", "ms-ssim", "vmaf", "vqm")
_VISIBILITIES = [f"visibility-{kind}{per}" for per in ("", "-per-bit") for kind in ("mean", "max")]
POLICIES = ("best", "best-parsed", "tail", "random-b", "largest-b", *_VISIBILITIES)
MAPS, MAPS_OF_TWO = ("interleaved", "dispersed", "foreground"), ("box-out", "raster", "wipe")


@dataclass(frozen=True)
class InputSettings:
    frames: int | None = setting(
        None, values.integer(1), "N", "Use the first N frames of the source."
    )
    size: tuple[int, int] | None = setting(
        None, values.size, "WxH", "Size of a raw file.", "{0[0]}x{0[1]}".format
    )
    pix_fmt: str | None = setting(
        None, values.word, "NAME", "Pixel format of a raw file.  [default: yuv420p]"
    )
    fps: Fraction | None = setting(
        None, values.frame_rate, "RATE", "For files that state none.  [default: 30]", str
    )
    scale: bool = setting(
        False, values.switch, "", "Scale pictures of another size to the reference's."
    )
    flow: int | None = setting(
        None, values.integer(0), "N", "The flow of a capture, as `inspect` numbers it."
    )
    sdp: str | None = setting(None, values.path, "FILE", "The session description of a capture.")
    program: int | None = setting(
        None, values.integer(1, 65535), "N", "The program of a transport stream, by its number."
    )

    @property
    def resizing(self) -> Literal["refuse", "scale"]:
        return "scale" if self.scale else "refuse"


@dataclass(frozen=True)
class EncodingSettings(Encoding):
    codec: str = one_of("h264", "|".join(CODEC_NAMES), "The codec.")
    qp: int | None = setting(
        28, values.integer(0, 63), "N", "Constant quantiser of P frames, on the codec's scale."
    )
    crf: float | None = setting(None, values.real(1, 63), "X", "Constant quality, instead of --qp.")
    bitrate: int | None = setting(
        None, values.bit_rate, "RATE", "Average bit rate such as 2M, instead of --qp."
    )
    gop: int = setting(30, values.integer(1, 2**29), "N", "Frames from one IDR frame to the next.")
    bframes: int = setting(0, values.integer(0, 16), "N", "B frames between reference frames.")
    slices: str = setting(
        "1200B",
        values.slicing,
        "1200B|frame|row|N",
        "Slices of at most so many bytes, one a frame, one a macroblock row, or N a frame. "
        "With other codecs than h264, the default is frame.",
    )
    intra_refresh: bool = setting(
        False, values.switch, "", "Refresh column by column over --gop frames, no IDRs."
    )
    temporal_layers: int = setting(
        1, values.integer(1, 3), "1|2|3", "For vp8, vp9 and av1. Nothing refers to the top layer."
    )
    mode_choice: float = setting(
        0.0,
        values.rate,
        "RATE",
        "Choose each macroblock's mode for this expected loss. For h264 without B frames.",
    )
    preset: str = setting(
        "medium",
        values.choice(*PRESETS),
        "NAME",
        "The encoder's preset, ultrafast to placebo.",
    )
    encoder_params: str = setting(
        "", values.parameters, "K=V:K=V", "More parameters for the encoder."
    )


@dataclass(frozen=True)
class PacketSettings:
    transport: str = one_of(
        "nal", "nal|rtp|ts", "A packet is a slice, an RTP packet, or a datagram of TS."
    )
    mtu: int = setting(
        1500, values.integer(64, 65535), "BYTES", "The largest IP packet, for rtp and ts."
    )


@dataclass(frozen=True)
class TraceSettings:
    loss_trace: str | None = setting(
        None, values.path, "FILE", "Digits, an EvalVid rd dump, packets.csv or a capture."
    )
    trace_offset: int = setting(0, values.integer(0), "N", "The trace's packet to start at.")
    trace_lost: str | None = one_of(None, "1|0", "The digit that means lost.  [default: 1]")
    trace_sent: str | None = setting(
        None, values.path, "FILE", "EvalVid's sd dump.  [default: found by the rd's name]"
    )


@dataclass(frozen=True)
class DeliverySettings:
    """None is what was not asked for. An infinite limit is one that the word `none` has lifted."""

    profile: str | None = one_of(
        None, "webrtc|srt|iptv", "Defaults for delivery in time, and for the encoder."
    )
    delay: float | None = setting(
        None, values.delay, "TIME", "One way, in both directions: 40ms.", values.seconds_text
    )
    jitter: float | None = setting(
        None, values.delay, "TIME", "The delay varies by up to so much.", values.seconds_text
    )
    link_rate: int | None = setting(None, values.bit_rate, "RATE", "A bottleneck, such as 2M.")
    link_trace: str | None = setting(
        None, values.path, "FILE", "A bottleneck that follows a Mahimahi trace."
    )
    queue: int | None = setting(
        None, values.integer(1), "N", "Packets that can wait for the bottleneck.  [default: 1000]"
    )
    pacing: float | None = setting(
        None,
        values.or_none(values.real(1, 1000)),
        "X",
        "Send at no more than X times the stream's mean rate.",
        lambda factor: "none" if factor == math.inf else factor,
    )
    deadline: float | None = setting(
        None,
        values.or_none(values.duration),
        "TIME",
        "A frame is shown so long after its capture, and later packets are lost: 200ms.",
        values.seconds_text,
    )
    retransmit: int | None = setting(
        None, values.integer(0, 1000), "N", "Ask for a lost packet up to N times."
    )
    feedback_loss: float | None = setting(
        None, values.rate, "RATE", "Lose this share of the receiver's requests."
    )
    fec: str | None = setting(
        None, values.fec, "SCHEME", "xor:K, rs:K+R, rs:20%, smpte:LxD, smpte2d:LxD or none."
    )
    keyframe_request: float | None = setting(
        None,
        values.or_none(values.duration),
        "TIME",
        "Ask for a key frame after so long without a clean frame: 300ms.",
        values.seconds_text,
    )

    @property
    def is_timed(self) -> bool:
        """`parse_settings` gives a delay, if only of 0, wherever a clock is needed."""
        return self.delay is not None

    @property
    def asks_for_key_frames(self) -> bool:
        return self.keyframe_request not in (None, math.inf)


@dataclass(frozen=True)
class RouterSettings:
    reduce: float | None = setting(
        None, values.rate, "RATE", "Drop this share of each GOP's bits, as a router would."
    )
    policy: str = setting(
        "best", values.choice(*POLICIES), "NAME", f"For --reduce: {', '.join(POLICIES)}."
    )
    model: str | None = setting(
        None, values.path, "FILE", "A model that `importance --fit` saved, for predictions."
    )


@dataclass(frozen=True)
class NetworkSettings:
    protect: str = one_of(
        "first-frame", "first-frame|intra|none", "Pictures that models and traces spare."
    )
    lose_headers: bool = setting(False, values.switch, "", "Let parameter sets be lost too.")
    loss: float = setting(0.0, values.rate, "RATE", "Random packet loss: 5% or 0.05.")
    burst: float | None = setting(
        None, values.real(1), "L", "Mean length of a run of losses (Gilbert model)."
    )
    netem: str | None = setting(
        None, values.netem, "SPEC", "As typed for tc, such as 'delay 40ms loss gemodel 1% 30%'."
    )
    trace: TraceSettings = TraceSettings()
    drop_frames: tuple[tuple[int, int], ...] = setting(
        (), values.ranges, "LIST", "Frames to lose, such as 10,20-22.", values.ranges_text
    )
    drop_packets: tuple[tuple[int, int], ...] = setting(
        (), values.ranges, "LIST", "Packets to lose, counted from 0.", values.ranges_text
    )
    router: RouterSettings = RouterSettings()
    delivery: DeliverySettings = DeliverySettings()
    receiver: str | None = one_of(
        None,
        "conceal|freeze",
        "Decode whatever came, or only whole frames with whole references.  "
        "[default: conceal, but freeze for vp8, vp9 and av1]",
    )
    seed: int = setting(0, values.integer(0), "N", "Seed of the random losses.")


@dataclass(frozen=True)
class ConcealmentSettings:
    conceal: str | Callable[[Any], None] = setting(
        "ffmpeg",
        values.method,
        "NAME",
        f"ffmpeg, {', '.join(BUILT_IN)}, an installed method, or module:function.",
        label,
    )
    mb_pattern: str | None = setting(
        None, values.path, "FILE", "Erase these macroblocks after decoding them."
    )
    decoder: str = one_of(
        "ffmpeg",
        "ffmpeg|steady",
        "Where FFmpeg conceals: as `ffmpeg -threads 1`, or afresh at each intact IDR and "
        "withholding no H.264 picture, which is faster in a sweep.",
    )

    @property
    def is_in_loop(self) -> bool:
        return self.conceal != "ffmpeg"

    @property
    def is_steady(self) -> bool:
        return self.decoder == "steady" and not self.is_in_loop


@dataclass(frozen=True)
class SliceGroupSettings:
    fmo: str | None = setting(
        None,
        values.choice(*MAPS, *MAPS_OF_TWO),
        "MAP",
        f"Lose simulated slice groups instead of slices: {', '.join(MAPS + MAPS_OF_TWO)}.",
    )
    fmo_groups: int = setting(2, values.integer(2, 8), "N", "Slice groups a picture.")


@dataclass(frozen=True)
class AlignmentSettings:
    align: str | None = one_of(
        None,
        "stamp|timestamp|content|order",
        "How pictures are matched to source frames.  [default: stamp in run, else by the evidence]",
    )
    stamp: str | None = one_of(
        None,
        "edge|margin|inset|pixel",
        "The kind of frame-number stamp.  [default: edge; recognised when reading]",
    )
    freeze_file: str | None = setting(
        None, values.path, "FILE", "Align by this list of the missing frames."
    )
    register: bool = setting(
        False, values.switch, "", "Undo a shift, scale, crop or bars, and score the common area."
    )
    overlap: bool = setting(
        False, values.switch, "", "Score only the span of the source that the video shows."
    )
    fill: str | None = one_of(
        None,
        "previous|next|black|white",
        "What stands in for a missing frame.  [default: previous]",
    )

    @property
    def filling(self) -> str:
        return self.fill or "previous"


@dataclass(frozen=True)
class Settings:
    """Those of a whole command, as `parse_settings` has checked them."""

    input: InputSettings = InputSettings()
    stream: str | None = setting(
        None, values.path, "FILE", "Send this stream of the source instead of encoding."
    )
    encoding: EncodingSettings = EncodingSettings()
    packets: PacketSettings = PacketSettings()
    network: NetworkSettings = NetworkSettings()
    concealment: ConcealmentSettings = ConcealmentSettings()
    slice_groups: SliceGroupSettings = SliceGroupSettings()
    alignment: AlignmentSettings = AlignmentSettings()
    metrics: tuple[str, ...] = setting(
        ("psnr", "ssim"), values.several(*METRICS), "LIST", f"Out of {', '.join(METRICS)}.", list
    )
    notes: tuple[str, ...] = field(default=(), compare=False)
    """On how they were understood."""

    def __getitem__(self, name: str) -> Any:
        """The setting of that name, whichever group has it."""
        return _GETTERS[name](self)

    def changed(self, **changes: object) -> Self:
        """With other values for these settings, which are not checked."""
        settings = self
        for name, value in changes.items():
            settings = _replaced(settings, _PATHS[name], value)
        return settings

    def to_dict(self, names: Iterable[str]) -> dict[str, object]:
        """The named settings as JSON values, which `parse_settings` reads back."""
        pairs = ((name, self[name], SPECS[name].show) for name in names)
        unused = names_in("encoding") if self.stream else ()
        return {
            name: None if v is None or name in unused else show(v) if show else v
            for name, v, show in pairs
        }


def _walk(group: Any, prefix: str = "") -> Iterator[tuple[str, str, Spec]]:
    for each in fields(group):
        if "spec" in each.metadata:
            yield each.name, prefix + each.name, each.metadata["spec"]
        elif is_dataclass(each.default):
            yield from _walk(each.default, f"{prefix}{each.name}.")


def _replaced(group: Any, path: str, value: object) -> Any:
    name, _, rest = path.partition(".")
    # `dataclasses.replace` would be a fifth of the time that planning a large study takes.
    copy = object.__new__(type(group))
    vars(copy).update(vars(group))
    vars(copy)[name] = _replaced(getattr(group, name), rest, value) if rest else value
    return copy


DEFAULTS = Settings()
SPECS = {name: spec for name, _, spec in _walk(Settings)}
_PATHS = {name: path for name, path, _ in _walk(Settings)}
_GETTERS = {name: attrgetter(path) for name, path in _PATHS.items()}


def names_in(*groups: str, without: Iterable[str] = ()) -> tuple[str, ...]:
    """The settings in these fields of `Settings`, or of its groups."""
    names = (name for name, path in _PATHS.items() if set(path.split(".")) & set(groups))
    return tuple(name for name in names if name not in without)
