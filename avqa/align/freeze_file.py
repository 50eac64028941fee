"""VideoMeter's freeze file: the numbers of the missing frames, from 0, one a line."""

import re
from array import array
from pathlib import Path

import numpy as np

from avqa.align.repair import UNPLACED, Numbers
from avqa.errors import AvqaError
from avqa.support.monitor import plural
from avqa.support.text import data_lines


def write_freeze_file(path: Path, missing: Numbers) -> None:
    path.write_text("".join(f"{number}\n" for number in missing), newline="\n")


def is_as_written(path: Path) -> bool:
    """Whether `write_freeze_file` could have written it."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return all(
            re.fullmatch(rb"[0-9]+\n", line) for line in iter(lambda: file.readline(20), b"")
        )


def read_freeze_file(path: Path, name: str) -> Numbers:
    """The frames that the file lists, in rising order."""
    numbers = array("q")
    for line in data_lines(path, name):
        # Spreadsheets add quotes, empty cells and ".0".
        cell = line.text.strip(",;\t ").strip("\"' ")
        if match := re.fullmatch(r"\+?([0-9]{1,12})(\.0{1,2})?", cell):
            numbers.append(int(match[1]))
        elif cell.strip("\"',; "):
            raise line.error("is not a frame number; a freeze file has one a line, from 0")
    return np.unique(np.array(numbers, np.int64))


def by_freeze_file(missing: Numbers, name: str, pictures: int, count: int) -> Numbers:
    """Number a video that lacks the `missing` frames, or that has a stand-in for each."""
    if len(missing) and missing[-1] >= count:
        raise AvqaError(f"{name}: lists frame {missing[-1]}, but the last frame is {count - 1}")
    numbers = np.arange(count)
    if pictures == count:
        numbers[missing] = UNPLACED
        return numbers
    if pictures + len(missing) != count:
        raise AvqaError(
            f"{name}: its {plural(len(missing), 'missing frame')} and the video's "
            f"{plural(pictures, 'picture')} do not add up to the source's {count:,}"
        )
    return np.delete(numbers, missing)
