"""Every setting, defined once: its flag, its Python keyword, its default and its checks.

`avqa --help` imports this module, so it must not import numpy or PyAV.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, fields, replace
from fractions import Fraction
from typing import Any, Literal

from avqa.conceal.names import BUILT_IN, label
from avqa.errors import AvqaError
from avqa.settings import values

METRICS = ("psnr", "ssim", "ssim-ffmpeg", "ms-ssim", "vmaf", "vqm")
_VISIBILITIES = [f"visibility-{kind}{per}" for per in ("", "-per-bit") for kind in ("mean", "max")]
POLICIES = ("best", "tail", "random-b", "largest-b", *_VISIBILITIES)
_MAPS, _MAPS_OF_TWO = ("interleaved", "dispersed", "foreground"), ("box-out", "raster", "wipe")
_PRESETS = ("ultrafast", "superfast", "veryfast", "faster", "fast", "medium", "slow", "slower")


@dataclass(frozen=True)
class Spec:
    """How a setting is written and read."""

    group: str
    parse: Callable[[object], object]
    metavar: str
    help: str
    show: Callable[[Any], object] | None = None
    """Gives the value for JSON, in a form that `parse` reads back."""


def _setting(default: object, *spec: Any) -> Any:
    return field(default=default, metadata={"spec": Spec(*spec)})


def _one_of(default: str | None, group: str, choices: str, help: str) -> Any:
    return _setting(default, group, values.choice(*choices.split("|")), choices, help)


@dataclass(frozen=True)
class Settings:
    """Checked settings. Build them with `parse_settings`."""

    frames: int | None = _setting(
        None, "input", values.integer(1), "N", "Use the first N frames of the source."
    )
    size: tuple[int, int] | None = _setting(
        None, "input", values.size, "WxH", "Size of a raw file.", "{0[0]}x{0[1]}".format
    )
    pix_fmt: str | None = _setting(
        None, "input", values.word, "NAME", "Pixel format of a raw file.  [default: yuv420p]"
    )
    fps: Fraction | None = _setting(
        None, "input", values.frame_rate, "RATE", "For files that state none.  [default: 30]", str
    )
    scale: bool = _setting(
        False, "input", values.switch, "", "Scale pictures of another size to the reference's."
    )
    flow: int | None = _setting(
        None, "input", values.integer(0), "N", "The flow of a capture, as `inspect` numbers it."
    )

    stream: str | None = _setting(
        None, "stream", values.path, "FILE", "Send this stream of the source instead of encoding."
    )

    codec: str = _one_of("h264", "encoding", "h264|hevc", "The codec.")
    qp: int | None = _setting(
        28, "encoding", values.integer(0, 51), "N", "Constant quantiser of P frames."
    )
    crf: float | None = _setting(
        None, "encoding", values.real(1, 51), "X", "Constant quality, instead of --qp."
    )
    bitrate: int | None = _setting(
        None, "encoding", values.bit_rate, "RATE", "Average bit rate such as 2M, instead of --qp."
    )
    gop: int = _setting(
        30, "encoding", values.integer(1, 2**29), "N", "Frames from one IDR frame to the next."
    )
    bframes: int = _setting(
        0, "encoding", values.integer(0, 16), "N", "B frames between reference frames."
    )
    slices: str = _setting(
        "1200B",
        "encoding",
        values.slicing,
        "1200B|frame|row|N",
        "Slices of at most so many bytes, one a frame, one a macroblock row, or N a frame. "
        "For hevc the default is frame.",
    )
    intra_refresh: bool = _setting(
        False, "encoding", values.switch, "", "Refresh column by column over --gop frames, no IDRs."
    )
    preset: str = _setting(
        "medium",
        "encoding",
        values.choice(*_PRESETS, "veryslow", "placebo"),
        "NAME",
        "The encoder's preset, ultrafast to placebo.",
    )
    encoder_params: str = _setting(
        "", "encoding", values.parameters, "K=V:K=V", "More parameters for the encoder."
    )

    transport: str = _one_of(
        "nal", "packets", "nal|rtp|ts", "A packet is a slice, an RTP packet, or a datagram of TS."
    )
    mtu: int = _setting(
        1500,
        "packets",
        values.integer(64, 65535),
        "BYTES",
        "The largest IP packet, for rtp and ts.",
    )

    protect: str = _one_of(
        "first-frame", "loss", "first-frame|intra|none", "Pictures that models and traces spare."
    )
    lose_headers: bool = _setting(
        False, "loss", values.switch, "", "Let parameter sets be lost too."
    )
    loss: float = _setting(0.0, "loss", values.rate, "RATE", "Random packet loss: 5% or 0.05.")
    burst: float | None = _setting(
        None, "loss", values.real(1), "L", "Mean length of a run of losses (Gilbert model)."
    )
    netem: str | None = _setting(
        None, "loss", values.netem, "SPEC", "Loss as typed for tc, such as 'loss gemodel 1% 30%'."
    )
    loss_trace: str | None = _setting(
        None, "loss", values.path, "FILE", "Digits, an EvalVid rd dump, packets.csv or a capture."
    )
    trace_offset: int = _setting(
        0, "loss", values.integer(0), "N", "The trace's packet to start at."
    )
    trace_lost: str | None = _one_of(
        None, "loss", "1|0", "The digit that means lost.  [default: 1]"
    )
    trace_sent: str | None = _setting(
        None, "loss", values.path, "FILE", "EvalVid's sd dump.  [default: found by the rd's name]"
    )
    deadline: float | None = _setting(
        None,
        "loss",
        values.duration,
        "TIME",
        "An EvalVid packet that takes longer is lost: 150ms.",
        "{}s".format,
    )
    drop_frames: tuple[tuple[int, int], ...] = _setting(
        (), "loss", values.ranges, "LIST", "Frames to lose, such as 10,20-22.", values.ranges_text
    )
    drop_packets: tuple[tuple[int, int], ...] = _setting(
        (), "loss", values.ranges, "LIST", "Packets to lose, counted from 0.", values.ranges_text
    )
    reduce: float | None = _setting(
        None, "loss", values.rate, "RATE", "Drop this share of each GOP's bits, as a router would."
    )
    policy: str = _setting(
        "best", "loss", values.choice(*POLICIES), "NAME", f"For --reduce: {', '.join(POLICIES)}."
    )
    model: str | None = _setting(
        None, "loss", values.path, "FILE", "A model that `importance --fit` saved, for predictions."
    )
    seed: int = _setting(0, "loss", values.integer(0), "N", "Seed of the random losses.")

    conceal: str | Callable[[Any], None] = _setting(
        "ffmpeg",
        "concealment",
        values.method,
        "NAME",
        f"ffmpeg, {', '.join(BUILT_IN)}, an installed method, or module:function.",
        label,
    )
    mb_pattern: str | None = _setting(
        None, "concealment", values.path, "FILE", "Erase these macroblocks after decoding them."
    )
    fmo: str | None = _setting(
        None,
        "groups",
        values.choice(*_MAPS, *_MAPS_OF_TWO),
        "MAP",
        f"Lose simulated slice groups instead of slices: {', '.join(_MAPS + _MAPS_OF_TWO)}.",
    )
    fmo_groups: int = _setting(2, "groups", values.integer(2, 8), "N", "Slice groups a picture.")

    align: str | None = _one_of(
        None,
        "alignment",
        "stamp|timestamp|content|order",
        "How pictures are matched to source frames.  [default: stamp in run, else by the evidence]",
    )
    stamp: str | None = _one_of(
        None,
        "alignment",
        "margin|inset|pixel",
        "The kind of frame-number stamp.  [default: margin; recognised when reading]",
    )
    freeze_file: str | None = _setting(
        None, "alignment", values.path, "FILE", "Align by this list of the missing frames."
    )
    fill: str | None = _one_of(
        None,
        "alignment",
        "previous|next|black|white",
        "What stands in for a missing frame.  [default: previous]",
    )

    metrics: tuple[str, ...] = _setting(
        ("psnr", "ssim"),
        "scoring",
        values.several(*METRICS),
        "LIST",
        f"Out of {', '.join(METRICS)}.",
        list,
    )

    @property
    def resizing(self) -> Literal["refuse", "scale"]:
        return "scale" if self.scale else "refuse"

    @property
    def conceals_in_loop(self) -> bool:
        return self.conceal != "ffmpeg"

    def to_dict(self, names: Iterable[str]) -> dict[str, object]:
        """The named settings as JSON values, which `parse_settings` reads back."""
        pairs = ((name, getattr(self, name), SPECS[name].show) for name in names)
        unused = names_in("encoding") if self.stream else ()
        return {
            name: None if v is None or name in unused else show(v) if show else v
            for name, v, show in pairs
        }


SPECS: dict[str, Spec] = {each.name: each.metadata["spec"] for each in fields(Settings)}


def names_in(*groups: str) -> tuple[str, ...]:
    """The settings of these groups."""
    return tuple(name for name, spec in SPECS.items() if spec.group in groups)


COMMAND_SETTINGS = {
    "run": tuple(name for name in SPECS if name != "freeze_file"),
    "stamp": (*names_in("input"), "stamp"),
    "encode": names_in("input", "encoding"),
    "drop": ("fps", "flow", *names_in("packets", "loss")),
    "inspect": ("fps", "flow", *names_in("packets")),
    "decode": ("fps", "flow", "scale", *names_in("concealment")),
    "repair": names_in("input", "alignment"),
    "score": names_in("input", "alignment", "scoring"),
    "diagnose": names_in("input"),
    "importance": ("fps", "flow", *names_in("packets"), "model"),
    "tune": (
        *names_in("input"),
        *(name for name in names_in("encoding") if name not in ("codec", "qp", "crf")),
        *("transport", "mtu", "loss", "burst", "seed", "conceal"),
    ),
    "depth": (
        *(name for name in names_in("input") if name not in ("scale", "flow")),
        *("qp", "crf", "bitrate", "gop", "slices", "preset", "encoder_params", "transport", "mtu"),
        *(
            name
            for name in names_in("loss")
            if name not in ("lose_headers", "reduce", "policy", "model")
        ),
        *("conceal", "metrics"),
    ),
    "view": (*names_in("input"), "align", "stamp", "fill"),
}


def flag(name: str) -> str:
    """The command line's spelling of a setting."""
    return "--" + name.replace("_", "-")


