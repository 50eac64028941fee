"""Telling what a file holds by its first bytes."""

from pathlib import Path
from typing import Literal

from avqa.network.capture.files import CAPTURE_SIGNATURES
from avqa.network.ts import TS_BYTES, ts_in
from avqa.video import y4m

_MP4_BOXES = (b"ftyp", b"moov", b"styp")
_CONTAINERS = (b"\x1a\x45\xdf\xa3", b"RIFF", b"FLV\x01", b"OggS", b"DKIF", b"\x89PNG", b"nut/")


def sniff(path: Path) -> Literal["capture", "y4m", "container", "annex-b", "ts"] | None:
    """The last two have so short a signature that raw samples can show it by chance."""
    with path.open("rb") as file:
        head = file.read(4 * TS_BYTES)
    if head.startswith(CAPTURE_SIGNATURES):
        return "capture"
    if head.startswith(y4m.SIGNATURE):
        return "y4m"
    if head.startswith(_CONTAINERS) or head[4:8] in _MP4_BOXES:
        return "container"
    if head.startswith(b"\0\0") and head.lstrip(b"\0").startswith(b"\1"):
        return "annex-b"
    return "ts" if ts_in(head) else None
