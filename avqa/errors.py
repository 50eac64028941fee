"""The one exception that avqa raises on purpose."""


class AvqaError(Exception):
    """Bad input or settings. The message is one line: the file, the cause and the way out."""
