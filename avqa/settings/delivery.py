"""What the settings of delivery in time imply for others, profiles among them, and their checks."""

import math
from typing import Any

from avqa.codec.registry import codec_named
from avqa.errors import AvqaError
from avqa.network.netem import Shaping, parse_netem
from avqa.settings.groups import DEFAULTS, SPECS, Settings, names_in
from avqa.settings.spec import flag

Chosen = dict[str, Any]
"""Parsed values by name."""

PROFILES: dict[str, Chosen] = {
    "webrtc": {
        "transport": "rtp",
        "mtu": 1228,
        "delay": 0.025,
        "pacing": 2.5,
        "retransmit": 10,
        "receiver": "freeze",
        "keyframe_request": 3.0,
        "gop": 3000,
        "slices": "frame",
    },
    "srt": {
        "transport": "ts",
        "delay": 0.025,
        "deadline": 0.12,
        "retransmit": 100,
        "gop": 60,
        "slices": "frame",
    },
    "iptv": {
        "transport": "ts",
        "delay": 0.025,
        "deadline": 2.0,
        "fec": "smpte:5x10",
        "bframes": 2,
        "slices": "frame",
    },
}
"""Their deadlines are what a receiver buffers, so the delay is added to them."""

_NO_SHAPING = Shaping()


def with_implied(chosen: Chosen, known: tuple[str, ...]) -> tuple[Chosen, list[str]]:
    """`chosen` with what follows from it in a command that has the `known` settings, and notes."""
    if "delay" not in known:
        return chosen, []
    clocked = [name for name in names_in("delivery") if name in chosen]
    if clocked == ["deadline"] and "loss_trace" in chosen:
        clocked = []
    shaping = _shaping(chosen.get("netem"))
    if not clocked:
        is_shaped = shaping and chosen.get("transport", "nal") != "nal"
        return chosen | ({"delay": 0.0} if is_shaped else {}), []
    if chosen.get("transport") == "nal":
        raise AvqaError(f"{flag(clocked[0])} needs datagrams; give --transport rtp or ts, not nal")
    notes: list[str] = []
    if "profile" in chosen:
        chosen = _with_profile(chosen, known, shaping or _NO_SHAPING, notes)
    chosen = {"transport": "rtp", "delay": 0.0, **chosen}
    asks = chosen.get("keyframe_request", math.inf) < math.inf
    if asks and (obstacle := _obstacle_to_requests(chosen, known)):
        raise AvqaError(f"--keyframe-request {obstacle}")
    if asks or (chosen.get("profile") == "webrtc" and not _obstacle_to_requests(chosen, known)):
        chosen = _with_live_encoder(chosen, notes)
    if "queue" in chosen and not chosen.keys() & {"link_rate", "link_trace"}:
        notes.append("--queue stays empty without --link-rate or --link-trace")
    if chosen.get("feedback_loss") and not (asks or chosen.get("retransmit")):
        notes.append(
            "--feedback-loss has nothing to lose without --retransmit or --keyframe-request"
        )
    return chosen, notes


def _shaping(netem: str | None) -> Shaping | None:
    return parse_netem(netem).shaping if netem else None


def _with_profile(
    chosen: Chosen, known: tuple[str, ...], shaping: Shaping, notes: list[str]
) -> Chosen:
    name, unused = chosen["profile"], names_in("encoding") if "stream" in chosen else ()
    own = {k: v for k, v in PROFILES[name].items() if k in known and k not in (*chosen, *unused)}
    if shaping.delay_s:
        own.pop("delay", None)
    if "deadline" in own:
        own["deadline"] = round(
            own["deadline"] + shaping.delay_s + (own | chosen).get("delay", 0), 9
        )
    if "keyframe_request" in own and (obstacle := _obstacle_to_requests(own | chosen, known)):
        notes.append(f"--profile {name} asks for no key frames here, as that {obstacle}")
        own["keyframe_request"] = math.inf
    shown = (f"{flag(key)} {(SPECS[key].show or str)(value)}" for key, value in own.items())
    notes += [f"--profile {name} sets {' '.join(shown)}"] * bool(own)
    return own | chosen


def _obstacle_to_requests(chosen: Chosen, known: tuple[str, ...]) -> str | None:
    """Why no encoder could answer them, as a phrase."""
    if "gop" not in known:
        return "needs an encoder to answer it, and drop has none; use run"
    if "stream" in chosen:
        return "needs an encoder to answer it, but --stream is encoded already"
    if chosen.get("bframes"):
        return "needs each frame to leave the encoder at once, which contradicts --bframes"
    if "reduce" in chosen:
        return "changes the GOPs as they go, and --reduce must see each whole"
    if chosen["transport"] == "ts":
        return "is a message of RTP's, and transport streams have none; give --transport rtp"
    return None


def _with_live_encoder(chosen: Chosen, notes: list[str]) -> Chosen:
    """Without lookahead. Parameters that the user has set stay."""
    live = codec_named(chosen.get("codec", DEFAULTS.encoding.codec)).encoder.live_parameters
    given = [pair for pair in chosen.get("encoder_params", "").split(":") if pair]
    keys = {pair.partition("=")[0].replace("_", "-") for pair in given}
    added = [pair for pair in live.split(":") if pair and pair.partition("=")[0] not in keys]
    if added and chosen.keys() & {"crf", "bitrate"}:
        notes.append(
            "an encoder that answers key-frame requests cannot look ahead, which costs quality; "
            f"to compare like with like, give other runs --encoder-params {live}"
        )
    return chosen | {"encoder_params": ":".join(added + given)}


def check_delivery(settings: Settings) -> None:
    network, s = settings.network, settings.network.delivery
    for name in ("mb_pattern", "fmo"):
        if settings[name] and network.receiver == "freeze":
            raise AvqaError(f"{flag(name)} needs concealment, which contradicts --receiver freeze")
    if s.delay is None:
        if network.netem and parse_netem(network.netem).model is None:
            raise AvqaError(
                f"--netem {network.netem}: has no loss, and its other options need run or drop "
                "with --transport rtp or ts"
            )
        if s.deadline is not None and not network.trace.loss_trace:
            raise AvqaError("--deadline says how to read --loss-trace; give that too")
        return
    if s.link_rate and s.link_trace:
        raise AvqaError("--link-rate and --link-trace contradict each other; give one")
    shaping = _shaping(network.netem) or _NO_SHAPING
    for name, own, netems in (
        ("delay", s.delay, shaping.delay_s),
        ("jitter", s.jitter, shaping.jitter_s),
    ):
        if own and netems:
            raise AvqaError(
                f"{flag(name)} and the {name} in --netem contradict each other; give one"
            )
    if s.jitter and s.jitter > (delay_s := s.delay + shaping.delay_s):
        raise AvqaError(
            f"--jitter {s.jitter * 1000:g}ms is above --delay {delay_s * 1000:g}ms, so packets "
            "would arrive before they are sent"
        )
