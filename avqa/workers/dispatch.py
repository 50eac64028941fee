"""Handing jobs to slots, the first of each group before the rest, and collecting the results."""

import queue
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

from avqa.errors import AvqaError
from avqa.workers.jobs import Job, Slot, SlotLost

Task = TypeVar("Task")


@dataclass
class Group(Generic[Task]):
    """Tasks that must wait for the `first`, if there is one."""

    key: str
    first: Task | None
    rest: Iterator[Task]


class Dispatcher(Generic[Task]):
    """Each slot has a thread that takes the next task as soon as it is free."""

    def __init__(self, groups: list[Group[Task]], job_for: Callable[[Task], Job]) -> None:
        self._job_for = job_for
        self._ready = deque(group.rest for group in groups if group.first is None)
        self._firsts = deque(group.first for group in groups if group.first is not None)
        self._waiting = {group.key: group.rest for group in groups if group.first is not None}
        self._changed = threading.Condition()
        self._done: queue.Queue[tuple[Task, Any] | BaseException] = queue.Queue(256)
        self._threads: dict[threading.Thread, Slot] = {}
        self._is_stopped = False

    def results(
        self, new_slots: Callable[[], list[Slot]], patience_s: float
    ) -> Iterator[tuple[Task, Any]]:
        """Each task's result as it ends, for ever. `new_slots` is asked again and again."""
        last_seen = time.monotonic()
        while True:
            for slot in new_slots():
                thread = threading.Thread(target=self._serve, args=[slot], daemon=True)
                self._threads[thread] = slot
                thread.start()
            if any(thread.is_alive() for thread in self._threads):
                last_seen = time.monotonic()
            elif time.monotonic() > last_seen + patience_s:
                raise AvqaError(f"the cluster has had no worker for {patience_s:g} s (--timeout)")
            try:
                item = self._done.get(timeout=0.25)
            except queue.Empty:
                continue
            if isinstance(item, BaseException):
                raise item
            yield item

    def release(self, key: str) -> None:
        """Let the rest of a group start."""
        with self._changed:
            self._ready.append(self._waiting.pop(key))
            self._changed.notify_all()

    def abandon(self, key: str) -> Iterator[Task]:
        """The rest of a group whose first task failed."""
        return self._waiting.pop(key)

    def stop(self) -> None:
        with self._changed:
            self._is_stopped = True
            self._changed.notify_all()
        for slot in self._threads.values():
            slot.stop()
        while not self._done.empty():  # Frees any thread that waits to report.
            self._done.get()

    def _take(self) -> Task | None:
        with self._changed:
            while not self._is_stopped:
                if self._ready:
                    if task := next(self._ready[0], None):
                        return task
                    self._ready.popleft()
                elif self._firsts:
                    return self._firsts.popleft()
                else:
                    self._changed.wait()
        return None

    def _serve(self, slot: Slot) -> None:
        while task := self._take():
            try:
                self._done.put((task, slot.perform(self._job_for(task))))
            except SlotLost:
                with self._changed:
                    self._ready.appendleft(iter([task]))
                    self._changed.notify_all()
                return
            except BaseException as error:
                self._done.put(error)
                return
