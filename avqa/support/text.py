"""Reading text inputs as people and their editors save them."""

import codecs
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple, TextIO

from avqa.errors import AvqaError

# UTF-32's mark begins like UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_MAX_LINE = 1 << 28
# A spreadsheet's error, such as #REF!, starts no comment: its row would vanish unnoticed.
_COMMENT = re.compile(r"(#(?![A-Z/0]+[!?]|N/A)|//|^```).*")
_INVISIBLE = re.compile("[\ufeff\u200b\x1a]")


class Line(NamedTuple):
    name: str
    number: int
    """From 1, as editors count."""
    text: str

    def error(self, problem: str) -> AvqaError:
        """The error to raise for this line."""
        shown = self.text if len(self.text) <= 40 else self.text[:37] + "..."
        return AvqaError(f"{self.name}: line {self.number} ({shown!r}) {problem}")


def open_text(path: Path) -> TextIO:
    """The file as UTF-8, -16 or -32, with any line ends. Other bytes become U+FFFD."""
    with path.open("rb") as file:
        head = file.read(64)
    encoding = next((name for mark, name in _MARKS if head.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and len(head) > 1:
        # UTF-16 without a mark: ASCII has a zero in every other byte.
        if head[1::2].count(0) > len(head) // 4:
            encoding = "utf-16-le"
        elif head[0::2].count(0) > len(head) // 4:
            encoding = "utf-16-be"
    return path.open(encoding=encoding, errors="replace")


def read_lines(path: Path, name: str) -> Iterator[Line]:
    """The lines that hold something, without comments and without the spaces around them."""
    with open_text(path) as file:
        for number, whole in enumerate(iter(lambda: file.readline(_MAX_LINE), ""), 1):
            if "\0" in whole or len(whole) == _MAX_LINE:
                raise AvqaError(f"{name}: is not a text file")
            if text := _COMMENT.sub("", _INVISIBLE.sub("", whole)).strip():
                yield Line(name, number, text)


def data_lines(path: Path, name: str) -> Iterator[Line]:
    """`read_lines` without a header: a first line that starts with a word."""
    lines = read_lines(path, name)
    first = next(lines, None)
    if first and not is_header(first):
        yield first
    yield from lines


def is_header(line: Line) -> bool:
    """Whether the line reads like a title or like the names of columns."""
    return re.match(r"\W*[^\W\d_]{2}", line.text) is not None
