"""Parsers for the values of settings. Each takes text as typed, or the natural Python value.

They raise ValueError with a phrase that can follow the flag and its value.
"""

import difflib
import math
import numbers
import os
import re
from collections.abc import Callable, Iterable
from decimal import Decimal
from fractions import Fraction

from avqa.conceal.names import BUILT_IN, installed
from avqa.network.netem import MOST_DELAY_S, parse_netem
from avqa.network.timed.schemes import parse_scheme

_NUMBER = r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]{1,3})?"


def suggestion(word: str, choices: Iterable[str]) -> str:
    """'; did you mean ...?' for the nearest choice, or nothing."""
    near = difflib.get_close_matches(word, list(choices), 1)
    return f"; did you mean {near[0]}?" if near else ""


def _text(value: object) -> str:
    if isinstance(value, bool) or not isinstance(value, str | numbers.Real):
        raise ValueError("must be a number or text")
    return str(value).strip()


def integer(least: int, most: int = 2**63 - 1) -> Callable[[object], int]:
    def parse(value: object) -> int:
        text = _text(value)
        if not isinstance(value, str):  # As from numpy's linspace.
            text = text.removesuffix(".0")
        if not re.fullmatch("[-+]?[0-9]{1,30}", text) or not least <= int(text) <= most:
            is_bounded = most < 2**63 - 1 or len(text) > 18
            span = f"from {least} to {most}" if is_bounded else f"of {least} or more"
            raise ValueError(f"must be a whole number {span}")
        return int(text)

    return parse


def real(least: float, most: float = math.inf) -> Callable[[object], float]:
    def parse(value: object) -> float:
        text = _text(value)
        if not (re.fullmatch(_NUMBER, text) and least <= float(text) <= min(most, 1e300)):
            span = f"from {least:g} to {most:g}" if most < math.inf else f"of {least:g} or more"
            raise ValueError(f"must be a number {span}")
        return float(text)

    return parse


def choice(*choices: str) -> Callable[[object], str]:
    def parse(value: object) -> str:
        if (word := _text(value).lower()) not in choices:
            raise ValueError(f"must be one of {', '.join(choices)}{suggestion(word, choices)}")
        return word

    return parse


def several(*choices: str) -> Callable[[object], tuple[str, ...]]:
    """Some of `choices`, as a list or with commas between them."""

    def parse(value: object) -> tuple[str, ...]:
        chosen = {choice(*choices)(word) for word in _items(value)}
        if not chosen:
            raise ValueError(f"must name some of {', '.join(choices)}")
        return tuple(word for word in choices if word in chosen)

    return parse


def switch(value: object) -> bool:
    if type(value).__name__ != "bool":  # Python's or numpy's.
        raise ValueError("must be true or false")
    return bool(value)


def word(value: object) -> str:
    return _text(value).lower()


def path(value: object) -> str:
    if not isinstance(value, str | os.PathLike) or not os.fspath(value):
        raise ValueError("must be the name of a file")
    return str(os.fspath(value))


def rate(value: object) -> float:
    """5% or 0.05. A bare 5 or 1 could be meant either way."""
    text = _text(value)
    digits = text.removesuffix("%").strip()
    if not re.fullmatch(_NUMBER, digits):
        raise ValueError("must be a rate such as 5% or 0.05")
    if digits == text and (1 < float(text) <= 100 or re.fullmatch(r"\+?0*1", text)):
        fraction = Decimal(text) / 100
        raise ValueError(f"is ambiguous; write {text}% or {fraction.normalize():f}")
    result = float(Decimal(digits) / (1 if digits == text else 100))
    if not 0 <= result <= 1:
        raise ValueError("must be from 0% to 100%")
    return abs(result)


def rate_notes(name: str, value: object) -> list[str]:
    """For a valid rate that is high enough to have been meant as a percentage."""
    text = _text(value)
    if text.endswith("%") or rate(text) < 0.1:
        return []
    return [f"{name} {text} means {rate(text) * 100:g}%; for {text} percent, write {text}%"]


def bit_rate(value: object) -> int:
    """Bits a second: 2M, 500k or 64000."""
    match = re.fullmatch(rf"({_NUMBER})\s*([km]?)(?:bit/s|b/s|bps)?", _text(value).lower())
    if not match:
        raise ValueError("must be a bit rate such as 500k or 2M")
    result = Decimal(match[1]) * {"": 1, "k": 10**3, "m": 10**6}[match[2]]
    if not 1000 <= result <= 2 * 10**9:
        raise ValueError("must be from 1k to 2000M; without k or M it is in bits a second")
    return round(result)