def parsed(name: str, value: object, parse: Callable[[object], object]) -> Any:
    """The value of the flag `name`, with an error that names it. None stays None."""
    try:
        return None if value is None else parse(value)
    except ValueError as error:
        raise AvqaError(f"{flag(name)} {str(value)[:60] or repr(value)}: {error}") from None


def parse_settings(command: str, given: Mapping[str, object]) -> Settings:
    """The settings of a command, from text or from Python values. None means the default."""
    known, chosen = COMMAND_SETTINGS[command], dict[str, Any]()
    for name, value in given.items():
        if name not in known:
            raise AvqaError(f"{command} has no setting {name}{values.suggestion(name, known)}")
        if value is not None:
            chosen[name] = parsed(name, value, SPECS[name].parse)
    rates = [flag(name) for name in ("qp", "crf", "bitrate") if name in chosen]
    if len(rates) > 1:
        raise AvqaError(f"{' and '.join(rates)} contradict each other; give one")
    if command == "tune":  # Headers count there.
        chosen.setdefault("transport", "rtp")
    settings = Settings(**chosen)
    if rates and "qp" not in chosen:
        settings = replace(settings, qp=None)
    if settings.burst and "loss" not in chosen:
        raise AvqaError("--burst shapes the losses of --loss; give that too")
    if (
        command != "importance"
        and settings.reduce is None
        and (settings.model or settings.policy != "best")
    ):
        raise AvqaError(
            f"{'--model' if settings.model else '--policy'} needs --reduce; give that too"
        )
    if settings.codec == "hevc" and "slices" not in chosen:
        settings = replace(settings, slices="frame")
    if settings.stream and (owned := [name for name in names_in("encoding") if name in chosen]):
        raise AvqaError(f"--stream is encoded already, which contradicts {flag(owned[0])}")
    _check_together(settings)
    _check_network(settings)
    _check_simulation(settings)
    return settings


