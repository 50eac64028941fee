import os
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
        script = f"if 'avqa.workers.process' in sys.orig_argv: exec({textwrap.dedent(code)!r})"
        (folder / "sitecustomize.py").write_text(f"import sys\n{script}")
        shutil.rmtree(folder / "__pycache__", ignore_errors=True)
        monkeypatch.syspath_prepend(folder)
        monkeypatch.setenv("PYTHONPATH", str(folder), prepend=os.pathsep)

    return install


@pytest.fixture
def before_trials(in_workers, tmp_path):
    """Has workers run some code before each trial. It sees `seed`, and the test's folder `here`."""

    def install(code):
        in_workers(f"""
            import os, pathlib, signal, time
            from avqa.features.study.performer import StudyPerformer
            here, perform = pathlib.Path({str(tmp_path)!r}), StudyPerformer.perform
            def hooked(self, job):
                if (seed := job.order.seed) is not None:
                    exec({textwrap.dedent(code)!r})
                return perform(self, job)
            StudyPerformer.perform = hooked
        """)

    return install


@pytest.fixture
def gate(before_trials, tmp_path):
    """Holds back the trials from seed 6 on until it is called, so that no sweep ends too soon."""
    before_trials("while seed >= 6 and not (here / 'go').exists(): time.sleep(0.01)")
    return (tmp_path / "go").touch
