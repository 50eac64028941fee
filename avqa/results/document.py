"""Results as JSON."""

from dataclasses import fields, is_dataclass
from typing import Any

import av
import numpy as np

from avqa.settings.commands import COMMAND_SETTINGS
from avqa.settings.groups import Settings
from avqa.support.monitor import Monitor
from avqa.version import __version__

FORMAT = 1
"""The version of result.json and of the files beside it."""

Document = dict[str, Any]


def document(**parts: object) -> Document:
    """A JSON document with these parts, its format version, and the versions that made it."""
    return {"format": FORMAT, "versions": versions(), **plain(parts)}


def command_document(
    command: str, settings: Settings, monitor: Monitor, /, **parts: object
) -> Document:
    """With the command's settings before the parts, and its messages after them."""
    given = settings.to_dict(COMMAND_SETTINGS[command])
    return document(settings=given, **parts, notes=monitor.notes, warnings=monitor.warnings)


def versions() -> dict[str, str]:
    """PyAV's version stands for those of the encoders in its wheel."""
    libavcodec = ".".join(map(str, av.library_versions["libavcodec"]))
    return {"avqa": __version__, "av": av.__version__, "libavcodec": libavcodec}


def plain(value: Any) -> Any:
    """`value` in JSON's types. Fields that a repr leaves out, such as long arrays, stay out."""
    if is_dataclass(value):
        named = ((each.name, getattr(value, each.name)) for each in fields(value) if each.repr)
        return {name: plain(part) for name, part in named if part is not None}
    if isinstance(value, dict):
        return {name: plain(part) for name, part in value.items()}
    return value.tolist() if isinstance(value, np.ndarray) else value
