"""Making room in a folder without deleting what somebody else wrote there."""

import os
import zlib
from collections.abc import Iterable
from itertools import count
from pathlib import Path

from avqa.support.monitor import Monitor


def move_aside(folder: Path, names: Iterable[str], monitor: Monitor) -> None:
    """Rename those that exist, all with the same free number: frames.csv to frames.1.csv."""
    paths = [folder / name for name in names if os.path.lexists(folder / name)]
    if not paths:
        return
    for number in count(1):
        moves = {path: path.with_suffix(f".{number}{path.suffix}") for path in paths}
        if not any(map(os.path.lexists, moves.values())):
            break
    for old, new in moves.items():
        old.rename(new)
    listing = ", ".join(f"{old.name} to {new.name}" for old, new in moves.items())
    monitor.note(f"{folder}: moved aside what this command had not written there: {listing}")


def checksum(path: Path) -> int:
    """CRC-32, to tell whether somebody has changed a file."""
    value = 0
    with path.open("rb") as file:
        while chunk := file.read(1 << 20):
            value = zlib.crc32(chunk, value)
    return value


def is_report_of(path: Path, command: str) -> bool:
    """Whether the file is a page that the command wrote."""
    try:
        with path.open("rb") as file:
            return f" avqa {command}</title>".encode() in file.read(1 << 13)
    except OSError:
        return False
