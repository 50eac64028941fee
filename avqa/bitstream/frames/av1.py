"""AV1's sequence and frame headers (5.3, 5.5 and 5.9 of its specification)."""

from collections.abc import Iterator
from typing import NamedTuple

from avqa.bitstream.bits import BitReader, MalformedError, UnsupportedError
from avqa.bitstream.frames.syntax import SPATIAL_LAYERS, FrameHeader, geometry_of

SEQUENCE, DELIMITER, FRAME_HEADER, FRAME = 1, 2, 3, 6
HAS_EXTENSION, HAS_SIZE = 4, 2
_KEY, _INTER, _INTRA, _SWITCH = range(4)
_CHOSEN = 2  # In the place of a flag that each frame has for itself.


def read_size(data: bytes, at: int) -> tuple[int, int]:
    """A LEB128 number, and where it ends."""
    value = 0
    for place, byte in enumerate(data[at : at + 8]):
        value |= (byte & 0x7F) << 7 * place
        if byte < 0x80:
            return value, at + place + 1
    raise MalformedError("a size ends early")


def size_bytes(value: int) -> bytes:
    return bytes([value]) if value < 0x80 else bytes([0x80 | value & 0x7F]) + size_bytes(value >> 7)


def type_of(header: bytes) -> int:
    return header[0] >> 3 & 15


def obus(data: bytes) -> Iterator[tuple[bytes, bytes]]:
    """The header and the content of each."""
    at = 0
    while at < len(data):
        header = data[at : at + 1 + bool(data[at] & HAS_EXTENSION)]
        at += len(header)
        size, at = read_size(data, at) if header[0] & HAS_SIZE else (len(data) - at, at)
        yield header, data[at : (at := at + size)]


def has_sequence_header(unit: bytes) -> bool:
    try:
        return any(type_of(header) == SEQUENCE for header, _ in obus(unit))
    except MalformedError:
        return False


class _Sequence(NamedTuple):
    is_still: bool
    time_bits: int
    removal_bits: int
    timed_points: list[int]
    """The layers of each operating point that has a decoder model."""
    size_bits: tuple[int, int]
    size: tuple[int, int]
    id_bits: tuple[int, int]
    """Of a difference, and of a whole number."""
    screen_tools: int
    whole_vectors: int
    order_bits: int
    colour: tuple[str, int]


class Av1Parser:
    """See `syntax.FrameParser`. A unit is a temporal unit."""

    def __init__(self) -> None:
        self._sequence: _Sequence | None = None
        self._hidden_keys = 0

    def read(self, unit: bytes, *, closely: bool) -> list[FrameHeader]:
        found = []
        for header, content in obus(unit):
            layers = header[1] if len(header) > 1 else 0
            if layers >> 3 & 3:
                raise UnsupportedError(SPATIAL_LAYERS)
            if type_of(header) == SEQUENCE:
                self._sequence = _sequence(BitReader(content[:1024], is_escaped=False))
            elif type_of(header) in (FRAME_HEADER, FRAME):
                if self._sequence is None:
                    raise MalformedError("a frame comes before its sequence header")
                bits = BitReader(content[:200], is_escaped=False)
                found.append(self._frame(bits, self._sequence, layers >> 5))
        return found

    def _frame(self, bits: BitReader, s: _Sequence, layer: int) -> FrameHeader:
        if s.is_still:
            return FrameHeader(True, 0, 0xFF, True, True, True, geometry_of(*s.size, *s.colour))
        if bits.flag():  # It shows a frame that was decoded earlier. A key frame then takes effect.
            slot = 1 << bits.u(3)
            is_key, self._hidden_keys = bool(self._hidden_keys & slot), self._hidden_keys & ~slot
            return FrameHeader(True, slot, 0xFF * is_key, is_key)
        type, is_shown = bits.u(2), bits.flag()
        is_key, is_intra = type == _KEY and is_shown, type in (_KEY, _INTRA)
        bits.u(s.time_bits if is_shown else 1)
        is_resilient = is_key or type == _SWITCH or bits.flag()
        bits.flag()  # disable_cdf_update
        if bits.flag() if s.screen_tools == _CHOSEN else s.screen_tools:
            bits.u(s.whole_vectors == _CHOSEN)
        bits.u(s.id_bits[1])
        has_size = type == _SWITCH or bits.flag()
        bits.u(s.order_bits + 3 * (not is_intra and not is_resilient))
        if s.removal_bits and bits.flag():
            points = (not each or each >> layer & each >> 8 & 1 for each in s.timed_points)
            bits.u(s.removal_bits * sum(points))
        refreshes = 0xFF if is_key or type == _SWITCH else bits.u(8)
        self._hidden_keys &= ~refreshes
        self._hidden_keys |= refreshes * (type == _KEY and not is_shown)
        if is_key:
            width, height = (bits.u(n) + 1 for n in s.size_bits) if has_size else s.size
            return FrameHeader(
                True, 0, 0xFF, True, True, True, geometry_of(width, height, *s.colour)
            )
        uses = 0 if is_intra else _references(bits, s, is_resilient)
        return FrameHeader(is_shown, uses, refreshes, bool(refreshes), False, is_intra)


