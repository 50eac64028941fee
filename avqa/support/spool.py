"""Rows of one type in a temporary file, so that a long clip costs disk instead of memory."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray


class Spool:
    """A list of arrays of one shape and type."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self._length = file, 0
        self._row = np.empty(0)

    def __len__(self) -> int:
        return self._length

    def append(self, row: NDArray[Any]) -> None:
        self._row = row
        self._file.seek(self._length * row.nbytes)
        self._file.write(row.tobytes())
        self._length += 1

    def rows(self, start: int, stop: int) -> NDArray[Any]:
        """The rows from `start` up to `stop` or the end, stacked."""
        self._file.seek(start * self._row.nbytes)
        data = self._file.read((min(stop, self._length) - start) * self._row.nbytes)
        return np.frombuffer(data, self._row.dtype).reshape(-1, *self._row.shape)

    def __getitem__(self, index: int) -> NDArray[Any]:
        row: NDArray[Any] = self.rows(index, index + 1)[0]
        return row


@contextmanager
def spool(folder: Path) -> Iterator[Spool]:
    """An empty spool that lasts as long as the block."""
    with tempfile.TemporaryFile(dir=folder) as file:
        yield Spool(file)
