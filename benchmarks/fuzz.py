"""Coverage-guided fuzzing of one parser: `python -m benchmarks.fuzz PARSER SECONDS`.

It needs atheris. An input that raises anything but `AvqaError` is saved as crash-HASH.
"""

import sys
import tempfile
from pathlib import Path

import atheris

# Compiled kernels cannot be instrumented.
with atheris.instrument_imports(
    include=["avqa"],
    exclude=[
        f"avqa.{name}" for name in ("align", "conceal", "metrics", "dropping", "support.simd")
    ],
):
    from tests import fuzzing

if __name__ == "__main__":
    parser, seconds = sys.argv[1:]
    with tempfile.TemporaryDirectory() as name:
        (corpus := Path(name, "corpus")).mkdir()
        for index, seed in enumerate(fuzzing.seeds(Path(name))[parser]):
            (corpus / str(index)).write_bytes(seed)
        flags = [f"-max_total_time={seconds}", "-timeout=20", "-max_len=8192", str(corpus)]
        atheris.Setup([parser, *flags], lambda data: fuzzing.is_accepted(parser, data, Path(name)))
        atheris.Fuzz()
