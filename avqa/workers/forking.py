"""Calling a function in a copy of this process, which is the only way to copy a decoder."""

import ctypes
import os
import pickle
import sys
from collections.abc import Callable
from functools import cache
from typing import TypeVar, cast

T = TypeVar("T")

_PR_SET_PDEATHSIG, _SIGKILL = 1, 9  # Linux's numbers.


def can_copy() -> bool:
    """Windows cannot fork, and on macOS the system's libraries may crash in the copy."""
    return sys.platform == "linux" and hasattr(os, "fork")


def die_with_parent(parent: int) -> None:
    """On Linux, have this process end when its parent does, even if it then hangs in a codec."""
    if sys.platform == "linux":
        _libc().prctl(_PR_SET_PDEATHSIG, _SIGKILL)
        if os.getppid() != parent:
            os._exit(1)


@cache
def _libc() -> ctypes.CDLL:
    return ctypes.CDLL(None)


def in_a_copy(function: Callable[[], T]) -> T:
    """What `function` returns or raises. Nothing that it changes is changed here."""
    parent, (reading, writing) = os.getpid(), os.pipe()
    if (child := os.fork()) == 0:
        try:
            die_with_parent(parent)
            try:
                answer: object = function()
            except Exception as error:
                answer = error
            with os.fdopen(writing, "wb") as pipe:
                pickle.dump(answer, pipe)
        finally:
            os._exit(0)
    os.close(writing)
    with os.fdopen(reading, "rb") as pipe:
        content = pipe.read()
    status = os.waitpid(child, 0)[1]
    if os.WIFSIGNALED(status):  # A crash is handled like one of this process.
        os.kill(parent, os.WTERMSIG(status))
    if isinstance(answer := pickle.loads(content), Exception):
        raise answer
    return cast(T, answer)
