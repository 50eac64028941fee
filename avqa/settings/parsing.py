"""From what the user typed to settings that make sense together."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from avqa.codec.registry import codec_named
from avqa.errors import AvqaError
from avqa.network.netem import parse_netem
from avqa.settings import values
from avqa.settings.commands import COMMAND_DEFAULTS, COMMAND_SETTINGS
from avqa.settings.delivery import check_delivery, with_implied
from avqa.settings.groups import (
    DEFAULTS,
    MAPS,
    SPECS,
    AlignmentSettings,
    EncodingSettings,
    NetworkSettings,
    PacketSettings,
    Settings,
    names_in,
)
from avqa.settings.spec import flag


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
    _check_given(chosen, known)
    rates = (n for n in chosen if SPECS[n].parse is values.rate and isinstance(given[n], str))
    notes = [note for name in rates for note in values.rate_notes(flag(name), given[name])]
    chosen, implied = with_implied(chosen, known)
    codec = codec_named(chosen.get("codec", DEFAULTS.encoding.codec))
    defaults = codec.encoder.defaults | COMMAND_DEFAULTS.get(command, {})
    if "crf" in chosen or "bitrate" in chosen:
        defaults["qp"] = None
    settings = DEFAULTS.changed(**defaults | chosen)
    check_encoding(settings.encoding)
    if "codec" in chosen:  # A stream's is checked when it has been opened.
        is_in_loop = settings.concealment.is_in_loop
        codec.check(settings.packets.transport, settings.network.receiver, is_in_loop=is_in_loop)
    _check_alignment(settings.alignment)
    _check_network(settings.network)
    _check_packets(settings.packets)
    _check_simulation(settings)
    check_delivery(settings)
    return replace(settings, notes=(*notes, *implied)) if notes or implied else settings


def _at_most_one(names: list[str]) -> None:
    if len(names) > 1:
        raise AvqaError(f"{' and '.join(map(flag, names))} contradict each other; give one")


def _check_given(chosen: dict[str, Any], known: tuple[str, ...]) -> None:
    """What depends on whether a setting was given at all."""
    _at_most_one([name for name in ("qp", "crf", "bitrate") if name in chosen])
    if "burst" in chosen and "loss" not in chosen:
        raise AvqaError("--burst shapes the losses of --loss; give that too")
    if "reduce" in known and "reduce" not in chosen:
        for name in ("model", "policy"):
            if chosen.get(name, DEFAULTS[name]) != DEFAULTS[name]:
                raise AvqaError(f"{flag(name)} needs --reduce; give that too")
    if chosen.get("policy") == "best-parsed" and "model" in chosen:
        raise AvqaError("--policy best-parsed has a model of its own; give --model with best")
    if "stream" in chosen and (owned := [name for name in names_in("encoding") if name in chosen]):
        raise AvqaError(f"--stream is encoded already, which contradicts {flag(owned[0])}")


def check_encoding(s: EncodingSettings) -> None:
    (encoder := codec_named(s.codec).encoder).check(s)
    for name, value in (("qp", s.qp), ("crf", s.crf)):
        if value and value > encoder.most_qp:
            raise AvqaError(
                f"{flag(name)} {value:g}: must be {encoder.most_qp} or less for {s.codec}"
            )
    if s.mode_choice and s.codec != "h264":
        raise AvqaError(f"--mode-choice is for h264, not for {s.codec}")
    if s.bframes and s.bframes > s.gop - 2:
        raise AvqaError(f"--bframes {s.bframes} needs --gop {s.bframes + 2} or more")
    if s.intra_refresh and s.gop == 1:
        raise AvqaError("--intra-refresh needs --gop 2 or more")


def _check_alignment(s: AlignmentSettings) -> None:
    if s.freeze_file and s.align:
        raise AvqaError(f"--freeze-file and --align {s.align} contradict each other; give one")
    if s.stamp and s.align not in (None, "stamp"):
        raise AvqaError(f"--align {s.align} uses no stamp, which contradicts --stamp {s.stamp}")


def _check_network(s: NetworkSettings) -> None:
    if s.burst and s.loss > s.burst / (s.burst + 1):
        raise AvqaError(
            f"--loss {s.loss * 100:g}% cannot come in bursts of {s.burst:g}, "
            f"which lose at most {s.burst / (s.burst + 1):.1%}"
        )
    netem_loss = s.netem and parse_netem(s.netem).model
    models = {"loss": s.loss, "netem": netem_loss, "loss_trace": s.trace.loss_trace}
    _at_most_one([name for name, value in models.items() if value])
    if not s.trace.loss_trace and s.trace != DEFAULTS.network.trace:
        name = next(name for name, value in vars(s.trace).items() if value != DEFAULTS[name])
        raise AvqaError(f"{flag(name)} says how to read --loss-trace; give that too")


def _check_packets(s: PacketSettings) -> None:
    if s.transport == "nal" and s.mtu != DEFAULTS.packets.mtu:
        raise AvqaError("--mtu needs --transport rtp or ts; to limit slices use --slices 1200B")
    if s.transport == "ts" and s.mtu < 216:
        raise AvqaError(f"--mtu {s.mtu} has no room for a TS packet, which needs 216")


def _check_simulation(s: Settings) -> None:
    fmo, transport, lose_headers = s.slice_groups.fmo, s.packets.transport, s.network.lose_headers
    for name in ("mb_pattern", "fmo"):
        if s[name] and not s.concealment.is_in_loop:
            raise AvqaError(
                f"{flag(name)} erases macroblocks after decoding, which FFmpeg cannot conceal; "
                "name a method, such as --conceal best"
            )
    if fmo and s.network.router.reduce is not None:
        raise AvqaError("--reduce drops real packets, which contradicts --fmo")
    if s.slice_groups.fmo_groups != DEFAULTS.slice_groups.fmo_groups and fmo not in MAPS:
        raise AvqaError(f"--fmo-groups needs --fmo {', '.join(MAPS[:-1])} or {MAPS[-1]}")
    if fmo and (transport != "nal" or lose_headers):
        other = "--lose-headers" if lose_headers else f"--transport {transport}"
        raise AvqaError(f"--fmo makes each slice group one packet, which contradicts {other}")
