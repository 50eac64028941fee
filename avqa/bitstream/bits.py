"""Reading and writing the bits of headers."""

import re
from typing import Self

from avqa.errors import AvqaError


class MalformedError(AvqaError):
    """A header ends early or holds a value that the standard forbids."""


class UnsupportedError(AvqaError):
    """The stream is valid, but uses a tool that FFmpeg does not decode."""


class BitReader:
    """The descriptors u(n), ue(v) and se(v) of H.264 and HEVC, over escaped bytes."""

    __slots__ = ("_left", "_size", "_value")

    def __init__(self, data: bytes, *, is_escaped: bool = True) -> None:
        data = data.replace(b"\0\0\3", b"\0\0") if is_escaped else data
        self._value = int.from_bytes(data)
        self._size = self._left = 8 * len(data)

    @property
    def position(self) -> int:
        """How many bits have been read."""
        return self._size - self._left

    @property
    def left(self) -> int:
        return self._left

    def u(self, bits: int) -> int:
        """An unsigned number of `bits` bits."""
        self._left -= bits
        if self._left < 0:
            raise MalformedError("a header ends early")
        result = self._value >> self._left
        self._value -= result << self._left
        return result

    def flag(self) -> bool:
        return self.u(1) == 1

    def ue(self, most: int = 2**32 - 2) -> int:
        """An Exp-Golomb number, which the standard limits to `most`."""
        zeros = self._left - self._value.bit_length()
        result = self.u(2 * zeros + 1) - 1
        if result > most:
            raise MalformedError(f"a header holds {result} where {most} is the most allowed")
        return result

    def se(self) -> int:
        """A signed Exp-Golomb number."""
        code = self.ue()
        return (code + 1) // 2 if code % 2 else -(code // 2)


class BitWriter:
    """The same descriptors, written. Each call gives the writer back."""

    __slots__ = ("_size", "_value")

    def __init__(self) -> None:
        self._value = self._size = 0

    def __len__(self) -> int:
        return self._size

    def u(self, bits: int, value: int) -> Self:
        self._value, self._size = self._value << bits | value, self._size + bits
        return self

    def ue(self, value: int) -> Self:
        return self.u(2 * (value + 1).bit_length() - 1, value + 1)

    def add(self, other: "BitWriter", times: int = 1) -> Self:
        """Append what `other` holds, so many `times`."""
        size = other._size * times
        ones = ((1 << size) - 1) // ((1 << other._size) - 1) if size else 0
        return self.u(size, other._value * ones)

    def align(self) -> Self:
        """A one, and zeros up to the next byte, as at the end of a NAL unit."""
        return self.u(1, 1).u(-self._size % 8, 0)

    def escaped(self) -> bytes:
        """The whole bytes written, with emulation prevention."""
        return re.sub(b"\0\0(?=[\0-\3])", b"\0\0\3", self._value.to_bytes(self._size // 8))
