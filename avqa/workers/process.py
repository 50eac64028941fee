"""The program of a worker process: `python -m avqa.workers.process PERFORMER SOCKET PARENT`."""

import gc
import sys
import threading
import time
from contextlib import suppress
from functools import partial
from multiprocessing.connection import Connection
from pkgutil import resolve_name

from avqa.errors import AvqaError
from avqa.support.compiling import on_compiling
from avqa.support.cores import allow_threads
from avqa.support.startup import start_lean
from avqa.workers.forking import die_with_parent
from avqa.workers.jobs import COMPILING, Failure, Performer

_BEAT_S, _IDLE_S = 0.2, 120


def serve(performer_name: str, connection: Connection) -> None:
    """Answer each job with its result, and with None as a sign of life while working on it."""
    last_beat, sending = 0.0, threading.Lock()

    def send(message: object) -> None:
        with sending:  # A job may have several threads.
            connection.send(message)

    def beat(*_: object) -> None:
        nonlocal last_beat
        if time.monotonic() > last_beat + _BEAT_S:
            last_beat = time.monotonic()
            send(None)

    performer: Performer = resolve_name(performer_name)(beat)
    gc.freeze()  # Collections need not walk the modules, nor copy their pages after a fork.
    try:
        # On a cluster, nobody tells a worker that its coordinator was killed.
        while connection.poll(_IDLE_S):
            job, last_beat = connection.recv(), time.monotonic()
            allow_threads(job.cores)
            try:
                with on_compiling(partial(send, COMPILING)):
                    result = performer.perform(job)
            except AvqaError as error:
                result = Failure(str(error))
            except Exception as error:  # One bad job must not stop the others.
                result = Failure(f"{type(error).__name__}: {error}")
            send(result)
    finally:
        performer.close()


if __name__ == "__main__":
    start_lean()
    die_with_parent(int(sys.argv[3]))
    with suppress(EOFError, OSError):
        serve(sys.argv[1], Connection(int(sys.argv[2])))
