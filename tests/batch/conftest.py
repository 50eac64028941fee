import shutil
import textwrap
from pathlib import Path

import pytest

from tests.helpers import PAN


@pytest.fixture
def study(cli):
    """Writes study.toml, beside a clip a.mp4 of which it takes 20 frames."""
    shutil.copy(PAN, "a.mp4")

    def write(text, clips='["a.mp4"]', name="study.toml"):
        Path(name).write_text(f"clips = {clips}\nframes = 20\n{textwrap.dedent(text)}")
        return name

    return write


@pytest.fixture
def in_workers(tmp_path, monkeypatch):
    """Has each worker process run some code as it starts."""

    def install(code):
        (folder := tmp_path / "hook").mkdir(exist_ok=True)
        (folder / "sitecustomize.py").write_text(textwrap.dedent(code))
        shutil.rmtree(folder / "__pycache__", ignore_errors=True)
        monkeypatch.syspath_prepend(folder)

    return install
