"""The encoding settings, in the words of x264 and of x265."""

import re
from dataclasses import dataclass

from avqa.errors import AvqaError
from avqa.video.frame import VideoFormat

Parameters = dict[str, object]

# Parameters that a flag owns, or that a run depends on.
_RESERVED = {
    **dict.fromkeys(("qp", "qp-constant"), "use --qp"),
    "crf": "use --crf",
    "bitrate": "use --bitrate",
    **dict.fromkeys(("keyint", "min-keyint", "keyint-min"), "use --gop"),
    "bframes": "use --bframes",
    **dict.fromkeys(("slices", "slice-max-size", "slice-max-mbs"), "use --slices"),
    "intra-refresh": "use --intra-refresh",
    **dict.fromkeys(
        (
            *("threads", "sliced-threads", "lookahead-threads", "deterministic", "n-deterministic"),
            *("pools", "numa-pools", "frame-threads", "lookahead-slices", "pmode", "pme", "info"),
        ),
        "the bytes must not depend on threads",
    ),
    **dict.fromkeys(
        ("annexb", "repeat-headers", "global-header", "aud", "crop-rect", "fps", "input-res"),
        "avqa depends on it",
    ),
}
_X265_MOST_SLICES = 15
_OPENS_FILES = re.compile(
    "dump-yuv|stats|pass|opencl.*|csv.*|recon.*|analysis-.*|scaling-list|dhdr10-info|.*file|.*-rpu"
)


@dataclass(frozen=True)
class Encoding:
    """The encoding settings. One of `qp`, `crf` and `bitrate` is set."""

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


def encoder_parameters(format: VideoFormat, encoding: Encoding) -> Parameters:
    """All that the encoder is told besides the preset."""
    params: Parameters = {
        "keyint": encoding.gop,
        "bframes": encoding.bframes,
        # Left to themselves, the encoders move key frames and B frames to suit the content.
        "scenecut": 0,
        "b-adapt": 0,
        "b-pyramid": 0,
        # Delimiters let other programs split the damaged stream into the same pictures.
        "aud": 1,
    }
    if encoding.intra_refresh:
        params |= {"intra-refresh": 1, "ref": 1}  # They allow no more references with it.
    if encoding.bitrate is not None:
        params["bitrate"] = round(encoding.bitrate / 1000)
    else:
        params |= {"qp": encoding.qp} if encoding.crf is None else {"crf": encoding.crf}
    own = _user_parameters(encoding.encoder_params)
    is_h264 = encoding.codec == "h264"
    return params | (_x264(format, encoding) if is_h264 else _x265(format, encoding, own)) | own


def _x264(format: VideoFormat, encoding: Encoding) -> Parameters:
    params: Parameters = {"cpu-independent": 1}
    if encoding.slices == "row":
        return params | {"slice-max-mbs": -(-format.width // 16)}
    if encoding.slices.endswith("B"):
        return params | {"slice-max-size": int(encoding.slices[:-1])}
    return params | {"slices": _slice_count(encoding.slices, format, 16)}


def _x265(format: VideoFormat, encoding: Encoding, own: Parameters) -> Parameters:
    side = min(format.width, format.height)
    if side < 16:
        raise AvqaError(f"x265 cannot encode {format.size}: it needs 16 pixels a side")
    usual = 32 if encoding.preset in ("ultrafast", "superfast") else 64
    block = next(size for size in (usual, 32, 16) if size <= side)
    if own.get("ctu") in ("16", "32", "64"):
        block = int(str(own["ctu"]))
    slices = _slice_count(encoding.slices, format, block)
    # Slices need wavefront coding, which needs a pool of threads and three rows and columns.
    if slices > 1 and (format.width <= 2 * block or slices > _X265_MOST_SLICES):
        raise AvqaError(
            f"--slices {encoding.slices}: x265 cannot cut {format.size} into {slices} slices; it "
            f"writes at most {_X265_MOST_SLICES}, and only in pictures over {2 * block} pixels wide"
        )
    return {
        "ctu": block,
        "slices": slices,
        "wpp": int(slices > 1),
        "pools": 1 if slices > 1 else "none",
        # With slices, x265 starts searching a weighted reference before it has weighted it, and
        # the bytes then depend on the threads' timing.
        **({"weightp": 0, "weightb": 0} if slices > 1 else {}),
        "frame-threads": 1,
        "lookahead-slices": 0,
        "min-keyint": encoding.gop,
        "open-gop": 0,
        "repeat-headers": 1,
        "info": 0,  # It would name the processor.
        "log-level": "none",
        **({"rc-lookahead": encoding.bframes + 20} if encoding.bframes > 4 else {}),
        **({"lossless": 1} if encoding.qp == 0 else {}),
    }


def _slice_count(slices: str, format: VideoFormat, block: int) -> int:
    rows = -(-format.height // block)
    count = {"frame": 1, "row": rows}.get(slices) or int(slices)
    if count > rows:
        hint = f"; for a size in bytes write {slices}B" if count >= 50 else ""
        raise AvqaError(
            f"--slices {slices}: {format.height} lines are only {rows} rows of "
            f"{block}x{block} blocks{hint}"
        )
    return count


def _user_parameters(text: str) -> Parameters:
    params: Parameters = {}
    for pair in filter(None, text.split(":")):
        key, _, value = pair.partition("=")
        key = key.replace("_", "-")
        bare = re.sub("^(--)?(no-?)?", "", key)
        if _OPENS_FILES.fullmatch(bare):
            raise AvqaError(f"--encoder-params cannot set {key}: the encoder may not open files")
        if reason := _RESERVED.get(bare):
            raise AvqaError(f"--encoder-params cannot set {key}: {reason}")
        params[key] = value
    return params
