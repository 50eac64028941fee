"""`--require`: conditions on the figures of a result, such as psnr_y.mean>=35."""

import operator
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, fields, is_dataclass, replace
from decimal import Decimal
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, NamedTuple, Self, TypeVar, get_args, get_origin

import numpy as np

from avqa.errors import AvqaError
from avqa.results.folder import is_own_name
from avqa.results.junit import JunitCase, write_junit
from avqa.results.types import RunResult, ScoreResult
from avqa.settings import values
from avqa.settings.groups import Settings
from avqa.support.files import StrPath, finished_file

Result = TypeVar("Result", bound=ScoreResult)

_SIGNS = {
    ">=": operator.ge,
    "<=": operator.le,
    "==": operator.eq,
    "!=": operator.ne,
    ">": operator.gt,
    "<": operator.lt,
    "=": operator.eq,
}
_FORM = re.compile(
    rf"\s*([\w.-]+)\s*({'|'.join(_SIGNS)})\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d\d?)?)\s*([%kM]?)\s*",
    re.ASCII,
)
_FACTORS = {"": Decimal(1), "%": Decimal("0.01"), "k": Decimal(1000), "M": Decimal(10**6)}
_UP_TO_1 = re.compile(r"(share|loss_rate|confidence|asked|achieved)$|ssim")
_TOTAL = "scores.total."
_KEYS = {"by_frame_type": "IPB"} | dict.fromkeys(
    ("frame_delay_ms", "frame_whole_ms"), ("p50", "p95", "max")
)


class Requirement(NamedTuple):
    text: str
    name: str
    """The figure's keys in result.json, joined by dots."""
    sign: str
    bound: float

    def outcome(self, document: Mapping[str, Any]) -> dict[str, Any]:
        """A list counts as its length. A figure that the result lacks holds nothing."""
        value: Any = document
        for key in self.name.split("."):
            value = value.get(key) if value else None
        value = len(value) if isinstance(value, list) else value
        holds = value is not None and _SIGNS[self.sign](value, self.bound)
        return {"require": self.text, "value": value, "passed": holds}


@dataclass(frozen=True)
class Gate:
    requirements: tuple[Requirement, ...] = ()
    junit: Path | None = None
    _partial: Path | None = None

    @classmethod
    def of(
        cls, texts: str | Iterable[str] | None, junit: StrPath | None, command: str, given: Settings
    ) -> Self:
        """Refuses a figure that this command with these settings cannot have."""
        known = list(figure_names(command, given))
        listed = (
            list(texts)
            if isinstance(texts, Iterable) and not isinstance(texts, str)
            else [texts] * (texts is not None)
        )
        if junit is not None and not listed:
            raise AvqaError("--junit reports on --require; give that too")
        requirements = tuple(_parsed(str(text), known) for text in listed)
        return cls(requirements, None if junit is None else Path(junit))

    @contextmanager
    def opened(self, inputs: Iterable[StrPath | None], output: StrPath | None) -> Iterator["Gate"]:
        """One that writes its file so that it appears only if the block succeeds."""
        if self.junit and output is not None and is_own_name(self.junit, Path(output)):
            raise AvqaError(f"--junit {self.junit}: is the name of a result file; choose another")
        with finished_file(self.junit, inputs) if self.junit else nullcontext() as partial:
            yield replace(self, _partial=partial)

    def judged(self, result: Result) -> Result:
        if not self.requirements:
            return result
        document = result.to_dict()
        outcomes = [each.outcome(document) for each in self.requirements]
        if self.junit and self._partial:
            result.files.append(self.junit)
            cases = (_case(outcome, result.warnings) for outcome in outcomes)
            write_junit(self._partial, (result.video or result.source).name, list(cases))
        return replace(result, requirements=outcomes)


NO_GATE = Gate()


def _case(outcome: dict[str, Any], warnings: list[str]) -> JunitCase:
    found = ["it has no value" if outcome["value"] is None else f"it is {outcome['value']}"]
    if outcome["passed"]:
        return JunitCase(outcome["require"], [], found + warnings)
    return JunitCase(outcome["require"], found, warnings)


