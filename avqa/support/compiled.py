"""Compiling hot loops with numba, and handing them planes without a copy."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.extending import register_jitable
from numpy.typing import NDArray

from avqa.support.compiling import announce
from avqa.support.stopwatch import CLOCK

Function = TypeVar("Function", bound=Callable[..., Any])

_LOOSE = {"contract", "reassoc", "nsz"}


class _Announcer(event.Listener):
    def on_start(self, event: Any) -> None:
        if event.data["dispatcher"].py_func.__module__.startswith("avqa."):
            announce()

    def on_end(self, event: Any) -> None:
        """Only the start is news."""


class _Untimer(event.Listener):
    def on_start(self, event: Any) -> None:
        CLOCK.pause()

    def on_end(self, event: Any) -> None:
        CLOCK.resume()


event.register("numba:compile", _Announcer())  # type: ignore[no-untyped-call]
# numba holds that lock while it compiles a kernel, or loads one from disk.
event.register("numba:compiler_lock", _Untimer())  # type: ignore[no-untyped-call]


def kernel(function: Function) -> Function:
    """Compile `function` at its first call, and keep the result on disk where that is possible."""
    return _compiled(function, fastmath=_LOOSE)


def lean_kernel(function: Function) -> Function:
    """A `kernel` that allocates nothing, and so compiles in a fraction of the time."""
    return _compiled(function, fastmath=_LOOSE, _nrt=False)


def exact_kernel(function: Function) -> Function:
    """A `kernel` that rounds alike on every processor, for results that feed back into pictures."""
    return _compiled(function)


def lean_exact_kernel(function: Function) -> Function:
    """An `exact_kernel` that allocates nothing."""
    return _compiled(function, _nrt=False)


def helper(function: Function) -> Function:
    """A part of a kernel that allocates nothing, and so need not count references."""
    options = {"error_model": "numpy", "forceinline": True, "no_cfunc_wrapper": True}
    register_jitable(_nrt=False, **options)(function)
    return function


def _compiled(function: Function, **options: Any) -> Function:
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # No folder is writable.
        return cast(Function, numba.njit(**options)(function))


def flat(plane: NDArray[Any]) -> tuple[NDArray[Any], int]:
    """The plane's memory as one read-only run of samples, and the samples from row to row.

    numba vectorises only arrays that it knows to be contiguous, which padded planes are not.
    """
    size = plane.itemsize
    if plane.strides[1] != size or plane.strides[0] <= 0 or plane.strides[0] % size:
        plane = plane.copy()
    rows, columns = plane.shape
    stride = plane.strides[0] // size
    if stride == columns:  # The quick way.
        run = plane.reshape(-1)
        run.flags.writeable = False
        return run, stride
    length = stride * (rows - 1) + columns
    return np.lib.stride_tricks.as_strided(plane, (length,), (size,), writeable=False), stride
