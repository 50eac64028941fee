"""A real dask scheduler and real workers, on loopback."""

import json
import os
import socket
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import psutil
import pytest
from distributed import Client

from tests.features.study.test_nothing_is_lost import is_gone, stored, sweeping, wait_until
from tests.features.study.test_sweep import tables


class Dask:
    def __init__(self, folder):
        self.folder, self.processes = folder, []
        facts = folder / "scheduler.json"
        self._start("scheduler", "--port", "0", "--scheduler-file", facts)
        wait_until(lambda: facts.exists() and facts.read_text().endswith("}"))
        self.address = json.loads(facts.read_text())["address"]

    def _start(self, *arguments, **environment):
        quiet = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
        command = [sys.executable, "-m", "dask", *map(str, arguments), *quiet]
        options = {
            "cwd": self.folder,
            "env": os.environ | environment,
            "stderr": subprocess.DEVNULL,
        }
        self.processes.append(psutil.Popen(command, **options))
        return self.processes[-1]

    def add_workers(self, count, *more, **environment):
        flags = ("--nthreads", 1, "--no-nanny", "--local-directory", self.folder, *more)
        workers = [self._start("worker", self.address, *flags, **environment) for _ in range(count)]
        with Client(self.address) as client:
            client.wait_for_workers(count, timeout=120)
        return workers


@pytest.fixture
def dask(tmp_path_factory):
    cluster = Dask(tmp_path_factory.mktemp("dask"))
    yield cluster
    for process in cluster.processes:
        with suppress(psutil.NoSuchProcess):
            process.kill()
        process.wait()


def test_a_cluster_that_loses_a_worker_gives_the_local_results(cli, study, gate, dask):
    first, second = dask.add_workers(2)
    study('seeds = 12\nloss = "10%"\nqp = [26, 34]')
    with sweeping("--scheduler", dask.address) as process:
        wait_until(lambda: stored() >= 5 and first.children() and second.children())
        # Each works on a copy of its own.
        assert len(list(dask.folder.glob("**/a.mp4"))) == 2
        helpers = first.children() + second.children()
        first.kill()
        assert stored() < 24
        gate()
        errors = process.communicate()[1]
        assert process.returncode == 0, errors
    wait_until(lambda: all(map(is_gone, helpers)))
    cli.json("sweep", "study.toml", "-o", "local")
    assert tables("out") == tables("local")


@pytest.mark.parametrize("is_noticed", [True, False], ids=["slowly", "between two looks"])
def test_a_worker_that_restarts_on_its_address_is_used_again(cli, study, gate, dask, is_noticed):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = ("--worker-port", free.getsockname()[1])
    (worker,) = dask.add_workers(1, *port)
    study('seeds = 9\nloss = "10%"')
    with sweeping("--scheduler", dask.address) as process:
        wait_until(lambda: stored() == 6)
        if not is_noticed:
            process.suspend()
        worker.kill()
        with Client(dask.address) as client:
            wait_until(lambda: not client.nthreads())
        dask.add_workers(1, *port)
        gate()
        process.resume()
        errors = process.communicate()[1]
        assert process.returncode == 0, errors
    cli.json("sweep", "study.toml", "-o", "local")
    assert tables("out") == tables("local")


def test_workers_with_other_codecs_are_refused(cli, study, dask):
    Path("hook").mkdir()
    Path("hook/sitecustomize.py").write_text("import av; av.__version__ = '0.1'")
    dask.add_workers(1, PYTHONPATH=str(Path("hook").absolute()))
    assert "'av': '0.1'" in cli.error("sweep", study(""), "-o", "out", "--scheduler", dask.address)


def test_a_cluster_without_workers_is_given_up(cli, study, dask):
    flags = ("--scheduler", dask.address, "--timeout", 1)
    assert "no worker" in cli.error("sweep", study(""), "-o", "out", *flags)
