"""Choosing the reader for a file of pictures, by its content first and its name second."""

from fractions import Fraction
from pathlib import Path

from avqa.codec.container import Resizing, open_with_ffmpeg
from avqa.errors import AvqaError
from avqa.inputs.sniff import sniff
from avqa.support.monitor import Monitor
from avqa.video import raw, y4m
from avqa.video.frame import Video


def is_raw(path: Path, name: str, hints: raw.RawHints) -> bool:
    """Whether the file holds bare samples: it is named or sized so, and has no known header."""
    if (kind := sniff(path)) in ("y4m", "container", "capture"):
        return False
    is_named_raw = Path(name).suffix.lower() in raw.SUFFIXES
    if not (is_named_raw or hints.size):
        return False
    # Samples can look like a start code or like sync bytes by chance, so FFmpeg must agree.
    if is_named_raw and kind not in ("annex-b", "ts"):
        return True
    try:
        open_with_ffmpeg(path, "unnamed" if is_named_raw else name, Monitor())
    except AvqaError:
        return True
    return False


def read_video(
    path: Path, name: str, monitor: Monitor, *, fps: Fraction | None, resizing: Resizing
) -> Video:
    """The video in a file that has a header. Messages call it `name`."""
    if Path(name).suffix.lower() in raw.SUFFIXES:
        monitor.note(f"{name}: is not raw, despite its name; its own header was used")
    if sniff(path) == "y4m":
        return y4m.open_y4m(path, name, monitor, fps)
    return open_with_ffmpeg(path, name, monitor, fps=fps, resizing=resizing)
