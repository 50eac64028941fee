"""Packets, and which of them a network loses."""
