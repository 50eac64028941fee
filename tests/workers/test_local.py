"""Workers, with a performer that knows nothing of video."""

import os
import sys
import time
from functools import partial

import psutil
import pytest

from avqa.workers.jobs import Failure, Job, Program
from avqa.workers.local import Worker


class Performer:
    def __init__(self, beat):
        self.beat = beat

    def perform(self, job):
        self.beat()
        return job.order()

    def close(self):
        pass


def hang():
    time.sleep(999)


@pytest.fixture
def perform(tmp_path):
    workers = {}

    def call(function, timeout_s=600):
        program = Program(f"{__name__}:Performer", "os:getpid")
        worker = workers.setdefault(timeout_s, Worker(program, tmp_path, timeout_s))
        return worker.perform(Job(function, {}))

    yield call
    for worker in workers.values():
        worker.stop()


def test_a_process_serves_many_jobs_until_one_kills_it(perform):
    first = perform(os.getpid)
    assert perform(os.getpid) == first != os.getpid()
    assert perform(os.abort) == Failure("its process died twice (Aborted)")
    assert perform(os.getpid) not in (first, os.getpid())


def test_a_job_without_a_sign_of_life_has_hung(perform):
    assert perform(hang, 0.5) == Failure("hung: no progress in 0.5 s (--timeout)")


def test_what_a_job_prints_or_reads_disturbs_no_message(perform):
    assert perform(partial(os.write, 1, b"noise")) == 5
    assert perform(partial(os.read, 0, 9)) == b""


def leave_when_idle():
    sys.modules["__main__"]._IDLE_S = 0.01
    return os.getpid()


def test_an_idle_process_ends_and_another_takes_over(perform):
    process = psutil.Process(first := perform(leave_when_idle))
    while process.status() != psutil.STATUS_ZOMBIE:
        time.sleep(0.01)
    assert perform(os.getpid) != first
