"""Compiling hot loops with numba, and handing them planes without a copy."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable
from numpy.typing import NDArray

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile `function` at its first call, and keep the result on disk where that is possible."""
    return _compiled(function, fastmath={"contract", "reassoc", "nsz"})


def exact_kernel(function: Function) -> Function:
    """A `kernel` that rounds alike on every processor, for results that feed back into pictures."""
    return _compiled(function)


def helper(function: Function) -> Function:
    """A part of an `exact_kernel` that allocates nothing, and so need not count references."""
    register_jitable(error_model="numpy", _nrt=False, forceinline=True)(function)
    return function


def _compiled(function: Function, **options: Any) -> Function:
    options |= {"nogil": True, "error_model": "numpy"}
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
