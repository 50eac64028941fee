"""Naming the codecs that avqa does not read from RTP, so that a refusal can say what it found."""

from avqa.network.capture.sdp import Format

STATIC_VIDEO = {
    25: "CelB",
    26: "JPEG",
    28: "nv",
    31: "H.261",
    32: "MPEG-1 or -2 video",
    34: "H.263",
}
STATIC_TYPES = {0: "PCMU", 3: "GSM", 4: "G.723", 8: "PCMA", 9: "G.722", 10: "L16", 11: "L16"}
STATIC_TYPES |= {14: "MPEG audio", 18: "G.729", **STATIC_VIDEO}

_INTERLEAVED_TYPES = (25, 26, 27, 29)


def other_video(sample: list[bytes], format: Format | None) -> str | None:
    """By the first bytes of its frames, where no description names the codec."""
    sample = [payload for payload in sample if len(payload) > 2]
    if (
        format
        and format.parameters.get("packetization-mode") == "2"
        and any(map(_is_interleaved, sample))
    ):
        return "H.264 in interleaved mode"
    if not sample:
        return None
    if any(p.startswith((b"\0\0\1\xb0", b"\0\0\1\xb6")) for p in sample):
        return "MPEG-4 Visual"
    is_h264 = all(not p[0] & 0x80 and 25 <= p[0] & 0x1F <= 29 for p in sample)
    return "H.264 in interleaved mode" if is_h264 and any(map(_is_interleaved, sample)) else None


def _is_interleaved(payload: bytes) -> bool:
    return payload[0] & 0x9F in _INTERLEAVED_TYPES
