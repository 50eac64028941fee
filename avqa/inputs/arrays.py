"""Frames that a Python caller holds in arrays. They become raw files, and are read as those are."""

import os
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from avqa.errors import AvqaError
from avqa.settings.groups import InputSettings
from avqa.support.files import StrPath, new_file, scratch_folder

Frames = Iterable[ArrayLike]
"""An array whose first axis is time, or any iterable of a frame's array."""

_LAYOUTS = {
    r"gray(1[0246]le)?": "(rows, columns)",
    r"(rgb|bgr)(24|48le)": "(rows, columns, 3)",
    r"rgba|bgra": "(rows, columns, 4)",
    r"yuvj?420p(1[0246]le)?|nv12": "(rows * 3 / 2, columns)",
    r"yuvj?444p(1[0246]le)?": "(3, rows, columns)",
}
_CHOICES = 'pix_fmt="rgb24", "bgr24" (OpenCV), "gray", "yuv420p" (PyAV) or "yuv444p"'
_MOST_CHANNELS = 4


@contextmanager
def as_files(
    videos: Mapping[str, StrPath | Frames], settings: InputSettings
) -> Iterator[tuple[list[StrPath], dict[str, Path]]]:
    """For videos by their roles: a name for each, and where those of the arrays are."""
    names, locations = list[StrPath](), {}
    with scratch_folder() as scratch:
        for role, video in videos.items():
            if isinstance(video, str | os.PathLike):
                _check_beside_arrays(video, videos.values(), settings.pix_fmt)
                names.append(video)
                continue
            if isinstance(video, Iterator) and role != "video":  # It may never end.
                video = islice(video, settings.frames)
            size = _written(path := new_file(scratch, ".raw"), role, video, settings.pix_fmt)
            if settings.size not in (None, size):
                raise AvqaError(f"{role}: its frames are {size[0]}x{size[1]}, against size=")
            names.append(name := f"{role}_array_{size[0]}x{size[1]}.raw")
            locations[name] = path
        yield names, locations


def _check_beside_arrays(name: StrPath, videos: Iterable[object], pix_fmt: str | None) -> None:
    has_arrays = not all(isinstance(each, str | os.PathLike) for each in videos)
    is_yuv = Path(name).suffix.lower() in (".yuv", ".cif", ".qcif", ".i420", ".nv12")
    if has_arrays and is_yuv and pix_fmt and not pix_fmt.startswith(("yuv", "nv12")):
        raise AvqaError(
            f"{os.fspath(name)}: would be read as {pix_fmt}, like the arrays, as there is one "
            "pix_fmt for both; give that video as a y4m file"
        )


def _written(path: Path, role: str, frames: object, pix_fmt: str | None) -> tuple[int, int]:
    """Gives their width and height."""
    if not isinstance(frames, Iterable) or isinstance(frames, bytes):
        raise AvqaError(f"{role}: must be the name of a file, or frames in arrays")
    if pix_fmt is None:  # A guess could take BGR for RGB, or 4:2:0 for a taller grey picture.
        raise AvqaError(f"{role}: arrays do not say their layout; give {_CHOICES}")
    layout = next((text for name, text in _LAYOUTS.items() if re.fullmatch(name, pix_fmt)), None)
    if layout is None:
        raise AvqaError(f"{role}: arrays cannot be {pix_fmt}; give {_CHOICES}")
    dtype, shape = np.dtype("<u2" if pix_fmt.endswith("le") else "u1"), None
    with path.open("wb") as file:
        for number, given in enumerate(frames):
            frame: NDArray[Any] = np.asarray(given)
            if frame.dtype.newbyteorder("<") != dtype:
                raise AvqaError(
                    f"{role}: {pix_fmt} takes {dtype}, but frame {number} is {frame.dtype}"
                )
            if (size := _size(frame.shape, layout)) is None:
                raise AvqaError(
                    f"{role}: {pix_fmt} takes frames of {layout}, one after another, but frame "
                    f"{number} has the shape {frame.shape}"
                )
            if frame.shape != (shape := shape or frame.shape):
                raise AvqaError(f"{role}: frame {number} has the shape {frame.shape}, not {shape}")
            file.write(np.ascontiguousarray(frame, dtype).data)
    if shape is None or size is None:
        raise AvqaError(f"{role}: holds no frame")
    return size


def _size(shape: tuple[int, ...], layout: str) -> tuple[int, int] | None:
    """None if the shape does not fit. A few columns would be the channels of a single picture."""
    match layout, shape:
        case (
            ("(rows, columns)", (rows, columns))
            | ("(rows, columns, 3)", (rows, columns, 3))
            | ("(rows, columns, 4)", (rows, columns, 4))
            | ("(3, rows, columns)", (3, rows, columns))
        ):
            pass
        case "(rows * 3 / 2, columns)", (lines, columns) if lines % 3 == columns % 2 == 0:
            rows = lines * 2 // 3
        case _:
            return None
    return (columns, rows) if rows and columns > _MOST_CHANNELS else None
