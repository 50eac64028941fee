"""How many cores may be used, and using them in a way that cannot change a result."""

import math
import os
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

T = TypeVar("T")
U = TypeVar("U")

_MOST_THREADS = 4  # Reading the frames is the limit beyond that.
_AHEAD = 4
_END: Any = object()
_allowed = _MOST_THREADS


def allow_threads(count: int) -> None:
    """For a process that shares the cores with others."""
    global _allowed
    _allowed = min(count, _MOST_THREADS)


def thread_count() -> int:
    return min(usable_cores(), _allowed)


def in_parallel(
    function: Callable[[T], U], items: Iterable[T], most_held: int | None = None
) -> Generator[U]:
    """`map`, on several threads, with only a few items in flight."""
    if (threads := thread_count()) == 1:
        yield from map(function, items)
        return
    pending: deque[Future[U]] = deque()
    with _pool(threads) as pool:
        for item in items:
            pending.append(pool.submit(function, item))
            if len(pending) >= (most_held or 2 * threads + 1):
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()


def ahead(items: Iterator[T]) -> Iterator[T]:
    """The same items, which another thread makes a few steps before they are asked for."""
    if thread_count() == 1:
        yield from items
        return
    with _pool(1) as pool:
        pending = deque(pool.submit(next, items, _END) for _ in range(_AHEAD))
        while (item := pending.popleft().result()) is not _END:
            pending.append(pool.submit(next, items, _END))
            yield item


@contextmanager
def beside(function: Callable[[], T]) -> Iterator[Callable[[], T]]:
    """Call `function` during the block, if a core is free. Gives a way to get its result."""
    with _pool(1) as pool:
        yield pool.submit(function).result if thread_count() > 1 else function


@contextmanager
def meanwhile(steps: Iterable[Callable[[], object]]) -> Iterator[None]:
    """Take `steps` during the block, if a core is free. They only save later work some time."""
    with _pool(1) as pool:
        for step in steps if thread_count() > 1 else ():
            pool.submit(step)
        yield


@contextmanager
def _pool(threads: int) -> Iterator[ThreadPoolExecutor]:
    """What it has not begun when the block ends is dropped."""
    pool = ThreadPoolExecutor(threads)
    try:
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)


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
