"""Which settings each command takes."""

from avqa.settings.groups import SPECS, names_in

_CODED = ("fps", "flow", "sdp", "program")
_CLOCKED = names_in("delivery", without=("deadline",))  # An EvalVid trace has a use for that one.
_STRUCTURE = ("codec", "bframes", "intra_refresh", "temporal_layers", "mode_choice")

COMMAND_SETTINGS = {
    "run": tuple(name for name in SPECS if name not in ("freeze_file", "register", "overlap")),
    "stamp": (*names_in("input"), "stamp"),
    "encode": names_in("input", "encoding"),
    "drop": (*_CODED, *names_in("packets", "network")),
    "inspect": (*_CODED, *names_in("packets")),
    "decode": (*_CODED, "scale", *names_in("concealment")),
    "repair": names_in("input", "alignment"),
    "score": names_in("input", "alignment", "metrics"),
    "diagnose": names_in("input"),
    "importance": (*_CODED, *names_in("packets"), "model"),
    "tune": (
        *names_in("input", "encoding", "packets", without=("qp", "crf")),
        *("loss", "burst", "seed", "receiver", "conceal"),
        *names_in("delivery", without=("profile", "keyframe_request")),
    ),
    "depth": (
        *names_in("input", without=("scale", "flow", "sdp", "program")),
        *names_in("encoding", "packets", without=_STRUCTURE),
        *names_in("network", without=("lose_headers", "receiver", *names_in("router"), *_CLOCKED)),
        *("conceal", "metrics"),
    ),
    "view": names_in("input", "alignment", without=("freeze_file",)),
}

COMMAND_DEFAULTS = {"tune": {"transport": "rtp"}}  # Headers count there.
