"""Loss traces in text files: digit patterns, EvalVid's dumps, and our own packets.csv."""

import csv
import re
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from avqa.errors import AvqaError
from avqa.support.text import Line, data_lines, is_header, read_lines

Pattern = NDArray[np.bool_]
"""A flag for each packet: whether it was lost."""

_DUMP_LINE = re.compile(r"([0-9]+(?:\.[0-9]*)?)\s(?:.*[\s(])?id\s+([0-9]{1,18})\b(.*)")
_DELIMITERS = re.compile("[,;\t]")
_SEPARATORS = re.compile(r"""[\s,;"'\[\]]|(?<=[0-9])\.0+\b""")


def trace_kind(path: Path, name: str) -> str:
    """digits, evalvid or csv."""
    for line in read_lines(path, name):
        if "lost" in _cells(line) and len(_cells(line)) > 1:
            return "csv"
        if _as_digits(line.text[:6])[0].isdigit():
            return "evalvid" if _DUMP_LINE.match(line.text) else "digits"
    return "digits"


def read_digits(path: Path, name: str, *, is_pattern: bool = False) -> Pattern:
    """Where the file has a 1 or TRUE: in one line, one a line, or anything between.

    Unless it is known that it `is_pattern`, what could be a list of packet numbers is refused.
    """
    digits = bytearray()

    def lines() -> Iterator[Line]:
        for index, line in enumerate(read_lines(path, name)):
            line = line._replace(text=_as_digits(line.text))
            if index or not is_header(line):
                yield line

    if not is_pattern and _lists_numbers(lines()):
        line = next(each for each in lines() if set(_SEPARATORS.split(each.text)) - {"", "0", "1"})
        raise line.error(
            "looks like a list of packet numbers; give those to --drop-packets, or if the file "
            "is a pattern of 0 and 1 after all, say so with --trace-lost 1"
        )
    for line in lines():
        bare = _SEPARATORS.sub("", line.text)
        if wrong := re.search("[^01]", bare):
            raise line.error(f"has {wrong[0]!r}; a loss pattern holds only 0 and 1")
        digits += bare.encode()
    return _pattern(digits, name)


def _as_digits(text: str) -> str:
    return re.sub(r"(?i)\b(?:(true)|false)\b", lambda match: "1" if match[1] else "0", text)


def _lists_numbers(lines: Iterable[Line]) -> bool:
    """Whether the first words are different numbers, as people write those."""
    words = (word for line in lines for word in _SEPARATORS.split(line.text, 3000) if word)
    first = list(islice(words, 1000))
    if not all(re.fullmatch("0|[1-9][0-9]{0,6}", word) for word in first):
        return False
    if len(first) == 1:
        return not set(first[0]) <= {"0", "1"}
    return len(set(first)) == len(first) and not set(first) <= {"0", "1"}


def read_packets_csv(path: Path, name: str) -> Pattern:
    """The column `lost`."""
    digits, lines = bytearray(), read_lines(path, name)
    column = next(_cells(line).index("lost") for line in lines if "lost" in _cells(line))
    for line in lines:
        if any(cells := _cells(line._replace(text=_as_digits(line.text)))):
            if len(cells) <= column or not re.fullmatch(r"[01](\.0+)?", cells[column]):
                raise line.error("has no 0 or 1 in the column lost")
            digits += cells[column][0].encode()
    return _pattern(digits, name)


def _cells(line: Line) -> list[str]:
    delimiter = match[0] if (match := _DELIMITERS.search(line.text[:4096])) else ","
    cells = next(csv.reader([line.text[:4096]], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip().lower() for cell in cells]


def _pattern(digits: bytearray, name: str) -> Pattern:
    if not digits:
        raise AvqaError(f"{name}: holds no packets")
    pattern: Pattern = np.frombuffer(digits, np.uint8) == ord("1")
    return pattern


def read_dump(path: Path, name: str) -> Iterator[tuple[int, float, bool]]:
    """Each packet's id and time in an EvalVid dump, and whether it is marked as lost."""
    for line in data_lines(path, name):
        if not (match := _DUMP_LINE.match(line.text)):
            raise line.error("is not like '2.1009 id 1 udp 1472'")
        yield int(match[2]), float(match[1]), re.search(r"\blost\s+1\b", match[3]) is not None


def evalvid_losses(
    sent: Iterable[tuple[int, float, bool]],
    received: Iterable[tuple[int, float, bool]],
    names: str,
    deadline_s: float | None,
) -> Pattern:
    """Which of the `sent` packets never arrive, or take longer than the deadline."""
    ids, times, _ = _columns(sent)
    got, arrivals, is_marked = _columns(received)
    if len(np.unique(ids)) < len(ids) or not len(ids):
        raise AvqaError(f"{names}: the sender's dump is empty or repeats an id")
    if len(strays := np.setdiff1d(got, ids)):
        raise AvqaError(f"{names}: id {strays[0]} was received but never sent; are they swapped?")
    order = np.argsort(ids)
    earliest = np.full(len(ids), np.inf)
    np.minimum.at(
        earliest, order[np.searchsorted(ids[order], got[~is_marked])], arrivals[~is_marked]
    )
    lost: Pattern = np.isinf(earliest)
    return lost if deadline_s is None else lost | (earliest - times > deadline_s + 1e-6)


def _columns(
    rows: Iterable[tuple[int, float, bool]],
) -> tuple[NDArray[np.int64], NDArray[np.float64], Pattern]:
    table = np.fromiter(rows, np.dtype("i8,f8,?"))
    return table["f0"], table["f1"], table["f2"]
