"""How many cores may be used, and using them in a way that cannot change a result."""

import math
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

T = TypeVar("T")
U = TypeVar("U")

_MOST_THREADS = 4  # Reading the frames is the limit beyond that.


def in_parallel(function: Callable[[T], U], items: Iterable[T]) -> Iterator[U]:
    """`map`, on several threads, with only a few items in flight."""
    threads = min(usable_cores(), _MOST_THREADS)
    if threads == 1:
        yield from map(function, items)
        return
    pending: deque[Future[U]] = deque()
    with ThreadPoolExecutor(threads) as pool:
        for item in items:
            pending.append(pool.submit(function, item))
            if len(pending) > 2 * threads:
                yield pending.popleft().result()
        yield from (future.result() for future in pending)


def usable_cores(root: Path = Path("/")) -> int:
    """The cores that this process may run on, or fewer if a cgroup limits its time."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return max(1, min([cores or 1, *map(math.ceil, _quotas(root))]))


def _quotas(root: Path) -> Iterator[float]:
    """In cores, for each cgroup of this process and each one above it, in both versions."""
    groups = {"/"}
    with suppress(OSError):
        lines = (root / "proc/self/cgroup").read_text().splitlines()
        groups |= {line.split(":", 2)[2] for line in lines}
    for group in {each for name in groups for each in (Path(name), *Path(name).parents)}:
        v2, v1 = (Path(f"{root}/sys/fs/cgroup{part}{group}") for part in ("", "/cpu"))
        for files in ([v2 / "cpu.max"], [v1 / "cpu.cfs_quota_us", v1 / "cpu.cfs_period_us"]):
            with suppress(OSError, ValueError):  # No such file, or the quota is "max".
                quota, period = map(int, " ".join(file.read_text() for file in files).split())
                if quota > 0:
                    yield quota / period