def _check_network(s: Settings) -> None:
    models = [flag(name) for name in ("loss", "netem", "loss_trace") if getattr(s, name)]
    if len(models) > 1:
        raise AvqaError(f"{' and '.join(models)} contradict each other; give one")
    for name in ("trace_offset", "trace_lost", "trace_sent", "deadline"):
        if getattr(s, name) != getattr(Settings, name) and not s.loss_trace:
            raise AvqaError(f"{flag(name)} says how to read --loss-trace; give that too")
    if s.transport == "nal" and s.mtu != Settings.mtu:
        raise AvqaError("--mtu needs --transport rtp or ts; to limit slices use --slices 1200B")
    if s.transport == "ts" and s.mtu < 216:
        raise AvqaError(f"--mtu {s.mtu} has no room for a TS packet, which needs 216")


def _check_simulation(s: Settings) -> None:
    for name in ("mb_pattern", "fmo"):
        if getattr(s, name) and not s.conceals_in_loop:
            raise AvqaError(
                f"{flag(name)} erases macroblocks after decoding, which FFmpeg cannot conceal; "
                "name a method, such as --conceal best"
            )
    if s.fmo and s.reduce is not None:
        raise AvqaError("--reduce drops real packets, which contradicts --fmo")
    if s.fmo_groups != Settings.fmo_groups and s.fmo not in _MAPS:
        raise AvqaError(f"--fmo-groups needs --fmo {', '.join(_MAPS[:-1])} or {_MAPS[-1]}")
    if s.fmo and (s.transport != "nal" or s.lose_headers):
        other = "--lose-headers" if s.lose_headers else f"--transport {s.transport}"
        raise AvqaError(f"--fmo makes each slice group one packet, which contradicts {other}")


def _check_together(s: Settings) -> None:
    if s.codec == "hevc" and s.slices.endswith("B"):
        raise AvqaError(
            f"--slices {s.slices}: x265 cannot limit a slice's bytes; use frame, row or a number, "
            "or let --transport rtp fragment the frames"
        )
    if s.bframes and s.bframes > s.gop - 2:
        raise AvqaError(f"--bframes {s.bframes} needs --gop {s.bframes + 2} or more")
    if s.bframes and s.qp == 0 and s.codec == "h264":
        raise AvqaError("--qp 0 is lossless, and x264 then writes no B frames; drop --bframes")
    if s.intra_refresh and s.gop == 1:
        raise AvqaError("--intra-refresh needs --gop 2 or more")
    if s.burst and s.loss > s.burst / (s.burst + 1):
        raise AvqaError(
            f"--loss {s.loss * 100:g}% cannot come in bursts of {s.burst:g}, "
            f"which lose at most {s.burst / (s.burst + 1):.1%}"
        )
    if s.freeze_file and s.align:
        raise AvqaError(f"--freeze-file and --align {s.align} contradict each other; give one")
    if s.stamp and s.align not in (None, "stamp"):
        raise AvqaError(f"--align {s.align} uses no stamp, which contradicts --stamp {s.stamp}")
