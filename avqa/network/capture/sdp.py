"""Session descriptions (RFC 8866), from a file or from the RTSP and SIP in a capture."""

import re
from dataclasses import dataclass, field
from pathlib import Path

from avqa.errors import AvqaError
from avqa.network.capture.ip import Route
from avqa.support.text import open_text

_MEDIA = re.compile(r"m=(\w+) +([0-9]{1,5})\S* +(\S+)(.*)")
_ATTRIBUTE = re.compile(r"(?i)a=(rtpmap|fmtp|ssrc) *: *([0-9]{1,10})\s+(.*)")
_PORTS = re.compile(r"(?:client|server)_port=([0-9]{1,5})")
# A body need not end with a line break, so the next message can start within its last line.
_LINE_ENDS = re.compile(r"[\r\n]+|(?=RTSP/[12]\.0 [0-9]{3} )")
_MOST_DESCRIPTIONS = 10_000


@dataclass
class Format:
    """What a description says of one payload type."""

    media: str
    is_secure: bool
    encoding: str = ""
    """In capitals."""
    clock_hz: int | None = None
    parameters: dict[str, str] = field(default_factory=dict)
    """Their names are in lower case."""


@dataclass
class Media:
    formats: dict[int, Format]
    ports: set[int]
    route: Route | None = None
    """Of the message that held it. None for a file's."""
    place: int = 0
    """Where that came, as the flows' `offset` counts."""
    ssrcs: set[int] = field(default_factory=set)


def read_sdp(path: Path, name: str) -> list[Media]:
    with open_text(path) as file:
        found = _parse(file.read(1 << 20))
    if not found:
        raise AvqaError(
            f"{name}: is no session description: it has no line like m=video 0 RTP/AVP 96"
        )
    return found


def is_signalling(data: bytes) -> bool:
    return any(word in data for word in (b"\nm=video ", b"\nm=audio ", b"client_port="))


def take_in(known: list[Media], message: bytes, route: Route, place: int) -> None:
    """Add what captured signalling says. RTSP names the ports after the description."""
    text = message.decode("latin-1")
    for media in _parse(text)[: _MOST_DESCRIPTIONS - len(known)]:
        media.route, media.place = route, place
        known.append(media)
    ports, latest = set(map(int, _PORTS.findall(text))), None
    for media in (each for each in reversed(known if ports else []) if each.route == route):
        if media.place == (latest := media.place if latest is None else latest):
            media.ports |= ports


def _parse(text: str) -> list[Media]:
    found: list[Media] = []
    for line in map(str.strip, _LINE_ENDS.split(text.replace("\xa0", " "))):
        if match := _MEDIA.match(line):
            types = map(int, re.findall(r"\b[0-9]{1,3}\b", match[4]))
            formats = {type: Format(match[1].lower(), "SAVP" in match[3]) for type in types}
            found.append(Media(formats, {int(match[2])}))
        elif found and (match := _ATTRIBUTE.match(line)):
            kind, number, value = match[1].lower(), int(match[2]), match[3]
            if kind == "ssrc":
                found[-1].ssrcs.add(number)
            elif (format := found[-1].formats.get(number)) and kind == "rtpmap":
                format.encoding = re.split(r"[^\w.-]", value, maxsplit=1)[0][:32].upper()
                clock = re.search(r"/([0-9]{1,9})\b", value)
                format.clock_hz = (clock and int(clock[1])) or None
            elif format:
                pairs = re.findall(r"([\w-]{1,64}) *= *([^;]*)", value)
                format.parameters |= {key.lower(): text.strip() for key, text in pairs}
    return found


def formats_for(known: list[Media], route: Route, ssrc: int, place: int) -> dict[int, Format]:
    """For each payload type, the format in the description that fits the flow best.

    Parameter sets describe what their author sends, so the sender's own description goes first.
    """
    source, from_port, destination, to_port = route

    def fit(media: Media) -> int:
        hosts = media.route[::2] if media.route else ()
        return (
            32 * (media.route is None)
            + 16 * (ssrc in media.ssrcs)
            + 6 * (hosts[:1] == (source,))
            + 4 * (media.route == route or bool({from_port, to_port} & media.ports))
            + (destination in hosts)
        )

    def rank(media: Media) -> tuple[int, bool, bool, int]:
        is_video = any(format.media == "video" for format in media.formats.values())
        return fit(media), is_video, media.place <= place, -abs(media.place - place)

    fitting = sorted(filter(fit, known), key=rank)
    return {type: format for media in fitting for type, format in media.formats.items()}
