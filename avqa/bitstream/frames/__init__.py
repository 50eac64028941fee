"""VP8, VP9 and AV1, whose units are whole frames: their headers, IVF files and RTP payloads."""
