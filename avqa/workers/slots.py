"""Choosing where jobs run."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from numbers import Integral
from pathlib import Path

from avqa.errors import AvqaError
from avqa.support.cores import usable_cores
from avqa.workers.jobs import Input, Program, Slot
from avqa.workers.local import Worker


@dataclass(frozen=True)
class Resources:
    """Where jobs run. None of it changes a result."""

    jobs: int | None = None
    scheduler: str | None = None
    timeout_s: float = 300

    def __post_init__(self) -> None:
        if self.jobs is not None and self.scheduler:
            raise AvqaError("--jobs and --scheduler contradict each other; give one")
        if self.jobs is not None and not (isinstance(self.jobs, Integral) and self.jobs >= 1):
            raise AvqaError(f"--jobs {self.jobs}: must be a whole number of 1 or more")
        if not 0 < self.timeout_s <= 1e6:
            raise AvqaError(f"--timeout {self.timeout_s}: must be above 0 and at most 1000000")

    @property
    def local_cores(self) -> int:
        return 0 if self.scheduler else int(self.jobs or usable_cores())


@contextmanager
def open_slots(
    resources: Resources, program: Program, inputs: dict[str, Input], scratch: Path, most: int
) -> Iterator[Callable[[], list[Slot]]]:
    """A function that gives the slots which are new since its last call. Here, at `most` start."""
    if resources.scheduler:
        from avqa.workers.cluster import connect

        with connect(resources.scheduler, program, inputs, resources.timeout_s) as cluster:
            yield cluster.new_slots
    else:
        count = min(resources.local_cores, most)
        slots: list[Slot] = [Worker(program, scratch, resources.timeout_s) for _ in range(count)]
        batches = iter([slots])
        yield lambda: next(batches, [])
