"""Slots on the workers of a dask.distributed cluster, which need share no file system with us."""

import shutil
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

from avqa.errors import AvqaError
from avqa.workers.jobs import Failure, Input, Job, Program, Slot, SlotLost
from avqa.workers.local import Worker

_CHUNK_BYTES = 8 << 20
_POLL_S = 1.0
_Place = tuple[str, str]
"""The id of a dask worker, and a batch on it."""


@dataclass
class _Machine:
    """A dask worker, and the files that it has been sent. After a restart it is another one."""

    address: str
    batch: str
    """Names its folder and its processes there."""
    worker_id: str = ""
    is_lost: bool = False
    has: set[Path] = field(default_factory=set)
    lock: threading.Lock = field(default_factory=threading.Lock)

    @property
    def place(self) -> "_Place":
        return self.worker_id, self.batch


class Cluster:
    def __init__(
        self, client: Any, program: Program, inputs: dict[str, Input], timeout_s: float
    ) -> None:
        self._client, self._inputs, self._timeout_s = client, inputs, timeout_s
        self._program = program
        self._batch = uuid.uuid4().hex
        self._machines: dict[str, _Machine] = {}
        self._looked = -_POLL_S
        self.is_closed = False

    def new_slots(self) -> list[Slot]:
        """One for each thread of the workers that have joined or come back since the last call."""
        if time.monotonic() < self._looked + _POLL_S:
            return []
        try:
            alive, self._looked = self._client.nthreads(), time.monotonic()
        except (OSError, RuntimeError, AttributeError):
            raise AvqaError("lost the scheduler; run the same command again to go on") from None
        slots: list[Slot] = []
        for address, machine in list(self._machines.items()):
            if machine.is_lost or address not in alive:
                self._machines.pop(address).is_lost = True
        for address in sorted(alive.keys() - self._machines):
            with suppress(SlotLost):
                machine = _Machine(address, f"{self._batch}-{uuid.uuid4().hex[:8]}")
                self._check_versions(machine)
                machine.worker_id = self._call(machine, _identify)
                self._machines[address] = machine
                slots += [_Thread(self, machine, n) for n in range(alive[address])]
        return slots

    def close(self) -> None:
        self.is_closed = True
        with suppress(Exception):  # The cluster may be gone.
            self._client.run(_clean_up, self._batch, on_error="ignore")

    def _check_versions(self, machine: _Machine) -> None:
        # Nested, so that it travels whole to a worker without avqa.
        def fingerprint(name: str) -> object:
            try:
                return resolve_name(name)()
            except (ImportError, AttributeError) as error:
                return str(error)

        ours = fingerprint(self._program.fingerprint)
        if (found := self._call(machine, fingerprint, self._program.fingerprint)) != ours:
            raise AvqaError(
                f"worker {machine.address} has other versions ({found}) than this machine "
                f"({ours}), and would give other numbers; install the same avqa and PyAV"
            )

    def _call(self, machine: _Machine, function: Any, *arguments: object) -> Any:
        try:
            return self._client.run(function, *arguments, workers=[machine.address])[
                machine.address
            ]
        except (OSError, SlotLost) as error:
            if isinstance(error, OSError) and error.errno and error.filename:
                raise AvqaError(f"worker {machine.address}: {error.strerror}") from None
            machine.is_lost = True
            raise SlotLost from None

    def perform(self, machine: _Machine, thread: int, job: Job) -> Any:
        """Send the job's files unless the machine has them, run it, and fetch what it wrote."""
        if machine.is_lost:
            raise SlotLost
        locations = {}
        for name in job.locations:
            found = self._inputs[name]
            for file in found.files:
                self._ship(machine, file, Path(found.digest, file.name))
            locations[name] = Path(found.digest, "" if found.path.is_dir() else found.path.name)
        reads, writes = (path and Path(path.stem) for path in (job.reads, job.writes))
        there = Job(job.order, locations, reads, writes)
        if job.reads and reads:
            self._ship(machine, job.reads, reads)
        future = self._client.submit(
            _perform,
            machine.place,
            thread,
            self._program,
            there,
            self._timeout_s,
            workers=[machine.address],
            pure=False,
        )
        result = self._result(future, machine)
        if job.writes and writes and not isinstance(result, Failure):
            with job.writes.open("wb") as copy:
                while chunk := self._call(machine, _read, machine.place, writes, copy.tell()):
                    copy.write(chunk)
            machine.has.add(writes)
        return result

    def _result(self, future: Any, machine: _Machine) -> Any:
        from distributed import KilledWorker

        while not (machine.is_lost or self.is_closed):
            try:
                return future.result(timeout=_POLL_S)
            except TimeoutError:
                continue
            except (KilledWorker, SlotLost):
                machine.is_lost = True
        future.cancel()
        raise SlotLost

    def _ship(self, machine: _Machine, file: Path, name: Path) -> None:
        with machine.lock:
            if name not in machine.has:
                with file.open("rb") as content:
                    self._call(machine, _write, machine.place, name, b"", "wb")
                    for chunk in iter(partial(content.read, _CHUNK_BYTES), b""):
                        self._call(machine, _write, machine.place, name, chunk, "ab")
                machine.has.add(name)