def _references(bits: BitReader, s: _Sequence, is_resilient: bool) -> int:
    bits.u(8 * s.order_bits * is_resilient)
    if s.order_bits and bits.flag():  # It names two, and the decoder picks the rest.
        return 0xFF
    uses = 0
    for _ in range(7):
        uses |= 1 << bits.u(3)
        bits.u(s.id_bits[0])
    return uses


def _sequence(bits: BitReader) -> _Sequence:
    profile, _, is_still = bits.u(3), bits.flag(), bits.flag()
    bits.u(5 * is_still)
    timing = (0, 0, []) if is_still else _timing(bits)
    size_bits = bits.u(4) + 1, bits.u(4) + 1
    size = bits.u(size_bits[0]) + 1, bits.u(size_bits[1]) + 1
    id_bits, screen_tools, whole_vectors, order_bits = (0, 0), _CHOSEN, _CHOSEN, 0
    if not is_still and bits.flag():
        id_bits = (difference := bits.u(4) + 2), difference + bits.u(3) + 1
    bits.u(3)
    if not is_still:
        bits.u(4)
        bits.u(2 * (has_order := bits.flag()))
        if screen_tools := _CHOSEN if bits.flag() else bits.u(1):
            whole_vectors = _CHOSEN if bits.flag() else bits.u(1)
        order_bits = bits.u(3) + 1 if has_order else 0
    bits.u(3)
    tools = screen_tools, whole_vectors, order_bits
    return _Sequence(is_still, *timing, size_bits, size, id_bits, *tools, _colour(bits, profile))


def _timing(bits: BitReader) -> tuple[int, int, list[int]]:
    delay_bits = time_bits = removal_bits = 0
    if bits.flag():
        bits.u(64)
        if is_even := bits.flag():
            bits.ue()
        if bits.flag():
            delay_bits, _, removal_bits = bits.u(5) + 1, bits.u(32), bits.u(5) + 1
            time_bits = (bits.u(5) + 1) * (not is_even)
    has_display_delay, points = bits.flag(), []
    for _ in range(bits.u(5) + 1):
        layers = bits.u(12)
        bits.u(bits.u(5) > 7)
        if delay_bits and bits.flag():
            bits.u(2 * delay_bits + 1)
            points.append(layers)
        bits.u(4 * (has_display_delay and bits.flag()))
    return time_bits, removal_bits, points


def _colour(bits: BitReader, profile: int) -> tuple[str, int]:
    depth = (12 if profile == 2 and bits.flag() else 10) if bits.flag() else 8
    if profile != 1 and bits.flag():
        return "gray", depth
    is_rgb = bits.flag() and bits.u(24) == 0x010D00
    if is_rgb or profile < 2:
        return "444" if is_rgb or profile else "420", depth
    bits.flag()  # range
    if depth < 12:
        return "422", depth
    return ("420" if bits.flag() else "422") if bits.flag() else "444", depth
