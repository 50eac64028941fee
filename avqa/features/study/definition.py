"""Reading a study file, and finding its mistakes before any work is done."""

import glob
import math
import os
import re
import tomllib
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path
from typing import Any, TypeGuard

from avqa.conceal.names import ENTRY_POINTS, label
from avqa.errors import AvqaError
from avqa.inputs.images import numbered_images
from avqa.settings import values
from avqa.settings.command_line import command_line
from avqa.settings.commands import COMMAND_SETTINGS
from avqa.settings.groups import SPECS, Settings
from avqa.settings.parsing import parse_settings
from avqa.support.files import StrPath
from avqa.support.monitor import plural
from avqa.support.text import open_text

_SETTINGS = tuple(name for name in COMMAND_SETTINGS["run"] if name != "seed")
FILE_SETTINGS = tuple(name for name in _SETTINGS if SPECS[name].parse is values.path)
VARIANT = "variant"
MOST_CASES, MOST_TRIALS, _MOST_CHARACTERS = 1_000_000, 10_000_000, 1 << 24
_TOO_DEEP = "is nested too deeply to be a study, which holds values and lists of values"


@dataclass(frozen=True, slots=True)
class Case:
    """A clip with one value of each axis. Its trials differ only in their seeds."""

    clip: str
    given: dict[str, Any]
    """The settings that the study names, as JSON values."""
    variant: str | None = None

    def command(self, folder: Path = Path()) -> str:
        """The command that replays a trial, less its seed, for a study that lies in `folder`."""
        return command_line("run", [self.clip], self.given, folder)


@dataclass(frozen=True)
class Study:
    name: str
    folder: Path
    """What its paths are relative to."""
    clips: list[str]
    seeds: Sequence[int]
    fixed: dict[str, Any]
    axes: dict[str, list[Any]]
    notes: tuple[str, ...] = ()
    stamp: str | None = None
    """The stamp for the cases that would get the default one."""
    variants: dict[str, dict[str, Any]] = field(default_factory=dict)
    """Named sets of settings. Their names are the values of the axis `variant`."""

    def combinations(self) -> Iterator[tuple[str | None, dict[str, Any]]]:
        """The variant and the settings for each combination of the axes, the last the fastest."""
        for chosen in product(*self.axes.values()):
            given = self.fixed | dict(zip(self.axes, chosen, strict=True))
            if (variant := given.pop(VARIANT, None)) is not None:
                given |= self.variants[variant]
            if self.stamp and takes_default_stamp(given):
                given["stamp"] = self.stamp
            yield variant, given

    @property
    def stated(self) -> dict[str, Any]:
        """The settings that no axis shows."""
        own = self.variants.items()
        return self.fixed | {f"{name}.{k}": v for name, given in own for k, v in given.items()}

    @property
    def case_count(self) -> int:
        return len(self.clips) * math.prod(map(len, self.axes.values()))


def takes_default_stamp(given: dict[str, Any]) -> bool:
    return given.get("align", "stamp") == "stamp" and not given.keys() & {"stamp", "stream"}


def read_study(source: StrPath | Mapping[str, Any]) -> Study:
    """From a TOML file, or from a mapping with its keys, whose paths are taken as they are."""
    if isinstance(source, Mapping):
        name, folder, table = "the study", Path(), dict(source)
    else:
        name, folder = os.fspath(source), Path(source).parent
        try:
            with open_text(Path(source)) as file:
                if len(text := file.read(_MOST_CHARACTERS + 1)) > _MOST_CHARACTERS:
                    raise AvqaError(
                        f"{name}: is over {_MOST_CHARACTERS >> 20} MB, which is the most"
                    )
            table = tomllib.loads(text)
        except OSError as error:
            raise AvqaError(f"{name}: {error.strerror}") from None
        except ValueError as error:
            raise AvqaError(f"{name}: is not valid TOML: {error}") from None
        except RecursionError:
            raise AvqaError(f"{name}: {_TOO_DEEP}") from None
    try:
        return _study(name, folder, table)
    except AvqaError as error:
        raise AvqaError(f"{name}: {error}") from None
    except OSError as error:
        raise AvqaError(f"{name}: {str(error.filename)[-60:]}: {error.strerror}") from None
    except RecursionError:
        raise AvqaError(f"{name}: {_TOO_DEEP}") from None


def _study(name: str, folder: Path, table: dict[str, Any]) -> Study:
    _check_keys(table, ("clips", "seeds", "variants", *_SETTINGS))
    clips, typed_seeds = _clips(table.pop("clips", None), folder), table.pop("seeds", 1)
    fixed, axes, notes = {}, {}, list[str]()
    typed_in: Any = table.pop("variants", None)
    variants = {} if typed_in is None else _variants(typed_in, folder)
    sizes = [_size(value) or 1 for key, value in table.items() if _is_axis(key, value)]
    _check_size(len(clips) * max(len(variants), 1) * math.prod(sizes), typed_seeds)
    seeds = _seeds(typed_seeds)
    for key, value in table.items():
        if _is_axis(key, value):
            axes[key] = _distinct(key, [_value(key, each, folder) for each in value])
        else:
            fixed[key] = _value(key, value, folder)
        if SPECS[key].parse is values.rate:
            typed = value if key in axes else [value]
            notes += [note for each in typed for note in values.rate_notes(f"{key} =", each)][-1:]
    for variant, given in variants.items():
        rates = (key for key in given if SPECS[key].parse is values.rate)
        notes += [n for key in rates for n in values.rate_notes(f"{key} =", typed_in[variant][key])]
        if both := [key for key in given if key in axes]:
            raise AvqaError(f"variants.{variant} sets {both[0]}, which is an axis already")
    axes |= {VARIANT: list(variants)} if variants else {}
    return Study(name, folder, clips, seeds, fixed, axes, tuple(notes), variants=variants)


