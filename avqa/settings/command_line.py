"""Command lines that repeat a piece of work."""

import shlex
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from avqa.settings import values
from avqa.settings.commands import COMMAND_SETTINGS
from avqa.settings.delivery import PROFILES
from avqa.settings.groups import DEFAULTS, SPECS, Settings
from avqa.settings.spec import flag
from avqa.support.files import STANDARD_INPUT, StrPath


def command_line(
    command: str, inputs: Iterable[StrPath], given: Mapping[str, Any], folder: Path = Path()
) -> str:
    """For a POSIX shell. `given` holds settings as JSON values, with files relative to `folder`."""
    words = ["avqa", command, *(_as_argument(folder / name) for name in inputs)]
    for name, value in given.items():
        if name in SPECS and SPECS[name].parse is values.path:
            words += [flag(name), _as_argument(folder / value)]
        elif isinstance(value, bool):
            words += [flag(name)] * value
        else:
            words += [flag(name), ",".join(value) if isinstance(value, list) else str(value)]
    return shlex.join(words)


def repeating_command(
    command: str, inputs: Iterable[StrPath], settings: Settings, **own: object
) -> str:
    """The command with those of its settings that are not defaults, and its `own` flags."""
    names = COMMAND_SETTINGS[command]
    defaults = DEFAULTS.to_dict(names)
    needed = ["loss"] if settings.network.burst else []
    needed += PROFILES.get(settings.network.delivery.profile or "", ())
    given = {
        name: value
        for name, value in settings.to_dict(names).items()
        if value is not None and (value != defaults[name] or name in needed)
    }
    return command_line(command, inputs, given | {k: v for k, v in own.items() if v is not None})


def _as_argument(path: Path) -> str:
    return f"./{path}" if str(path).startswith("-") and str(path) != STANDARD_INPUT else str(path)
