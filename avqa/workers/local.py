"""Worker processes on this machine."""

import os
import queue
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from pathlib import Path
from typing import Any

from avqa.support.compiling import announce
from avqa.workers import pipes
from avqa.workers.jobs import COMPILING, Failure, Job, Program, SlotLost

_DIED, _HUNG = object(), object()


class Worker:
    """A `Slot` whose jobs run in a process of their own, so that a crash or a hang costs little."""

    def __init__(self, program: Program, scratch: Path, timeout_s: float) -> None:
        self._program, self._scratch, self._timeout_s = program, scratch, timeout_s
        self._process: Process | None = None
        self._lock, self._is_stopped = threading.Lock(), False

    def perform(self, job: Job) -> Any:
        """A job whose process dies gets a second try, as the cause may lie elsewhere."""
        for _ in range(2):
            process = self._started()
            process.send(job)
            while (message := process.receive(self._timeout_s)) not in (_DIED, _HUNG):
                if message == COMPILING:
                    announce()
                elif message is not None:
                    return message
            code = process.end()
            if message is _HUNG:
                return Failure(f"hung: no progress in {self._timeout_s:g} s (--timeout)")
        cause = signal.strsignal(-code) if code < 0 else f"status {code}"
        return Failure(f"its process died twice ({cause})")

    def stop(self) -> None:
        with self._lock:
            self._is_stopped = True
            if self._process:
                self._process.end()

    def _started(self) -> "Process":
        with self._lock:
            if self._is_stopped:
                raise SlotLost
            if self._process is None or self._process.has_ended:
                self._process = Process(self._program, self._scratch)
            return self._process


class Process:
    """One that runs workers/process.py. A thread reads it, as not every system can poll a pipe."""

    def __init__(self, program: Program, scratch: Path) -> None:
        environment = {
            "PYTHONPATH": os.pathsep.join(filter(None, sys.path)),
            "TMPDIR": str(scratch.absolute()),
        }
        # Unlike multiprocessing, this does not import the caller's script again.
        command = [sys.executable, "-P", "-m", "avqa.workers.process"]
        self._popen = subprocess.Popen(
            [*command, program.performer, str(os.getpid())],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | environment,
            # Ctrl-C is the coordinator's business.
            process_group=0 if os.name == "posix" else None,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        self._messages = queue.SimpleQueue[object]()
        threading.Thread(target=self._read, daemon=True).start()

    @property
    def has_ended(self) -> bool:
        return self._popen.poll() is not None

    def send(self, job: Job) -> None:
        assert self._popen.stdin
        with suppress(OSError, ValueError):  # It has died, which `receive` will say.
            pipes.send(self._popen.stdin, job)

    def receive(self, patience_s: float) -> object:
        try:
            return self._messages.get(timeout=patience_s)
        except queue.Empty:
            return _HUNG

    def end(self) -> int:
        """Gives its exit status."""
        self._popen.send_signal(getattr(signal, "SIGKILL", signal.SIGTERM))
        return self._popen.wait()

    def _read(self) -> None:
        assert self._popen.stdin and self._popen.stdout
        with suppress(OSError), self._popen.stdin, self._popen.stdout as pipe:
            try:
                any(line.endswith(pipes.GREETING) for line in pipe)
                for message in pipes.received(pipe):
                    self._messages.put(message)
            finally:
                self._messages.put(_DIED)