def _is_axis(key: str, value: object) -> bool:
    return _is_listed(value) and key != "metrics"


def _is_listed(value: object) -> TypeGuard[Collection[object]]:
    """A list, a tuple, a range, or an array of numpy's or pandas's."""
    return isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) > 0


def _size(items: Collection[object]) -> int:
    if isinstance(items, range):  # len() overflows.
        return max(-((items.start - items.stop) // items.step), 0)
    return len(items)


def _check_size(cases: int, seeds: object) -> None:
    """Before any value is looked at, so that the answer comes at once."""
    if cases > MOST_CASES:
        raise AvqaError(
            f"has {cases:,} cases (clips times the values of each axis), and {MOST_CASES:,} is "
            "the most; split it"
        )
    count = _size(seeds) if _is_listed(seeds) else 1
    with suppress(ValueError):
        count = values.integer(1, 10**30)(seeds)
    if (trials := cases * count) > MOST_TRIALS:
        raise AvqaError(
            f"has {trials:,} trials ({plural(cases, 'case')} of {plural(count, 'seed')}), and "
            f"{MOST_TRIALS:,} is the most; split it"
        )


def _check_keys(table: Mapping[str, Any], known: tuple[str, ...]) -> None:
    for key in table:
        if key not in known:
            raise AvqaError(f"unknown key {key}{values.suggestion(str(key), known)}")


def _variants(tables: object, folder: Path) -> dict[str, dict[str, Any]]:
    if not (tables and isinstance(tables, Mapping)) or not all(
        isinstance(name, str) and isinstance(table, Mapping) for name, table in tables.items()
    ):
        raise AvqaError("variants must hold named tables of settings, such as [variants.short]")
    found = {}
    for name, table in tables.items():
        try:
            _check_keys(table, _SETTINGS)
            if lists := [
                k for k, v in table.items() if _is_axis(k, v) and type(v) not in (tuple, range)
            ]:
                raise AvqaError(f"{lists[0]} is a list; axes belong above the first variant")
            found[name] = {key: _value(key, value, folder) for key, value in table.items()}
        except AvqaError as error:
            raise AvqaError(f"variants.{name}: {error}") from None
    return found


def checked_settings(study: Study, variant: str | None, given: dict[str, Any]) -> Settings:
    """The settings of one combination. Errors name the study's keys instead of flags."""
    try:
        return parse_settings("run", given)
    except AvqaError as error:
        message = re.sub("--([a-z-]+)", lambda match: match[1].replace("-", "_"), str(error))
        where = "" if variant is None else f"variants.{variant}: "
        raise AvqaError(f"{study.name}: {where}{message}") from None


def _value(key: str, value: object, folder: Path) -> Any:
    spec = SPECS[key]
    try:
        parsed = spec.parse(value)
    except ValueError as error:
        raise AvqaError(f"{key} = {repr(value)[:60]}: {error}") from None
    if key == "conceal" and (callable(parsed) or ":" in str(parsed)):
        raise AvqaError(
            f"conceal = {label(parsed)!r}: a study names only built-in and installed methods, so "
            f"that opening it runs no code; install yours as an entry point of {ENTRY_POINTS}"
        )
    if key in FILE_SETTINGS and not (folder / str(parsed)).is_file():
        raise AvqaError(f"{key}: {_absent(str(parsed), folder)}")
    return spec.show(parsed) if spec.show else parsed


def _distinct(key: str, items: list[Any]) -> list[Any]:
    if not items:
        raise AvqaError(f"{key} is an empty list, which leaves nothing to run")
    if len(set(items)) < len(items):
        raise AvqaError(f"{key} has {Counter(items).most_common(1)[0][0]} twice")
    return items


def _seeds(value: object) -> Sequence[int]:
    try:
        if _is_listed(value):
            return _distinct("seeds", [values.integer(0)(seed) for seed in value])
        return range(values.integer(1, MOST_TRIALS)(value))
    except ValueError:
        raise AvqaError(
            f"seeds = {repr(value)[:60]}: must be a count, or a list of whole numbers from 0"
        ) from None


def _clips(value: object, folder: Path) -> list[str]:
    patterns = list(value) if _is_listed(value) or isinstance(value, Iterator) else [value]
    if not patterns or not all(isinstance(each, str | os.PathLike) and each for each in patterns):
        raise AvqaError('clips must list files or patterns, such as ["a.y4m", "clips/*.mp4"]')
    clips: list[str] = []
    for pattern in map(str, patterns):
        path = folder / pattern
        if path.is_file() or ((path.is_dir() or "%" in path.name) and numbered_images(str(path))):
            clips.append(pattern)
            continue
        found = sorted(glob.glob(pattern, root_dir=folder, recursive=True))  # noqa: PTH207
        if not (files := [each for each in found if (folder / each).is_file()]):
            raise AvqaError(f"clips: {_absent(pattern, folder)}")
        clips += [each.replace(os.sep, "/") for each in files]  # Baselines travel between systems.
    return list(dict.fromkeys(clips))


def _absent(pattern: str, folder: Path) -> str:
    parent = Path(pattern).parent
    nearby = (folder / parent).iterdir() if (folder / parent).is_dir() else ()
    hint = values.suggestion(pattern, (str(parent / each.name) for each in nearby))
    return f"{pattern} matches no file (paths are relative to the study){hint}"
