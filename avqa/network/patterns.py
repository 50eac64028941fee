"""Macroblock error patterns: a line for a frame, with its number and then its lost macroblocks."""

import re
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from avqa.errors import AvqaError
from avqa.support.text import data_lines


class MacroblockPattern:
    """Frames and macroblocks count from 0, the latter in raster order."""

    def __init__(self, path: Path, name: str, rows: int, columns: int) -> None:
        self._shape = rows, columns
        self._packed: dict[int, bytes] = {}
        for line in data_lines(path, name):
            words = re.findall(r"""[^\s,;:"']+""", line.text)
            if not all(re.fullmatch("[0-9]{1,18}", word) for word in words):
                raise line.error(
                    "must hold a frame number, then the numbers of its lost macroblocks"
                )
            if not words:
                continue
            frame, *blocks = map(int, words)
            if frame in self._packed:
                raise line.error(f"names frame {frame} a second time")
            if max(blocks, default=0) >= rows * columns:
                raise line.error(
                    f"names macroblock {max(blocks)}, but a picture has {columns}x{rows} of them, "
                    f"numbered 0 to {rows * columns - 1}"
                )
            flags = np.zeros(rows * columns, bool)
            flags[blocks] = True
            self._packed[frame] = np.packbits(flags).tobytes() if blocks else b""
        if not self._packed:
            raise AvqaError(f"{name}: names no frame")

    @property
    def damaged_frames(self) -> list[int]:
        return [frame for frame, packed in self._packed.items() if packed]

    def of_frame(self, frame: int) -> NDArray[np.bool_]:
        """A flag for each macroblock."""
        packed = np.frombuffer(self._packed.get(frame) or b"\0", np.uint8)
        flags = np.unpackbits(packed, count=self._shape[0] * self._shape[1])
        return flags.astype(bool).reshape(self._shape)
