"""The program of a worker process: `python -m avqa.workers.process SOCKET PARENT`."""

import gc
import sys
import time
from contextlib import suppress
from multiprocessing.connection import Connection

from avqa.errors import AvqaError
from avqa.support.startup import start_lean
from avqa.workers.forking import die_with_parent
from avqa.workers.jobs import Outcome

_BEAT_S, _IDLE_S = 0.2, 120


def serve(connection: Connection) -> None:
    """Answer each job with its outcome, and with None as a sign of life while working on it."""
    from avqa.features.study.performer import Bench

    last_beat = 0.0

    def beat(*_: object) -> None:
        nonlocal last_beat
        if time.monotonic() > last_beat + _BEAT_S:
            last_beat = time.monotonic()
            connection.send(None)

    bench = Bench(beat)
    gc.freeze()  # Collections need not walk the modules, nor copy their pages after a fork.
    try:
        # On a cluster, nobody tells a worker that the sweep was killed.
        while connection.poll(_IDLE_S):
            job, last_beat = connection.recv(), time.monotonic()
            try:
                outcome = bench.perform(job)
            except AvqaError as error:
                outcome = Outcome(error=str(error))
            except Exception as error:  # One bad trial must not stop the others.
                outcome = Outcome(error=f"{type(error).__name__}: {error}")
            connection.send(outcome)
    finally:
        bench.close()


if __name__ == "__main__":
    start_lean()
    die_with_parent(int(sys.argv[2]))
    with suppress(EOFError, OSError):
        serve(Connection(int(sys.argv[1])))