@dataclass
class _Thread:
    cluster: Cluster
    machine: _Machine
    number: int

    def perform(self, job: Job) -> Any:
        return self.cluster.perform(self.machine, self.number, job)

    def stop(self) -> None:
        self.cluster.is_closed = True


@contextmanager
def connect(
    address: str, program: Program, inputs: dict[str, Input], timeout_s: float
) -> Iterator[Cluster]:
    """The cluster behind a scheduler's address."""
    try:
        from distributed import Client
    except ImportError:
        raise AvqaError("--scheduler needs the extra 'cluster': pip install distributed") from None
    try:
        client: Any = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise AvqaError(f"--scheduler {address}: cannot connect: {error}") from None
    with client:
        cluster = Cluster(client, program, inputs, timeout_s)
        try:
            yield cluster
        finally:
            cluster.close()


# The rest runs on the cluster's workers.

_workers: dict[tuple[str, int], Worker] = {}


def _identify(dask_worker: Any) -> str:
    return str(dask_worker.id)


def _folder(place: _Place, dask_worker: Any) -> Path:
    if place[0] != dask_worker.id:  # It has restarted on the same address, without our files.
        raise SlotLost
    return Path(dask_worker.local_directory, f"avqa-{place[1]}").absolute()


def _write(place: _Place, name: Path, chunk: bytes, mode: str, dask_worker: Any) -> None:
    path = _folder(place, dask_worker) / name
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open(mode) as file:
        file.write(chunk)


def _read(place: _Place, name: Path, offset: int, dask_worker: Any) -> bytes:
    with (_folder(place, dask_worker) / name).open("rb") as file:
        file.seek(offset)
        return file.read(_CHUNK_BYTES)


def _perform(place: _Place, thread: int, program: Program, job: Job, timeout_s: float) -> Any:
    from distributed import get_worker

    folder = _folder(place, get_worker())
    worker = _workers.setdefault((place[1], thread), Worker(program, folder, timeout_s))
    locations = {name: folder / path for name, path in job.locations.items()}
    reads, writes = (path and folder / path for path in (job.reads, job.writes))
    try:
        return worker.perform(Job(job.order, locations, reads, writes))
    except SlotLost:
        return Failure("the work was stopped")


def _clean_up(batch: str, dask_worker: Any) -> None:
    for key in [key for key in _workers if key[0].startswith(batch)]:
        _workers.pop(key).stop()
    for folder in Path(dask_worker.local_directory).glob(f"avqa-{batch}-*"):
        shutil.rmtree(folder, ignore_errors=True)
