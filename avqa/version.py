"""The version of avqa."""

__version__ = "0.1.0"
