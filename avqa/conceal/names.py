"""Which concealment methods there are. The settings import this, so it does without numpy."""

from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

if TYPE_CHECKING:
    from importlib.metadata import EntryPoint

ENTRY_POINTS = "avqa.concealment"

Need = Literal["neighbours", "earlier", "later"]
"""Blocks of the picture that arrived, or a reference picture on that side."""


class BuiltIn(NamedTuple):
    function: str
    needs: tuple[Need, ...]
    arguments: tuple[int, ...] = ()


BUILT_IN = {
    "none": BuiltIn("spatial:leave_grey", ()),
    "bilinear": BuiltIn("spatial:bilinear", ("neighbours",)),
    "nearest-two": BuiltIn("spatial:nearest_two", ("neighbours",)),
    "edge": BuiltIn("spatial:edge", ("neighbours",)),
    "copy": BuiltIn("temporal:copy", ("earlier",)),
    "colocated": BuiltIn("temporal:colocated", ("earlier",)),
    "median": BuiltIn("temporal:median", ("earlier", "neighbours")),
    **{
        f"boundary-{size}": BuiltIn("boundary:matching", ("earlier", "neighbours"), (size,))
        for size in (16, 8, 4, 2)
    },
    "boundary-adaptive": BuiltIn("boundary:adaptive", ("earlier", "neighbours")),
    "dmve": BuiltIn("temporal:dmve", ("earlier", "neighbours")),
    "extrapolate": BuiltIn("whole:extrapolate", ("earlier",)),
    "interpolate": BuiltIn("whole:interpolate", ("earlier", "later")),
    "merge": BuiltIn("merge:merge", ("earlier",)),
    "best": BuiltIn("best:best", ("earlier",)),
}


def label(method: object) -> str:
    """How results and messages name a method, which may be a callable."""
    if isinstance(method, str):
        return method
    named: Any = method if hasattr(method, "__qualname__") else type(method)
    return f"{named.__module__}:{named.__qualname__}"


def installed() -> "dict[str, EntryPoint]":
    """The methods that other packages offer. They cannot replace one of ours."""
    from importlib.metadata import entry_points

    offered = {entry.name: entry for entry in entry_points(group=ENTRY_POINTS)}
    return {name: entry for name, entry in offered.items() if name not in (*BUILT_IN, "ffmpeg")}


def revision(name: str) -> str | None:
    """For an installed method, text that changes with its package's version and with its module."""
    import hashlib
    from importlib.util import find_spec

    if name in (*BUILT_IN, "ffmpeg") or not (entry := installed().get(name)):
        return None
    try:
        spec = find_spec(entry.module)
        code = Path(spec.origin).read_bytes() if spec and spec.origin else b""
    except (ImportError, OSError):  # Loading it will give the reason.
        code = b""
    version = entry.dist.version if entry.dist else ""
    return f"{entry.value} {version} {hashlib.sha256(code).hexdigest()[:16]}"
