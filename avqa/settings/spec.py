"""Declaring a setting, as a field of a group."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from avqa.settings import values


@dataclass(frozen=True)
class Spec:
    """How a setting is written and read."""

    parse: Callable[[object], object]
    metavar: str
    help: str
    show: Callable[[Any], object] | None = None
    """Gives the value for JSON, in a form that `parse` reads back."""


def setting(default: object, *spec: Any) -> Any:
    """The arguments after the default are those of `Spec`."""
    return field(default=default, metadata={"spec": Spec(*spec)})


def one_of(default: str | None, choices: str, help: str) -> Any:
    return setting(default, values.choice(*choices.split("|")), choices, help)


def flag(name: str) -> str:
    """The command line's spelling of a setting."""
    return "--" + name.replace("_", "-")
