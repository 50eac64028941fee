"""Which settings each command takes."""

from avqa.settings.groups import SPECS, names_in

COMMAND_SETTINGS = {
    "run": tuple(name for name in SPECS if name not in ("freeze_file", "register", "overlap")),
    "stamp": (*names_in("input"), "stamp"),
    "encode": names_in("input", "encoding"),
    "drop": ("fps", "flow", *names_in("packets", "network")),
    "inspect": ("fps", "flow", *names_in("packets")),
    "decode": ("fps", "flow", "scale", *names_in("concealment")),
    "repair": names_in("input", "alignment"),
    "score": names_in("input", "alignment", "metrics"),
    "diagnose": names_in("input"),
    "importance": ("fps", "flow", *names_in("packets"), "model"),
    "tune": (
        *names_in("input", "encoding", "packets", without=("codec", "qp", "crf")),
        *("loss", "burst", "seed", "conceal"),
    ),
    "depth": (
        *names_in("input", without=("scale", "flow")),
        *names_in("encoding", "packets", without=("codec", "bframes", "intra_refresh")),
        *names_in("network", without=("lose_headers", "reduce", "policy", "model")),
        *("conceal", "metrics"),
    ),
    "view": names_in("input", "alignment", without=("freeze_file",)),
}

COMMAND_DEFAULTS = {"tune": {"transport": "rtp"}}  # Headers count there.
