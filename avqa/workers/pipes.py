"""Messages over a process's standard input and output, which every system can pass to a child."""

import pickle
from collections.abc import Iterator
from contextlib import suppress
from typing import IO, Any

GREETING = b"avqa worker\n"
"""Ends whatever the interpreter's start has printed."""


def send(pipe: IO[bytes], message: object) -> None:
    content = pickle.dumps(message)
    pipe.write(len(content).to_bytes(8) + content)
    pipe.flush()


def received(pipe: IO[bytes]) -> Iterator[Any]:
    """Until the other end is closed."""
    with suppress(OSError):
        while size := int.from_bytes(pipe.read(8)):
            if len(content := pipe.read(size)) < size:
                return
            yield pickle.loads(content)
