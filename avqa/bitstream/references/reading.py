"""Reading the references of a whole stream."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from avqa.bitstream.bits import MalformedError, UnsupportedError
from avqa.bitstream.index import Stream
from avqa.bitstream.syntax import Parser, Role

_HEAD_BYTES = 1024


class ReferenceParser(Parser, Protocol):
    def references(self, unit: bytes, picture: int, *, starts: bool) -> set[int]:
        """Take in a slice of that `picture`, and give the earlier pictures in its lists."""


class References(NamedTuple):
    of_picture: list[tuple[int, ...]]
    is_exact: bool
    """If not, each picture was taken to use all reference pictures since the last key frame."""


Referencer = Callable[[Stream], References]
"""Another call goes on with the same stream, and with the numbers of its pictures."""


def nal_referencer(parser: ReferenceParser) -> Referencer:
    count = 0

    def read(stream: Stream) -> References:
        nonlocal count
        first, count = count, count + len(stream.pictures)
        try:
            return References(_listed(stream, parser, first), True)
        except (MalformedError, UnsupportedError):
            return References(_chained(stream), False)

    return read


def _listed(stream: Stream, parser: ReferenceParser, first: int) -> list[tuple[int, ...]]:
    found: list[tuple[int, ...]] = [()] * len(stream.pictures)
    units, current = stream.units, -1
    rows = (units["start"] + units["start_code"], stream.nal_bytes, units["role"], units["picture"])
    with stream.path.open("rb") as file:
        for start, size, role, picture in zip(*(np.array(row).data for row in rows), strict=True):
            if not size or role == Role.UNREADABLE:
                continue
            file.seek(start)
            if role != Role.SLICE:
                parser.read_other(file.read(size))
                continue
            used = parser.references(
                file.read(min(size, _HEAD_BYTES)), first + picture, starts=picture != current
            )
            found[picture], current = tuple(used.union(found[picture])), picture
    return found


def _chained(stream: Stream) -> list[tuple[int, ...]]:
    found, last = list[tuple[int, ...]](), -1
    for index, (is_key, is_reference) in enumerate(
        stream.pictures[["is_key", "is_reference"]].tolist()
    ):
        found.append(() if is_key or last < 0 else (last,))
        last = index if is_reference else last
    return found
