import os
import subprocess
import sys

import pytest

from tests.helpers import PAN


@pytest.mark.parametrize(
    "command",
    [
        ("run", PAN, "--frames", 5, "--metrics", "psnr"),
        ("sweep", "study.toml", "--jobs", 2),
    ],
    ids=["run", "sweep"],
)
def test_only_the_first_command_says_that_it_compiles_and_only_once(tmp_path, command):
    study = f"clips = ['{PAN}']\nframes = 5\nmetrics = 'psnr'\nloss = '30%'\nseeds = 4"
    (tmp_path / "study.toml").write_text(study)
    said = [
        subprocess.run(
            [sys.executable, "-m", "avqa", *map(str, command), "--no-report", "-o", output],
            cwd=tmp_path,
            env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "kernels")},
            capture_output=True,
            text=True,
            check=True,
        ).stderr.count("avqa: compiling: ")
        for output in ("first", "second")
    ]
    assert said == [1, 0]
