"""From a method's name to its function, and calling that."""

import sys
import traceback
from collections import Counter
from collections.abc import Callable
from importlib import import_module
from operator import attrgetter
from pathlib import Path
from typing import TYPE_CHECKING, cast

from avqa.conceal.names import BUILT_IN, Need, installed, label
from avqa.errors import AvqaError
from avqa.support.monitor import plural
from avqa.support.stopwatch import Stopwatch, untimed

if TYPE_CHECKING:
    from avqa.conceal.picture import Damage

Method = Callable[["Damage"], object]

_SUBSTITUTES: dict[Need, tuple[str, str]] = {
    "neighbours": ("copy", "of which nothing arrived"),
    "earlier": ("bilinear", "without an earlier reference"),
    "later": ("extrapolate", "without a later reference"),
}


class Concealer:
    """A method, with another standing in where a picture lacks what it needs."""

    def __init__(self, method: str | Method) -> None:
        self.name = label(method)
        self._own = None if self.name in BUILT_IN else _load(method)
        self.substituted = Counter[tuple[str, str]]()
        """The pictures, by the method that stood in and the reason."""
        self.stopwatch = Stopwatch()

    def __call__(self, damage: "Damage") -> None:
        if self._own:
            self._call_own(self._own, damage)
            return
        has = {"neighbours": not damage.lost.all(), "earlier": damage.before, "later": damage.after}
        name = self.name
        if lacking := [need for need in BUILT_IN[name].needs if not has[need]]:
            name, why = _SUBSTITUTES[lacking[0]]
            if not (has["neighbours"] or has["earlier"]):
                name, why = "none", "of which nothing arrived, without an earlier reference"
            self.substituted[name, why] += 1
        module, function = BUILT_IN[name].function.split(":")
        with untimed():
            method = getattr(import_module(f"avqa.conceal.{module}"), function)
        with self.stopwatch:
            method(damage, *BUILT_IN[name].arguments)

    def _call_own(self, method: Method, damage: "Damage") -> None:
        planes, where = damage.planes, f"--conceal {self.name}: at frame {damage.frame}"
        try:
            with self.stopwatch:
                result = method(damage)
        except Exception as error:
            raise AvqaError(f"{where}, {_describe(error)}") from error
        if result is not None or damage.planes is not planes:
            raise AvqaError(
                f"{where}: must write into the arrays of damage.planes, and return None"
            )
        if any(plane.max() >> damage.bits for plane in planes):
            raise AvqaError(f"{where}: wrote samples of more than {damage.bits} bits")

    def notes(self) -> list[str]:
        """Where other methods stood in."""
        return [
            f"--conceal {self.name}: {name} stood in for {plural(count, 'picture')} {why}"
            for (name, why), count in self.substituted.items()
        ]


def _load(method: str | Method) -> Method:
    if callable(method):
        return method
    try:
        function = _import(method) if ":" in method else installed()[method].load()
    except Exception as error:
        raise AvqaError(f"--conceal {method}: cannot be loaded: {_describe(error)}") from error
    if not callable(function):
        raise AvqaError(f"--conceal {method}: is not a function")
    return cast(Method, function)


def _import(method: str) -> object:
    """`module:function`, from the working folder or else from wherever Python finds modules."""
    module, name = method.split(":")
    sys.path.insert(0, folder := str(Path.cwd()))
    try:
        return attrgetter(name)(import_module(module))
    finally:
        sys.path.remove(folder)


def _describe(error: Exception) -> str:
    """The error, and the last line outside avqa and Python's importer that led to it."""
    ours = (str(Path(__file__).parent.parent), "<frozen", str(Path(traceback.__file__).parent))
    steps = [
        s for s in traceback.extract_tb(error.__traceback__) if not s.filename.startswith(ours)
    ]
    where = f" ({steps[-1].filename}, line {steps[-1].lineno})" if steps else ""
    return f"{type(error).__name__}: {error}{where}"
