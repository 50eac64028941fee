"""VP8's frame headers (RFC 6386, 9 and 19.2) and its RTP payloads (RFC 7741)."""

from collections.abc import Iterator

from avqa.bitstream.bits import MalformedError
from avqa.bitstream.frames.payloads import FramePayloads, even_pieces
from avqa.bitstream.frames.syntax import FrameHeader, geometry_of

_KEY_CODE = b"\x9d\x01\x2a"
_LAST, _GOLDEN, _ALTERNATE, _PROBABILITIES, _MAP, _SEGMENTS, _FILTER = (1 << n for n in range(7))
_EVERYTHING = 0x7F

# The chance that each token probability is left alone (13.4), in rows of 11 that end in 255s.
_UPDATE_CHANCES = b"".join(
    bytes.fromhex(row).ljust(11, b"\xff")
    for row in """
    ff ff ff b0f6 dff1fc f9fdfd fff4fc eafefe fd fff6fe effdfe fefffe fff8fe fbfffe ff fffdfe
    fbfefe fefffe fffefdfffe fafffefffe fe ff ff ff d9 e1fcf1fdfffffe eafaf1fafdfffdfe fffe dffefe
    eefdfefe fff8fe f9fe ff fffd f7fe ff fffdfe fc ff fffefe fd ff fffefd fa fe ff ff ff bafbfa
    eafbf4fe fbfbf3fdfefffe fffdfe ecfdfe fbfdfdfefe fffefe fefefe ff fffe fefe fe ff fe ff ff ff
    ff ff ff ff ff ff ff f8 fafefcfe f8fef9fd fffdfd f6fdfd fcfefbfefe fffefc f8fefd fdfffefe
    fffbfe f5fbfe fdfdfe fffbfd fcfdfe fffe fffc f9fffe fffffe fffffd fa ff ff fe ff
    """.split()  # noqa: SIM905
)


class _Booleans:
    """The arithmetic decoder (7.3). The bits that are still to come lie below `_shift`."""

    def __init__(self, data: bytes) -> None:
        self._value, self._range = int.from_bytes(data + bytes(4)), 255
        self._shift = 8 * len(data) + 24

    def flag(self, chance: int = 128) -> bool:
        split = 1 + ((self._range - 1) * chance >> 8)
        if is_set := self._value >> self._shift >= split:
            self._value -= split << self._shift
            split = self._range - split
        missing = 8 - split.bit_length()
        self._range, self._shift = split << missing, self._shift - missing
        if self._shift < 0:
            raise MalformedError("a header ends early")
        return is_set

    def u(self, bits: int) -> int:
        return sum(self.flag() << place for place in reversed(range(bits)))

    def skip_optional(self, *widths: int) -> None:
        for width in widths:
            self.u(width * self.flag())


class Vp8Parser:
    """See `syntax.FrameParser`."""

    def read(self, unit: bytes, *, closely: bool) -> list[FrameHeader]:
        if not _is_frame(unit):
            raise MalformedError("a frame has no valid tag")
        is_shown = bool(unit[0] & 0x10)
        if not unit[0] & 1:
            size = (int.from_bytes(unit[at : at + 2], "little") & 0x3FFF for at in (6, 8))
            geometry = geometry_of(next(size), next(size))
            return [FrameHeader(is_shown, 0, _EVERYTHING, True, True, True, geometry)]
        bits = _Booleans(unit[3 : 1400 if closely else 80])
        uses, refreshes = _read_state(bits)
        is_golden, is_alternate = bits.flag(), bits.flag()
        for is_new, slot, other in (
            (is_golden, _GOLDEN, _ALTERNATE),
            (is_alternate, _ALTERNATE, _GOLDEN),
        ):
            source = 0 if is_new else bits.u(2)
            uses, refreshes = (
                uses | other * (source == 2),
                refreshes | slot * bool(is_new or source),
            )
        bits.u(2)  # sign biases
        refreshes |= _PROBABILITIES * bits.flag() | _LAST * bits.flag()
        uses |= _PROBABILITIES | _LAST | (_others_used(bits) if closely else _GOLDEN | _ALTERNATE)
        is_reference = bool(refreshes & (_LAST | _GOLDEN | _ALTERNATE | _PROBABILITIES))
        return [FrameHeader(is_shown, uses, refreshes, is_reference)]


def _is_frame(data: bytes) -> bool:
    is_tagged = len(data) > 2 and data[0] >> 1 & 7 < 4
    return is_tagged and (bool(data[0] & 1) or (data[3:6] == _KEY_CODE and len(data) >= 10))


def _read_state(bits: _Booleans) -> tuple[int, int]:
    """The lasting settings that the frame takes over, and those that it gives anew."""
    given: dict[int, bool] = {}
    if bits.flag():
        given = {_MAP: bits.flag(), _SEGMENTS: bits.flag()}
        if given[_SEGMENTS]:
            bits.flag()
            bits.skip_optional(*[8] * 4, *[7] * 4)
        bits.skip_optional(*[8] * 3 * given[_MAP])
    bits.u(10)  # the loop filter's type, level and sharpness
    if bits.flag():
        given[_FILTER] = bits.flag()
        bits.skip_optional(*[7] * 8 * given[_FILTER])
    bits.u(9)  # partitions, quantiser
    bits.skip_optional(*[5] * 5)
    anew = sum(slot for slot in given if given[slot])
    return sum(given) - anew, anew


def _others_used(bits: _Booleans) -> int:
    """No header names them. But encoders state the odds of each, and 255 for no exception."""
    for chance in _UPDATE_CHANCES:
        if bits.flag(chance):
            bits.u(8)
    bits.skip_optional(8)
    _, last, golden = bits.u(8), bits.u(8), bits.u(8)
    return 0 if last == 255 else _GOLDEN if golden == 255 else _GOLDEN | _ALTERNATE


class Vp8Payloads(FramePayloads):
    encoding = "VP8"

    def split(self, unit: bytes, number: int, is_key: bool, room: int) -> Iterator[bytes]:
        picture_id = (0x8000 | number & 0x7FFF).to_bytes(2)
        for index, piece in enumerate(even_pieces(unit, room - 4)):
            yield bytes([0x80 if index else 0x90, 0x80]) + picture_id + piece

    def starts(self, payload: bytes) -> bool:
        return payload[0] & 0x17 == 0x10

    def joined(self, payloads: list[bytes]) -> list[bytes]:
        return [b"".join(payload[_descriptor_bytes(payload) :] for payload in payloads)]

    def is_well_formed(self, payload: bytes) -> bool:
        return not payload[0] & 0x48 and not (payload[0] & 0x80 and payload[1] & 0x0F)

    def opening(self, payload: bytes) -> tuple[bool, bool]:
        data = payload[_descriptor_bytes(payload) :]
        return _is_frame(data), data[3:6] == _KEY_CODE


def _descriptor_bytes(payload: bytes) -> int:
    if not payload[0] & 0x80 or len(payload) < 3:
        return 1 + (payload[0] >> 7)
    flags = payload[1]
    return 2 + (flags >> 7) * (1 + (payload[2] >> 7)) + (flags >> 6 & 1) + bool(flags & 0x30)
