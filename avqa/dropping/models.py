"""Logistic models over features and their products: three of Chang (2014), and fitted ones."""

import json
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from avqa.dropping.features import Features
from avqa.errors import AvqaError
from avqa.support.text import open_text

FORMAT = 1
MODEL_FILE, PARSED_FILE = (Path(__file__).with_name(n) for n in ("model.json", "parsed.json"))
# A VQM under the floor is as good as none, and one of 1 or more must not dominate a fit.
_FLOOR, _CEILING = 1e-3, 1.1

Term = tuple[str, ...]
"""Its factors: features, each perhaps as `log(NAME)` or `log1p(NAME)`. The intercept has none."""


@dataclass(frozen=True)
class Model:
    terms: Sequence[tuple[Term, float]]
    ranges: dict[str, tuple[float, float]] = field(default_factory=dict)
    """What each factor was in the fit. Beyond that it is held, since products would run away."""
    name: str = "the model"

    def predict(self, features: Features) -> NDArray[np.float64]:
        total, held = np.zeros(len(features["TMDR"])), {}
        for name in dict.fromkeys(name for term, _ in self.terms for name in term):
            try:
                held[name] = factor(name, features).clip(*self.ranges.get(name, (-np.inf, np.inf)))
            except KeyError as error:
                raise AvqaError(f"{self.name}: names {error}, which is no feature") from None
        for term, coefficient in self.terms:
            total += coefficient * math.prod(held[name] for name in term)
        return logistic(total)

    def predict_vqm(self, features: Features) -> NDArray[np.float64]:
        """For a fitted model, whose `predict` is on the scale of `vqm_logits`."""
        vqm = self.predict(features) * (_CEILING + _FLOOR) - _FLOOR
        return np.where(vqm > 0, vqm, 0.0)

    def to_json(self, **facts: object) -> str:
        terms = [{"factors": term, "coefficient": value} for term, value in self.terms]
        document = {"format": FORMAT, "predicts": "vqm", **facts, "terms": terms}
        text = json.dumps(document | {"ranges": self.ranges}, allow_nan=False)
        return re.sub(' ?(?={"factors"|"ranges")', "\n", text) + "\n"  # A line for each term.


def vqm_logits(vqm: NDArray[np.float64]) -> NDArray[np.float64]:
    """What a model of format 1 is fitted to."""
    held = vqm.clip(0, 1)
    return np.asarray(np.log((held + _FLOOR) / (_CEILING - held)))


def logistic(values: NDArray[np.float64]) -> NDArray[np.float64]:
    chances: NDArray[np.float64] = np.exp(-np.logaddexp(0, -values))
    return chances


def factor(name: str, features: Features) -> NDArray[np.float64]:
    function, _, inner = name.removesuffix(")").partition("(")
    if function not in ("log", "log1p"):
        return features[name]
    values: NDArray[np.float64] = features[inner].clip(min=0)
    return np.log(values + 1e-7) if function == "log" else np.log1p(values)


def read_model(path: Path, name: str) -> Model:
    try:
        with open_text(path) as file:
            document = json.load(file)
        if document["format"] > FORMAT:
            raise AvqaError(f"{name}: has format {document['format']}, so a newer avqa wrote it")
        terms = [(_names(t["factors"]), _finite(t["coefficient"])) for t in document["terms"]]
        ranges = {k: (_finite(a), _finite(b)) for k, (a, b) in document.get("ranges", {}).items()}
    except (ValueError, LookupError, TypeError, AttributeError, OverflowError, RecursionError):
        terms = []
    if not terms:
        raise AvqaError(f"{name}: is not a model that `avqa importance --fit` wrote")
    return Model(terms, ranges, name)


def _names(factors: Any) -> Term:
    if not (isinstance(factors, list) and all(isinstance(each, str) for each in factors)):
        raise TypeError
    return tuple(factors)


def _finite(value: Any) -> float:
    if not math.isfinite(value):
        raise ValueError
    return float(value)


@cache
def shipped_model(*, is_parsed: bool = False) -> Model:
    """The parsed one uses no pixels."""
    return read_model(PARSED_FILE if is_parsed else MODEL_FILE, "the default model")


def _printed(*rows: tuple[str, float]) -> Model:
    return Model([(tuple(factors.split()), coefficient) for factors, coefficient in rows])


THESIS_VQM = _printed(
    ("", -4.1445),
    ("IsPFrame log(MeanRSENGY)", 2.8457e-1),
    ("TMDR NAL_size", -5.1068e-8),
    ("TMDR NAL_num", 3.9130e-2),
    ("NAL_num IsPFrame", -2.1074e-1),
    ("NAL_size MaxMotA", 1.6223e-5),
    ("DevFromCenter MotM", 8.2868e-3),
    ("NAL_num IsIFrame", 1.4706),
    ("NAL_size IsIFrame", -6.0151e-5),
    ("DevFromCenter MaxMotA", -1.4744e-2),
)
"""Table 2.3: the VQM of a GOP that loses one IP packet."""
VISIBILITY = {
    "mean": _printed(
        ("", -3.8051),
        ("IsJumpByJM MeanMotM", -2.7522e-2),
        ("log(VarRSENGY)", 1.6276e-1),
        ("IsJumpByJM MaxMotA", 4.4779e-1),
        ("MeanMotM", 1.0879e-1),
        ("VarMotY", -2.9205e-3),
        ("MeanSliceSize IsJumpByFFMPEG", 7.6570e-5),
        ("VarMotX", -2.1337e-3),
        ("VarMotM", 2.2820e-3),
        ("IsInterpolation MaxMotY", -8.3836e-3),
        ("IsFreezeByJM MeanMotY", -2.5011e-2),
    ),
    "max": _printed(
        ("", -3.7488),
        ("MeanMotM", 9.4095e-2),
        ("IsJumpByJM MaxMotA", 5.6668e-1),
        ("VarMotY", -1.5806e-3),
        ("MeanSliceSize IsJumpByFFMPEG", 9.6291e-5),
        ("IsInterpolation MeanMotA", -9.1844e-2),
        ("log(VarRSENGY)", 7.9889e-2),
        ("VarMotX", -7.1111e-4),
        ("MaxMotM", 9.4269e-3),
        ("MaxMotY", -2.7974e-3),
        ("IsJumpByFFMPEG MeanMotM", -3.7718e-2),
    ),
}
"""Tables 3.4 and 3.5: the share of viewers who notice a lost B frame."""
