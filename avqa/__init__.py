"""What a video looks like after the network has lost some of it.

The names in `__all__` are the public API, and docs/python.md describes them. They load on first
use, so that the command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from avqa.errors import AvqaError
from avqa.version import __version__

if TYPE_CHECKING:
    from avqa.api import RunResult, ScoreResult, SweepResult, run, score, sweep
    from avqa.conceal.picture import Damage, Picture

__all__ = [
    "AvqaError",
    "Damage",
    "Picture",
    "RunResult",
    "ScoreResult",
    "SweepResult",
    "__version__",
    "run",
    "score",
    "sweep",
]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module 'avqa' has no attribute {name!r}")
        module = "avqa.conceal.picture" if name in ("Damage", "Picture") else "avqa.api"
        return getattr(import_module(module), name)

    def __dir__() -> list[str]:
        return list(__all__)
