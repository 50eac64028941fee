"""Telling what a file holds by its first bytes."""

from pathlib import Path
from typing import Literal

from avqa.network.capture.files import GZIP, is_capture
from avqa.network.ts.grid import find_grid, whole_step
from avqa.video import y4m

_MP4_BOXES = (b"ftyp", b"moov", b"styp")
_CONTAINERS = (b"\x1a\x45\xdf\xa3", b"RIFF", b"FLV\x01", b"OggS", b"DKIF", b"\x89PNG", b"nut/")
_HEAD_BYTES = 8192


def sniff(path: Path) -> Literal["capture", "y4m", "container", "ts", "annex-b", "gzip"] | None:
    """The last three have so short a signature that raw samples can show it by chance."""
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    if is_capture(head):
        return "capture"
    if head.startswith(y4m.SIGNATURE):
        return "y4m"
    if head.startswith(_CONTAINERS) or head[4:8] in _MP4_BOXES:
        return "container"
    if find_grid(head) or whole_step(head):
        return "ts"
    if head.startswith(b"\0\0") and head.lstrip(b"\0").startswith(b"\1"):
        return "annex-b"
    return "gzip" if head.startswith(GZIP) else None
