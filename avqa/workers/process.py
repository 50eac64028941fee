"""The program of a worker process: `python -m avqa.workers.process PERFORMER PARENT`."""

import gc
import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from pkgutil import resolve_name
from typing import IO

from avqa.errors import AvqaError
from avqa.support.compiling import on_compiling
from avqa.support.cores import allow_threads
from avqa.support.startup import start_lean
from avqa.workers import pipes
from avqa.workers.forking import die_with_parent
from avqa.workers.jobs import COMPILING, Failure, Job, Performer

_BEAT_S, _IDLE_S = 0.2, 120


def serve(performer_name: str, jobs: IO[bytes], answers: IO[bytes]) -> None:
    """Answer each job with its result, and with None as a sign of life while working on it."""
    last_beat, sending = 0.0, threading.Lock()

    def send(message: object) -> None:
        with sending:  # A job may have several threads.
            pipes.send(answers, message)

    def beat(*_: object) -> None:
        nonlocal last_beat
        if time.monotonic() > last_beat + _BEAT_S:
            last_beat = time.monotonic()
            send(None)

    performer: Performer = resolve_name(performer_name)(beat)
    gc.freeze()  # Collections need not walk the modules, nor copy their pages after a fork.
    try:
        for job in _unless_idle(pipes.received(jobs), performer):
            last_beat = time.monotonic()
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


def _unless_idle(jobs: Iterator[Job], performer: Performer) -> Iterator[Job]:
    """On a cluster, nobody tells a worker that its coordinator was killed."""

    def leave() -> None:
        try:
            performer.close()
        finally:
            os._exit(0)

    while True:
        (timer := threading.Timer(_IDLE_S, leave)).start()
        try:
            job = next(jobs, None)
        finally:
            timer.cancel()
            timer.join()
        if job is None:
            return
        yield job


def _taken_over(descriptor: int, mode: str) -> IO[bytes]:
    """Standard input or output, which nothing else in this process may then disturb."""
    own, nothing = os.fdopen(os.dup(descriptor), mode), os.open(os.devnull, os.O_RDWR)
    os.dup2(nothing, descriptor)
    os.close(nothing)
    return own


if __name__ == "__main__":
    start_lean()
    die_with_parent(int(sys.argv[2]))
    with suppress(OSError), _taken_over(0, "rb") as reading, _taken_over(1, "wb") as writing:
        writing.write(pipes.GREETING)
        serve(sys.argv[1], reading, writing)