def _parsed(text: str, known: list[str]) -> Requirement:
    start = f"--require {text[:80]}"
    if not (match := _FORM.fullmatch(text)):
        raise AvqaError(
            f"{start}: must be a figure, one of >= <= > < == != and a number, such as "
            "'psnr_y.mean>=35'; in a shell, with the quotes"
        )
    typed, sign, number, suffix = match.groups()
    if (name := typed if typed in known else _TOTAL + typed) not in known:
        raise AvqaError(f"{start}: the result will have no figure {typed}{_hint(typed, known)}")
    bound = float(Decimal(number) * _FACTORS[suffix])
    if suffix == "%" and not (_UP_TO_1.search(name) or name == "packets.overhead"):
        raise AvqaError(f"{start}: that figure is no share, so its limit takes no %")
    if _UP_TO_1.search(name) and bound > 1:
        raise AvqaError(f"{start}: that figure is 1 at most; write a percentage with %")
    if name.endswith("bitrate") and 0 < bound < 1000:
        raise AvqaError(f"{start}: that figure is in bit/s; write {number}k or {number}M")
    return Requirement(text.strip(), name, sign, bound)


def _hint(typed: str, known: list[str]) -> str:
    short = [name.removeprefix(_TOTAL) for name in known]
    if near := [name for name in short if f".{typed}." in f".{name}."]:
        return f"; did you mean {near[0]}?"
    words = typed.split(".")
    for metric in ("psnr", "ssim-ffmpeg", "ms-ssim", "ssim", "vmaf", "vqm"):
        if (
            set(words) & {*_score_names(metric)}
            and _TOTAL + f"{_score_names(metric)[0]}.mean" not in known
        ):
            return f"; add {metric} to --metrics"
    needs = {
        "delivery": "run with a clock, such as --delay",
        "concealment": "run with --conceal",
        "packets": "run",
        "stream": "run",
    }
    if words[0] in needs and not any(name.startswith(words[0]) for name in known):
        return f"; only {needs[words[0]]} has it"
    return (
        values.suggestion(typed, short) or "; they are named as in --json, such as frames.missing"
    )


def _score_names(metric: str) -> list[str]:
    planes = {"psnr": ("_y", "_u", "_v"), "vmaf": ("",), "vqm": ("",)}.get(metric, ("_y",))
    return [metric.replace("-", "_") + plane for plane in planes]


def figure_names(command: str, settings: Settings) -> Iterator[str]:
    """Those that the result of `run` or `score` can have."""
    is_run = command == "run"
    for comparison in ("total", "coding", "channel") if is_run else ("total",):
        for metric in ("psnr",) if comparison == "channel" else settings.metrics:
            own = {"psnr": ("pooled",), "vqm": ("pooled", "max")}.get(metric, ())
            for name in _score_names(metric):
                yield from (f"scores.{comparison}.{name}.{s}" for s in ("mean", "min", "p5", *own))
    is_absent = {
        "scores": True,
        "video": is_run,
        "frames.misplaced": not is_run,
        "frames.first": not settings.alignment.overlap,
        "delivery": not settings.network.delivery.is_timed,
        "concealment": not (settings.concealment.is_in_loop or settings.concealment.mb_pattern),
        "packets.reduction": not settings.network.router.reduce,
    }
    absent = tuple(f"{name}." for name in is_absent if is_absent[name])
    every = _numbers_in(RunResult if is_run else ScoreResult, "")
    yield from (name for name in every if not f"{name}.".startswith(absent))


def _numbers_in(kind: Any, name: str) -> Iterator[str]:
    if isinstance(kind, UnionType):
        kind = next(each for each in get_args(kind) if each is not NoneType)
    if is_dataclass(kind):
        for part in fields(kind):
            yield from (
                _numbers_in(part.type, f"{name}.{part.name}".lstrip(".")) if part.repr else ()
            )
    elif get_origin(kind) is dict:
        for key in _KEYS.get(name.rpartition(".")[2], ()):
            yield from _numbers_in(get_args(kind)[1], f"{name}.{key}")
    elif kind in (int, float) or name == "warnings" or _is_array(kind):
        yield name


def _is_array(kind: Any) -> bool:
    origin = get_origin(kind)
    return get_origin(getattr(origin, "__value__", None)) is np.ndarray or origin is np.ndarray
