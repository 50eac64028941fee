"""AV1's RTP payloads, as the Alliance for Open Media specifies them."""

from collections.abc import Iterator

from avqa.bitstream.bits import MalformedError
from avqa.bitstream.frames import av1
from avqa.bitstream.frames.payloads import FramePayloads

_CONTINUED, _CONTINUES, _IS_NEW = 0x80, 0x40, 0x08
_NOT_SENT = (av1.DELIMITER, 8, 15)  # Nor are tile lists and padding.
_OPENING = (av1.SEQUENCE, av1.DELIMITER, av1.FRAME_HEADER, 5, av1.FRAME)


class Av1Payloads(FramePayloads):
    encoding = "AV1"

    def split(self, unit: bytes, number: int, is_key: bool, room: int) -> Iterator[bytes]:
        """Every element has its length before it."""
        try:
            parts = [part for part in av1.obus(unit) if av1.type_of(part[0]) not in _NOT_SENT]
        except MalformedError:
            parts = [(unit[:1], unit[1:])]
        flags, body = _IS_NEW * is_key, b""
        for header, content in parts:
            element, done = bytes([header[0] & ~av1.HAS_SIZE]) + header[1:] + content, 0
            while done < len(element):
                if (size := _fitting(len(element) - done, room - 1 - len(body))) > 0:
                    body += av1.size_bytes(size) + element[done : (done := done + size)]
                if done < len(element):
                    yield bytes([flags | _CONTINUES * bool(done)]) + body
                    flags, body = _CONTINUED * bool(done), b""
        yield bytes([flags]) + body

    def starts(self, payload: bytes) -> bool:
        return not payload[0] & _CONTINUED

    def joined(self, payloads: list[bytes]) -> list[bytes]:
        elements: list[list[bytes]] = []
        for payload in payloads:
            for index, element in enumerate(_elements(payload)):
                if index or not payload[0] & _CONTINUED or not elements:
                    elements.append([])
                elements[-1].append(element)
        parts = [
            (header, content)
            for element in elements
            for header, content in av1.obus(b"".join(element))
            if av1.type_of(header) != av1.DELIMITER
        ]
        if payloads[-1][0] & _CONTINUES or (parts and av1.type_of(parts[0][0]) not in _OPENING):
            raise MalformedError("a temporal unit lacks its start or its end")
        sized = (
            bytes([header[0] | av1.HAS_SIZE]) + header[1:] + av1.size_bytes(len(content)) + content
            for header, content in parts
        )
        return [b"".join(sized)]

    def is_well_formed(self, payload: bytes) -> bool:
        try:
            return not payload[0] & 7 and bool(_elements(payload))
        except MalformedError:
            return False

    def opening(self, payload: bytes) -> tuple[bool, bool]:
        first = _elements(payload)[0] or b"\xff"
        is_valid = not first[0] & 0x81 and av1.type_of(first) in (*_OPENING, 4)
        return is_valid, is_valid and av1.type_of(first) == av1.SEQUENCE and 4 < len(first) < 64


def _fitting(wanted: int, room: int) -> int:
    """The most bytes that fit together with their length."""
    size = min(wanted, room - 1)
    while size > 0 and size + len(av1.size_bytes(size)) > room:
        size -= 1
    return size


def _elements(payload: bytes) -> list[bytes]:
    """If the header counts them, the last has no length."""
    count, at, found = payload[0] >> 4 & 3, 1, list[bytes]()
    while at < len(payload):
        is_last = len(found) + 1 == count
        size, at = (len(payload) - at, at) if is_last else av1.read_size(payload, at)
        if at + size > len(payload):
            raise MalformedError("an element is longer than its packet")
        found.append(payload[at : (at := at + size)])
    return found
