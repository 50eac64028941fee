"""Encoding, decoding and muxing of coded streams through PyAV."""
