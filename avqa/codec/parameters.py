"""An encoder's own parameters, and those of them that a user may give."""

import re

from avqa.errors import AvqaError

Parameters = dict[str, object]

_OPENS_FILES = re.compile(
    "dump-yuv|stats|pass|opencl.*|csv.*|recon.*|analysis-.*|scaling-list|dhdr10-info|.*file|.*-rpu"
    "|fgs-table|passes"
)


def parameter_text(params: Parameters) -> str:
    return ":".join(f"{key}={value}" for key, value in params.items())


def bare_key(key: str) -> str:
    """Without the dashes and the negation that encoders allow before it."""
    return re.sub("^(--)?(no-?)?", "", key)


def user_parameters(text: str, reserved: dict[str, str], *, as_typed: bool = False) -> Parameters:
    """From --encoder-params. `reserved` has the reason for each that is refused."""
    params: Parameters = {}
    for pair in filter(None, text.split(":")):
        typed, _, value = pair.partition("=")
        key = typed.replace("_", "-")
        bare = bare_key(key)
        if _OPENS_FILES.fullmatch(bare):
            raise AvqaError(f"--encoder-params cannot set {key}: the encoder may not open files")
        if reason := reserved.get(bare):
            raise AvqaError(f"--encoder-params cannot set {key}: {reason}")
        params[typed if as_typed else key] = value
    return params
