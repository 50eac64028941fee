"""Which codecs there are. The settings import this, so it does without numpy."""

from functools import cache
from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from avqa.codec.interface import Codec

CODEC_NAMES = ("h264", "hevc", "vp8", "vp9", "av1")
"""As FFmpeg calls them. Each is a module beside this one, which defines `CODEC`."""


@cache
def codec_named(name: str) -> "Codec":
    codec: Codec = import_module(f"avqa.codec.{name}").CODEC
    return codec


def all_codecs() -> list["Codec"]:
    return [codec_named(name) for name in CODEC_NAMES]


def nal_codecs() -> list["Codec"]:
    """Those that MPEG's streams carry, whose bare form is Annex B."""
    return [codec for codec in all_codecs() if codec.has_nal_units]


def codec_titles() -> list[str]:
    """For messages."""
    return [codec.title for codec in all_codecs()]
