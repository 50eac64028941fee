"""The baseline file of `avqa check`: a study's trials as JSON, one a line."""

import json
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from avqa.errors import AvqaError
from avqa.support.text import open_text

FORMAT = 1


@dataclass(frozen=True)
class Baseline:
    versions: dict[str, Any]
    settings: dict[str, Any]
    """Those that are no axis."""
    tolerances: dict[str, float]
    cases: dict[str, dict[int, dict[str, float]]]
    """By the labels of a case as JSON, then by seed: the numbers."""


def case_name(labels: dict[str, Any]) -> str:
    """The key of a case in a baseline. The order of the axes does not matter."""
    return json.dumps({"clip": labels["clip"]} | dict(sorted(labels.items())))


def write_baseline(path: Path, baseline: Baseline) -> None:
    head = {"format": FORMAT} | {
        key: getattr(baseline, key) for key in ("versions", "settings", "tolerances")
    }
    lines = (
        json.dumps({"case": json.loads(name), "seed": seed, "numbers": numbers})
        for name, trials in baseline.cases.items()
        for seed, numbers in trials.items()
    )
    text = json.dumps(head, indent=2).removesuffix("\n}")
    body = ",\n    ".join(lines)
    path.write_text(
        f'{text},\n  "trials": [\n    {body}\n  ]\n}}\n', encoding="utf-8", newline="\n"
    )


def read_baseline(path: Path) -> Baseline:
    try:
        with open_text(path) as file:
            content = json.load(file)
        if content["format"] > FORMAT:
            raise AvqaError(f"{path}: has format {content['format']}, from a newer avqa")
        cases: dict[str, dict[int, dict[str, float]]] = {}
        for trial in content["trials"]:
            numbers = _finite(trial["numbers"])
            cases.setdefault(case_name(trial["case"]), {})[int(trial["seed"])] = numbers
        about = dict(content["versions"]), dict(content["settings"])
        return Baseline(*about, _finite(content["tolerances"]), cases)
    except FileNotFoundError:
        raise AvqaError(f"{path}: no such file; --update creates a baseline") from None
    except RecursionError:
        raise AvqaError(f"{path}: is nested too deeply to be a baseline") from None
    except (ValueError, LookupError, TypeError, AttributeError, OverflowError) as error:
        raise AvqaError(f"{path}: is not a baseline of avqa's ({error})") from None


def _finite(numbers: dict[str, Any]) -> dict[str, float]:
    """A NaN would pass every comparison."""
    if not numbers or not all(math.isfinite(value) for value in numbers.values()):
        raise ValueError("it lacks numbers, or has some that are not finite")
    return numbers
