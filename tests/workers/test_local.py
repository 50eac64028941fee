"""Workers, with a performer that knows nothing of video."""

import os
import time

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
