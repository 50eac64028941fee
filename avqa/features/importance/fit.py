"""Forward selection of a logistic model over features and their products, cross-validated."""

import math
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from avqa.dropping.features import Features
from avqa.dropping.models import Model, Term, factor, vqm_logits
from avqa.errors import AvqaError

Values = NDArray[np.float64]

FOLDS, _LEAST_ROWS, _MOST_ROWS = 10, 30, 20_000
_MOST_TERMS, _SHORTLIST, _LEAST_GAIN = 24, 8, 0.003


class Fit(NamedTuple):
    model: Model
    rows: int
    explained: float
    """The share of the logits' variance, in the folds that were left out."""


def fit(features: Features, vqm: Values, folds: NDArray[Any] | None = None) -> Fit:
    """Add the term that lowers the cross-validated error most, until none does.

    The error is that of the logits. Chang's binomial deviance heeds only the worst losses, but
    a router must rank the mild ones. Without `folds` there are ten random ones, as Chang has.
    """
    if len(vqm) < _LEAST_ROWS or np.ptp(vqm.clip(0, 1)) == 0:
        raise AvqaError(f"--fit needs {_LEAST_ROWS} or more packets, whose losses differ in effect")
    order = np.random.RandomState(0).permutation(len(vqm))[:_MOST_ROWS]
    folds = np.arange(len(order)) % FOLDS if folds is None else folds[order]
    factors, vqm = factors_of({k: v[order] for k, v in features.items()}), vqm[order]
    logits = vqm_logits(vqm)
    candidates: list[Term] = [(n,) for n in factors] + [*combinations_with_replacement(factors, 2)]
    columns = np.array([math.prod(factors[n] for n in term) for term in candidates], np.float32)
    scales = np.sqrt(np.square(columns, dtype=float).mean(axis=1)).clip(min=1e-12)
    columns /= scales[:, None]
    design, chosen = np.ones((1, len(vqm))), list[int]()
    null = least = _cross_validated(design, logits, folds)
    while len(chosen) < _MOST_TERMS:
        error, index = min(
            (_cross_validated(np.vstack((design, columns[index])), logits, folds), index)
            for index in _promising(columns, design, logits)
        )
        if not error < least * (1 - _LEAST_GAIN):
            break
        least, design, chosen = error, np.vstack((design, columns[index])), [*chosen, index]
    weights = _solve(design, logits) / np.append(1, scales[chosen])
    terms = [(), *(candidates[index] for index in chosen)]
    ranges = {n: (float(factors[n].min()), float(factors[n].max())) for t in terms for n in t}
    rounded = [(term, float(f"{x:.6g}")) for term, x in zip(terms, weights, strict=True)]
    return Fit(Model(rounded, ranges), len(vqm), 1 - least / null)


def factors_of(features: Features) -> Features:
    """Amounts with long tails enter by their logarithms. Where 0 means no harm, both ways."""
    names = []
    for name, values in features.items():
        is_amount = values.min() >= 0 and values.max() > 16 and "QP" not in name
        names.append(f"log1p({name})" if is_amount else name)
        names += [f"log({name})"] * (name in ("Area", "GopShare", "CopyError"))
    return {name: x for name in names if np.ptp(x := factor(name, features)) > 0}


def _promising(columns: NDArray[Any], design: Values, logits: Values) -> list[int]:
    """Those that would explain the most of what is left, before cross-validation."""
    basis, gains = np.linalg.qr(design.T)[0], []
    left = logits - basis @ (logits @ basis)
    for part in np.array_split(columns, -(-len(columns) // 64)):
        part = part.astype(float)
        own = len(logits) - np.square(part @ basis).sum(axis=1)
        gains.append(np.square(part @ left) / np.where(own > 1e-5 * len(logits), own, np.inf))
    return [int(index) for index in np.argsort(-np.concatenate(gains), kind="stable")[:_SHORTLIST]]


def _solve(design: Values, logits: Values) -> Values:
    products = design @ design.T + 1e-8 * np.eye(len(design))
    return np.asarray(np.linalg.solve(products, design @ logits), np.float64)


def _cross_validated(design: Values, logits: Values, folds: NDArray[Any]) -> float:
    total = 0.0
    for fold in np.unique(folds):
        out = folds == fold
        total += np.square(
            _solve(design[:, ~out], logits[~out]) @ design[:, out] - logits[out]
        ).sum()
    return total


def rank_correlation(first: Values, second: Values) -> float | None:
    """Spearman's, with ties at their mean rank. None if either is constant."""

    def ranks(values: Values) -> Values:
        _, places, counts = np.unique(values, return_inverse=True, return_counts=True)
        middle: Values = (np.cumsum(counts) - (counts - 1) / 2)[places]
        return middle

    if len(first) < 2 or np.ptp(first) == 0 or np.ptp(second) == 0:
        return None
    return float(np.corrcoef(ranks(first), ranks(second))[0, 1])
