"""Numbered image files as a video: a folder of them, `shot_%04d.png` or `shot_*.png`."""

import re
from collections.abc import Iterator
from dataclasses import replace
from fractions import Fraction
from itertools import pairwise
from pathlib import Path

import av

from avqa.codec.container import Resizing, SizeGuard, first_picture
from avqa.errors import AvqaError
from avqa.support.monitor import Monitor, plural
from avqa.video.demux import open_container
from avqa.video.frame import DEFAULT_FPS, Frame, Video
from avqa.video.pyav import format_of

_SUFFIXES = "png|jpe?g|bmp|tiff?|p[bgpn]m|webp|dpx|exr|tga|jp2"
_PLACEHOLDER = re.compile(r"%[0-9]*d|\*")


def numbered_images(name: str) -> dict[int, Path] | None:
    """The files that `name` stands for, by rising number. None if it is no folder or pattern."""
    path = Path(name)
    if path.is_dir():
        folder, pattern = path, rf"(.*?)([0-9]+)(\D*\.(?i:{_SUFFIXES}))"
    elif len(parts := _PLACEHOLDER.split(path.name)) == 2 and not path.exists():
        before, after = (re.escape(part.replace("%%", "%")) for part in parts)
        free = (".*?", r"\D*") if "*" in path.name else ("", "")
        folder, pattern = path.parent, rf"({before}{free[0]})([0-9]+)({free[1]}{after})"
    else:
        return None
    names = sorted(each.name for each in folder.iterdir()) if folder.is_dir() else []
    matches = [m for each in names if each[0] != "." and (m := re.fullmatch(pattern, each))]
    if not matches:
        problem = "is a folder without numbered images" if path.is_dir() else "matches no file"
        raise AvqaError(f"{name}: {problem}")
    files = {int(match[2]): folder / match[0] for match in matches}
    if len(files) < len(matches) or len({(match[1], match[3]) for match in matches}) > 1:
        example = f"{matches[0][1].replace('%', '%%')}%d{matches[0][3].replace('%', '%%')}"
        raise AvqaError(f"{name}: holds more than one series; name one, like {folder / example}")
    return dict(sorted(files.items()))


def open_images(
    files: dict[int, Path], name: str, monitor: Monitor, *, fps: Fraction | None, resizing: Resizing
) -> Video:
    """The images in order, each timed by its number."""
    numbers, rate = list(files), fps or DEFAULT_FPS
    format = replace(format_of(_picture(files[numbers[0]]), rate), scan="p")
    monitor.note(
        f"{name}: read as {plural(len(files), 'image')}, numbered {numbers[0]} to {numbers[-1]}, "
        f"at {float(rate):.5g} fps"
    )
    if gaps := [first + 1 for first, second in pairwise(numbers) if second > first + 1]:
        absent = numbers[-1] - numbers[0] + 1 - len(numbers)
        monitor.warn(f"{name}: lacks {plural(absent, 'number')}, the first being {gaps[0]}")

    def frames() -> Iterator[Frame]:
        convert, unreadable = SizeGuard(name, format, monitor, resizing=resizing), []
        for number, path in files.items():
            try:
                picture = _picture(path)
            except AvqaError:
                unreadable.append(path.name)
            else:
                yield convert(picture, float((number - numbers[0]) / rate))
        if unreadable:
            count = plural(len(unreadable), "unreadable image")
            monitor.warn(f"{name}: left out {count}, the first being {unreadable[0]}")

    return Video(name, format, frames, len(files))


def _picture(path: Path) -> av.VideoFrame:
    if not path.is_file():
        raise AvqaError(f"{path}: is not a file")
    with open_container(path, str(path)) as (container, stream):
        return first_picture(container, stream, str(path))
