import json
import os
from pathlib import Path
from typing import NamedTuple

import pytest
from hypothesis import settings

from avqa.cli.main import execute

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("quick")


@pytest.fixture(scope="session")
def data():
    """The folder of real footage, streams and published answers."""
    if not (folder := os.environ.get("AVQA_TEST_DATA")):
        pytest.skip("AVQA_TEST_DATA is not set")
    return Path(folder).resolve()


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


class Cli:
    """Runs command lines in this process."""

    def __init__(self, capture):
        self._capture = capture

    def __call__(self, *arguments):
        status = execute([str(word) for word in arguments])
        return Outcome(status, *self._capture.readouterr())

    def json(self, *arguments):
        outcome = self(*arguments, "--json")
        assert outcome.status == 0, outcome.err
        return json.loads(outcome.out, parse_constant=pytest.fail)

    def error(self, *arguments):
        """The one line that a refused command prints besides its progress."""
        outcome = self(*arguments)
        assert (outcome.status, outcome.out) == (2, "")
        (line,) = (line for line in outcome.err.splitlines() if not line.endswith(" ..."))
        assert line.startswith("avqa: error: ")
        return line


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """The command line, with a fresh folder as the working directory."""
    monkeypatch.chdir(tmp_path)
    return Cli(capsys)
