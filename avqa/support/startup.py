"""Settings for processes that are ours alone: the command line and the workers."""

import atexit
import gc
import os
import sys


def start_lean() -> None:
    """Call this before numpy is imported."""
    # OpenBLAS would start a thread for each core, and no matrix here is large enough to use them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Where SciPy is installed, numba spends a quarter of a second on importing its BLAS.
    sys.modules.setdefault("scipy.linalg.cython_blas", None)  # type: ignore[arg-type]
    # Imports make objects by the hundred thousand, and none is garbage, now or at exit.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    # A thread that encodes needs the interpreter between frames, and must not wait 5 ms for it.
    sys.setswitchinterval(0.0002)
