import json
import os
import re
import shutil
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


@pytest.fixture(autouse=True)
def faults_raise(monkeypatch):
    """Else an unforeseen exception would pass for a refusal, as both exit with 2."""

    def reraise(error):
        raise error

    monkeypatch.setattr("avqa.cli.main.report_fault", reraise)


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


class Cli:
    """Runs command lines in this process. Reports take time, so they must be asked for."""

    def __init__(self, capture, reports):
        self._capture, self._reports = capture, reports

    def __call__(self, *arguments):
        if arguments[0] in ("run", "score", "sweep") and not self._reports:
            arguments += ("--no-report",)
        status = execute([str(word) for word in arguments])
        out, err = self._capture.readouterr()
        # Whether kernels are compiled depends on which tests have run before.
        return Outcome(status, out, re.sub("avqa: compiling: .*\n", "", err))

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
def cli(request, capsys, tmp_path, monkeypatch):
    """The command line, with a fresh folder as the working directory."""
    monkeypatch.chdir(tmp_path)
    return Cli(capsys, reports=bool(request.node.get_closest_marker("reports")))


@pytest.fixture(scope="session")
def chromium():
    from playwright.sync_api import sync_playwright

    names = ("chromium", "chromium-browser", "google-chrome")
    if not (program := next(filter(None, map(shutil.which, names)), None)):
        (pytest.fail if os.environ.get("AVQA_TEST_BROWSER") else pytest.skip)("found no Chromium")
    quiet = ["--disable-background-networking", "--disable-component-update", "--disable-gpu"]
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=quiet)


@pytest.fixture
def browse(chromium):
    """Opens an address or a file. Any error or foreign request fails the test."""
    context, problems = chromium.new_context(), []

    def open_page(where, width=1280):
        address = where if isinstance(where, str) else where.absolute().as_uri()
        page = context.new_page()
        page.set_viewport_size({"width": width, "height": 800})
        page.on("console", lambda message: problems.append(message.text))
        page.on("pageerror", problems.append)
        page.on("request", lambda r: r.url.startswith((address, "data:")) or problems.append(r.url))
        page.goto(address)
        return page

    yield open_page
    context.close()
    assert not problems
