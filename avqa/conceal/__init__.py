"""Concealment methods, which know pictures only as arrays."""
