"""The loss specs of Linux's netem, as typed for tc. Settings import this, so it needs no numpy."""

import re
from typing import NamedTuple

_OTHER_OPTIONS = ("limit", "delay", "latency", "distribution", "corrupt", "duplicate", "reorder")
_OPTIONS = {"loss", "drop", *_OTHER_OPTIONS, "gap", "rate", "slot", "seed", "ecn"}
_MOST_VALUES = {"random": 2, "gemodel": 4, "state": 5}


class Netem(NamedTuple):
    model: str
    values: tuple[float, ...]
    """All the model's probabilities, with netem's defaults for those that were left out."""
    ignored: tuple[str, ...]
    """The other options that the spec has."""


def parse_netem(text: str) -> Netem:
    """From `loss gemodel 1% 30%`, or a whole tc command. Raises ValueError."""
    words = text.lower().split()
    words = words[words.index("netem") + 1 :] if "netem" in words else words
    options: dict[str, list[str]] = {}
    current = "loss"
    for word in words:
        if word in _OPTIONS:
            current = "loss" if word == "drop" else word
            if current in options:
                raise ValueError(f"has {current} twice")
        options.setdefault(current, []).extend([word] * (word not in _OPTIONS))
    numbers = options.pop("loss", [])
    model = numbers.pop(0) if numbers and numbers[0] in _MOST_VALUES else "random"
    if not 1 <= len(numbers) <= _MOST_VALUES[model]:
        raise ValueError(
            "must be like 'loss random 5%', 'loss gemodel p [r [1-h [1-k]]]' or "
            "'loss state p13 [p31 [p32 [p23 [p14]]]]'"
        )
    for number in numbers:
        # As for tc, a bare number is a percentage.
        if not re.fullmatch(r"(\d+\.?\d*|\.\d+)%?", number) or float(number.rstrip("%")) > 100:
            raise ValueError(f"has {number} where a percentage from 0 to 100 belongs")
    given = [float(number.rstrip("%")) / 100 for number in numbers]
    defaults = {"random": [0.0], "gemodel": [1 - given[0], 1, 0], "state": [1 - given[0], 0, 1, 0]}
    values = (*given, *defaults[model][len(given) - 1 :])
    if model == "state" and max(values[0] + values[4], values[1] + values[2]) > 1 + 1e-9:
        raise ValueError("has p13 + p14, or p31 + p32, above 100%")
    return Netem(model, values, tuple(options))
