"""The specs of Linux's netem, as typed for tc. Settings import this, so it needs no numpy."""

import re
from decimal import Decimal
from typing import NamedTuple

_OTHER_OPTIONS = ("limit", "delay", "latency", "distribution", "corrupt", "duplicate", "reorder")
_OPTIONS = {"loss", "drop", *_OTHER_OPTIONS, "gap", "rate", "slot", "seed", "ecn"}
_MOST_VALUES = {"random": 2, "gemodel": 4, "state": 5}
_SECONDS = {"": "1e-6"} | {
    prefix + unit: seconds
    for prefix, seconds in (("", "1"), ("m", "1e-3"), ("u", "1e-6"))
    for unit in ("s", "sec", "secs")
}
_BITS = {"": "1"} | {
    prefix + binary + unit: str(base**power * bits)
    for power, prefix in enumerate(("", "k", "m", "g", "t"))
    for binary, base in (("", 1000), ("i", 1024))
    for unit, bits in (("bit", 1), ("bps", 8))
    if prefix or not binary
}
MOST_DELAY_S = 60


class Shaping(NamedTuple):
    """The options that need a clock."""

    delay_s: float = 0.0
    jitter_s: float = 0.0
    rate: int | None = None
    limit: int = 1000
    unused: tuple[str, ...] = ()
    """What else the spec has, or has in a form that is not understood."""


class Netem(NamedTuple):
    model: str | None
    """None where it has no loss."""
    values: tuple[float, ...]
    """All the model's probabilities, with netem's defaults for those that were left out."""
    ignored: tuple[str, ...]
    """The other options that the spec has, for a network without a clock."""
    shaping: Shaping | None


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
    numbers = options.pop("loss", None)
    shaping = _shaping(options)
    if numbers is None and shaping:
        return Netem(None, (), tuple(options), shaping)
    return Netem(*_loss(numbers or []), tuple(options), shaping)


def _loss(numbers: list[str]) -> tuple[str, tuple[float, ...]]:
    model = numbers.pop(0) if numbers and numbers[0] in _MOST_VALUES else "random"
    if not 1 <= len(numbers) <= _MOST_VALUES[model]:
        raise ValueError(
            "must be like 'loss random 5%', 'loss gemodel p [r [1-h [1-k]]]' or "
            "'loss state p13 [p31 [p32 [p23 [p14]]]]', or like 'delay 40ms 10ms rate 2mbit'"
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
    return model, values


def _shaping(options: dict[str, list[str]]) -> Shaping | None:
    """None if it has none of those options."""
    shaping, unused, is_found = Shaping(), [], False
    for name, words in options.items():
        times = [_amount(word, _SECONDS) for word in words[:2]]
        rate, used = _amount(words[0], _BITS) if words else -1, 1
        if name in ("delay", "latency") and times and 0 <= min(times) <= max(times) <= MOST_DELAY_S:
            shaping, used = shaping._replace(delay_s=times[0], jitter_s=sum(times[1:])), 2
        elif name == "rate" and rate >= 1:
            shaping = shaping._replace(rate=round(rate))
        elif name == "limit" and words and re.fullmatch("[1-9][0-9]{0,9}", words[0]):
            shaping = shaping._replace(limit=int(words[0]))
        else:
            unused.append(" ".join((name, *words)))
            continue
        is_found = True
        unused += [f"{' '.join(words[used:])} after {name}"] * (len(words) > used)
    return shaping._replace(unused=tuple(unused)) if is_found else None


def _amount(word: str, units: dict[str, str]) -> float:
    """A number with one of tc's units, or -1."""
    match = re.fullmatch(r"([0-9]{1,15}\.?[0-9]*|\.[0-9]+)([a-z]*)", word)
    return (
        float(Decimal(match[1]) * Decimal(units[match[2]])) if match and match[2] in units else -1
    )
