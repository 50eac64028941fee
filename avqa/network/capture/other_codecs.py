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
    if all(not p[0] & 0x48 for p in sample) and any(b"\x9d\x01\x2a" in p[4:12] for p in sample):
        return "VP8"
    starts = [payload for payload in sample if payload[0] & 0x08]
    if len(starts) > 2 and sum(map(_starts_vp9, starts)) > 0.9 * len(starts):
        return "VP9"
    if all(not p[0] & 7 for p in sample) and any(map(_starts_av1, sample)):
        return "AV1"
    if any(p.startswith((b"\0\0\1\xb0", b"\0\0\1\xb6")) for p in sample):
        return "MPEG-4 Visual"
    is_h264 = all(not p[0] & 0x80 and 25 <= p[0] & 0x1F <= 29 for p in sample)
    return "H.264 in interleaved mode" if is_h264 and any(map(_is_interleaved, sample)) else None


def _is_interleaved(payload: bytes) -> bool:
    return payload[0] & 0x9F in _INTERLEAVED_TYPES


def _starts_vp9(payload: bytes) -> bool:
    """A descriptor with a picture number (RFC 9628), and then the marker of a frame."""
    flags, at = payload[0], 2 + (payload[1] >> 7)
    at += (2 - (flags >> 4 & 1)) * (flags >> 5 & 1)
    if flags & 0x50 == 0x50:  # A list of references follows.
        at += 1 + next((n for n, byte in enumerate(payload[at : at + 3]) if not byte & 1), 0)
    is_key = b"\x49\x83\x42" in payload[at : at + 64]
    return flags >= 0x80 and (is_key or int.from_bytes(payload[at : at + 1]) >> 6 == 2)


def _starts_av1(payload: bytes) -> bool:
    """A new coded sequence, whose first unit is a short sequence header."""
    return payload[0] & 0x88 == 0x08 and 4 < payload[1] < 64 and payload[2] & 0xF9 == 0x08
