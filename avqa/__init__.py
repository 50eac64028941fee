"""What a video looks like after the network has lost some of it.

The names in `__all__` are the public API, and docs/python.md describes them. They load on first
use, so that the command line starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from avqa.errors import AvqaError
from avqa.version import __version__

if TYPE_CHECKING:
    from avqa.api.experiments import DepthResult, TuneResult, depth, tune
    from avqa.api.pairs import RunResult, ScoreResult, run, score
    from avqa.api.streams import (
        DiagnoseResult,
        ImportanceResult,
        InspectResult,
        diagnose,
        importance,
        inspect,
    )
    from avqa.api.studies import CheckResult, CompareResult, SweepResult, check, compare, sweep
    from avqa.conceal.picture import Damage, Picture

__all__ = [
    "AvqaError",
    "CheckResult",
    "CompareResult",
    "Damage",
    "DepthResult",
    "DiagnoseResult",
    "ImportanceResult",
    "InspectResult",
    "Picture",
    "RunResult",
    "ScoreResult",
    "SweepResult",
    "TuneResult",
    "__version__",
    "check",
    "compare",
    "depth",
    "diagnose",
    "importance",
    "inspect",
    "run",
    "score",
    "sweep",
    "tune",
]

_HOMES = {
    "api.pairs": ("run", "score"),
    "api.studies": ("sweep", "compare", "check"),
    "api.streams": ("diagnose", "importance", "inspect"),
    "api.experiments": ("tune", "depth"),
    "conceal.picture": ("damage", "picture"),
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module 'avqa' has no attribute {name!r}")
        stem = name.removesuffix("Result").lower()
        home = next(module for module, stems in _HOMES.items() if stem in stems)
        return getattr(import_module(f"avqa.{home}"), name)

    def __dir__() -> list[str]:
        return list(__all__)