def duration(value: object) -> float:
    """Seconds, from 150ms or 0.15s. A bare number could be either."""
    if _text(value) == "0":
        return 0.0
    if not (match := re.fullmatch(rf"(?!-)({_NUMBER})\s*(m?s)", _text(value).lower())):
        raise ValueError("must be a time with its unit, such as 150ms or 0.15s")
    return min(float(Decimal(match[1]) / (1000 if match[2] == "ms" else 1)), 1e9)


def delay(value: object) -> float:
    if (seconds := duration(value)) > MOST_DELAY_S:
        raise ValueError(f"must be {MOST_DELAY_S}s or less")
    return seconds


def or_none(parse: Callable[[object], float]) -> Callable[[object], float]:
    """For a limit that the word `none` lifts, which makes it infinite."""
    return lambda value: math.inf if _text(value).lower() in ("none", "off") else parse(value)


def seconds_text(seconds: float) -> str:
    """The inverse of `or_none(duration)`."""
    return "none" if seconds == math.inf else f"{seconds}s"


def fec(value: object) -> str:
    text = "".join(_text(value).lower().split()).replace("\u00d7", "x")
    parse_scheme(text := "none" if text == "off" else text)
    return text


def netem(value: object) -> str:
    parse_netem(_text(value))
    return " ".join(_text(value).split())


def method(value: object) -> object:
    """A concealment method: its name, `module:function`, or a callable. Nothing is imported."""
    if callable(value):
        return value
    if (text := _text(value)).lower() in ("ffmpeg", *BUILT_IN):
        return text.lower()
    if re.fullmatch(r"[^\W\d][\w.]*:[^\W\d][\w.]*", text) and ".py:" not in text:
        return text
    if ":" in text:
        raise ValueError("must be module:function, such as mine:conceal for a file mine.py here")
    if text not in (others := installed()):
        names = ("ffmpeg", *BUILT_IN, *others)
        raise ValueError(f"must be one of {', '.join(names)}{suggestion(text, names)}")
    return text


def size(value: object) -> tuple[int, int]:
    text = "x".join(map(str, value)) if isinstance(value, tuple | list) else _text(value)
    if not (match := re.fullmatch(r"([0-9]{1,18})\s*[xX\u00d7]\s*([0-9]{1,18})", text)):
        raise ValueError("must be a size such as 352x288")
    return int(match[1]), int(match[2])


def frame_rate(value: object) -> Fraction:
    """30, 29.97 or 30000/1001."""
    text = _text(value)
    if not re.fullmatch(r"[0-9]{1,9}(\.[0-9]{1,20}|/0*[1-9][0-9]{0,8})?", text):
        raise ValueError("must be a frame rate such as 30, 29.97 or 30000/1001")
    if not Fraction(1, 1000) <= (result := Fraction(text).limit_denominator(100_000)) <= 10_000:
        raise ValueError("must be from 0.001 to 10000")
    return result


def slicing(value: object) -> str:
    text = _text(value).lower()
    if text in ("frame", "row"):
        return text
    if not (match := re.fullmatch(r"0*([1-9][0-9]{0,8})\s*(b?)", text)):
        raise ValueError("must be a size such as 1200B, frame, row, or a number of slices")
    if match[2] and int(match[1]) < 50:
        raise ValueError("must be 50B or more, to hold a slice header and a macroblock")
    return match[1] + match[2].upper()


def parameters(value: object) -> str:
    """K=V:K=V."""
    text = _text(value).strip(":")
    if text and not all(re.fullmatch(r"[\w-]+=[\w.,+/ -]+", p, re.ASCII) for p in text.split(":")):
        raise ValueError("must be pairs such as ref=1:deblock=0,0")
    return text


def ranges(value: object) -> tuple[tuple[int, int], ...]:
    """10,20-22 or a list of numbers, as sorted pairs of first and last that do not touch."""
    pairs = []
    for item in _items(value):
        match = re.fullmatch(r"([0-9]{1,18})(?:\s*-\s*([0-9]{1,18}))?", _text(item))
        if not match or int(match[2] or match[1]) < int(match[1]):
            raise ValueError("must be numbers from 0 and rising ranges, such as 10,20-22")
        pairs.append((int(match[1]), int(match[2] or match[1])))
    merged: list[tuple[int, int]] = []
    for first, last in sorted(pairs):
        if merged and first <= merged[-1][1] + 1:
            merged[-1] = (merged[-1][0], max(last, merged[-1][1]))
        else:
            merged.append((first, last))
    return tuple(merged)


def ranges_text(pairs: Iterable[tuple[int, int]]) -> str:
    """The inverse of `ranges`."""
    return ",".join(f"{first}-{last}" if last > first else str(first) for first, last in pairs)


def _items(value: object) -> list[object]:
    if isinstance(value, str):
        return [item for item in value.split(",") if item.strip()]
    return list(value) if isinstance(value, Iterable) else [value]
