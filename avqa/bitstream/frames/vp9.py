"""VP9's frame headers (6.2 and annex B of its specification) and its RTP payloads (RFC 9628)."""

from collections.abc import Iterator

from avqa.bitstream.bits import BitReader, MalformedError, UnsupportedError
from avqa.bitstream.frames.payloads import FramePayloads, even_pieces
from avqa.bitstream.frames.syntax import SPATIAL_LAYERS, FrameHeader, geometry_of

_KEY_CODE = 0x498342
_PREVIOUS = 1 << 8  # Without error resilience, a frame takes vectors and odds from the last.
_HAS_ID, _IS_PREDICTED, _HAS_LAYERS, _IS_FLEXIBLE, _BEGINS, _ENDS, _HAS_STRUCTURE = (
    0x80 >> n for n in range(7)
)


class Vp9Parser:
    """See `syntax.FrameParser`."""

    def read(self, unit: bytes, *, closely: bool) -> list[FrameHeader]:
        return [_header(BitReader(head, is_escaped=False)) for head in _heads(unit)]


def _heads(unit: bytes) -> Iterator[bytes]:
    """A superframe lists the sizes of its frames at its end."""
    marker = unit[-1]
    width = (marker >> 3 & 3) + 1
    length = 2 + width * ((marker & 7) + 1)
    if marker >> 5 != 6 or len(unit) < length or unit[-length] != marker:
        yield unit[:16]
        return
    start = 0
    for at in range(len(unit) - length + 1, len(unit) - 1, width):
        yield unit[start : start + 16]
        start += int.from_bytes(unit[at : at + width], "little")


def _profile(bits: BitReader) -> int:
    if bits.u(2) != 2:
        raise MalformedError("a frame has no marker")
    profile = bits.u(1) + 2 * bits.u(1)
    bits.u(profile == 3)
    return profile


def _header(bits: BitReader) -> FrameHeader:
    profile = _profile(bits)
    if bits.flag():  # It shows a frame that was decoded earlier.
        return FrameHeader(True, 1 << bits.u(3), 0, False)
    is_key, is_shown, is_resilient = not bits.flag(), bits.flag(), bits.flag()
    is_intra = is_key or (not is_shown and bits.flag())
    bits.u(2 * (not is_key and not is_resilient))
    if is_intra and bits.u(24) != _KEY_CODE:
        raise MalformedError("an intra frame has no start code")
    colour = _colour(bits, profile) if is_key or (is_intra and profile) else ("420", 8)
    if is_key:
        geometry = geometry_of(bits.u(16) + 1, bits.u(16) + 1, *colour)
        return FrameHeader(is_shown, 0, 0xFF | _PREVIOUS, True, True, True, geometry)
    refreshes, uses = bits.u(8), 0 if is_resilient else _PREVIOUS
    for _ in range(0 if is_intra else 3):
        uses |= 1 << (bits.u(4) >> 1)
    is_reference = bool(refreshes) or not is_resilient
    return FrameHeader(is_shown, uses, refreshes | _PREVIOUS, is_reference, False, is_intra)


def _colour(bits: BitReader, profile: int) -> tuple[str, int]:
    depth = 10 + 2 * bits.u(1) if profile > 1 else 8
    if bits.u(3) == 7:  # RGB
        bits.u(profile & 1)
        return "444", depth
    bits.flag()  # range
    return ({2: "422", 3: "420"}.get(bits.u(3) >> 1, "444") if profile & 1 else "420"), depth


def with_first_reference_only(frame: bytes) -> bytes:
    """A shown, error-resilient inter frame that names the slot of its first reference thrice."""
    bits = BitReader(frame[:5], is_escaped=False)
    _profile(bits)
    bits.u(4 + 8)
    first = bits.u(4)
    mask, head = 0xEE << bits.left - 8, int.from_bytes(frame[:5])
    return (head & ~mask | (first * 0x11 << bits.left - 8) & mask).to_bytes(5) + frame[5:]


class Vp9Payloads(FramePayloads):
    encoding = "VP9"

    def split(self, unit: bytes, number: int, is_key: bool, room: int) -> Iterator[bytes]:
        pieces = even_pieces(unit, room - 3)
        for index, piece in enumerate(pieces):
            flags = _BEGINS * (index == 0) | _ENDS * (index == len(pieces) - 1)
            flags |= _HAS_ID | _IS_PREDICTED * (not is_key)
            yield bytes([flags]) + (0x8000 | number & 0x7FFF).to_bytes(2) + piece

    def starts(self, payload: bytes) -> bool:
        return bool(payload[0] & _BEGINS)

    def joined(self, payloads: list[bytes]) -> list[bytes]:
        units, pieces = list[bytes](), list[bytes]()
        for payload in payloads:
            size, layer = _descriptor(payload)
            if layer:
                raise UnsupportedError(SPATIAL_LAYERS)
            pieces.append(payload[size:])
            if payload[0] & _ENDS:
                units, pieces = [*units, b"".join(pieces)], []
        return [*units, b"".join(pieces)]

    def is_well_formed(self, payload: bytes) -> bool:
        return _descriptor(payload)[0] < len(payload)

    def opening(self, payload: bytes) -> tuple[bool, bool]:
        try:
            header = _header(BitReader(payload[_descriptor(payload)[0] :][:16], is_escaped=False))
        except MalformedError:
            return False, False
        return header.is_shown or header.is_reference, header.is_key


def _descriptor(payload: bytes) -> tuple[int, int]:
    """Its length, and the spatial layer."""
    flags, at, layer = payload[0], 1, 0

    def take() -> int:
        nonlocal at
        at += 1
        return int.from_bytes(payload[at - 1 : at])

    if flags & _HAS_ID and take() & 0x80:
        take()
    if flags & _HAS_LAYERS:
        layer = take() >> 1 & 7
        at += not flags & _IS_FLEXIBLE
    for _ in range(3 if flags & _IS_FLEXIBLE and flags & _IS_PREDICTED else 0):
        if not take() & 1:
            break
    if flags & _HAS_STRUCTURE:
        structure = take()
        at += 4 * ((structure >> 5) + 1) * (structure >> 4 & 1)
        for _ in range(take() if structure & 8 else 0):
            references = take() >> 2 & 3
            at += references
    return at, layer
