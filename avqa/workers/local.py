"""Worker processes on this machine."""

import os
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from multiprocessing import Pipe
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from avqa.support.compiling import announce
from avqa.workers.jobs import COMPILING, Failure, Job, Program, SlotLost


class Worker:
    """A `Slot` whose jobs run in a process of their own, so that a crash or a hang costs little."""

    def __init__(self, program: Program, scratch: Path, timeout_s: float) -> None:
        self._program, self._scratch, self._timeout_s = program, scratch, timeout_s
        self._process: subprocess.Popen[bytes] | None = None
        self._lock, self._is_stopped = threading.Lock(), False

    def perform(self, job: Job) -> Any:
        """A job whose process dies gets a second try, as the cause may lie elsewhere."""
        for _ in range(2):
            process, connection = self._started()
            with suppress(EOFError, OSError):
                connection.send(job)
                while connection.poll(self._timeout_s):
                    if isinstance(result := connection.recv(), str) and result == COMPILING:
                        announce()
                    elif result is not None:
                        return result
                self._end(process)
                return Failure(f"hung: no progress in {self._timeout_s:g} s (--timeout)")
            self._end(process)
        code = process.returncode
        cause = signal.strsignal(-code) if code < 0 else f"status {code}"
        return Failure(f"its process died twice ({cause})")

    def stop(self) -> None:
        with self._lock:
            self._is_stopped = True
            if self._process:
                self._process.kill()
                self._process.wait()

    def _end(self, process: "subprocess.Popen[bytes]") -> None:
        process.kill()
        process.wait()
        self._connection.close()

    def _started(self) -> tuple["subprocess.Popen[bytes]", Connection]:
        with self._lock:
            if self._is_stopped:
                raise SlotLost
            if self._process is None or self._process.poll() is not None:
                self._connection, theirs = Pipe()
                with theirs:
                    self._process = self._spawn(theirs.fileno())
            return self._process, self._connection

    def _spawn(self, socket: int) -> "subprocess.Popen[bytes]":
        # Unlike multiprocessing, this does not import the caller's script again.
        environment = {
            "PYTHONPATH": os.pathsep.join(filter(None, sys.path)),
            "TMPDIR": str(self._scratch.absolute()),
        }
        arguments = self._program.performer, str(socket), str(os.getpid())
        return subprocess.Popen(
            [sys.executable, "-P", "-m", "avqa.workers.process", *arguments],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            env=os.environ | environment,
            pass_fds=[socket],
            process_group=0,  # Ctrl-C is the coordinator's business.
        )
