"""Reading the bits of a NAL unit."""

from avqa.errors import AvqaError


class MalformedError(AvqaError):
    """A header ends early or holds a value that the standard forbids."""


class UnsupportedError(AvqaError):
    """The stream is valid, but uses a tool that FFmpeg does not decode."""


class BitReader:
    """The descriptors u(n), ue(v) and se(v) of H.264 and HEVC, over escaped bytes."""

    __slots__ = ("_left", "_size", "_value")

    def __init__(self, escaped: bytes) -> None:
        data = escaped.replace(b"\0\0\3", b"\0\0")
        self._value = int.from_bytes(data)
        self._size = self._left = 8 * len(data)

    @property
    def position(self) -> int:
        """How many bits have been read."""
        return self._size - self._left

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
