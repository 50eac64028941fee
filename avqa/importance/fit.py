"""Forward selection of a logistic model over features and their products, cross-validated."""

import math
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from avqa.errors import AvqaError
from avqa.importance.features import Features
from avqa.importance.models import Model, Term, factor, logistic

Values = NDArray[np.float64]

FOLDS, _LEAST_ROWS, _MOST_ROWS = 10, 30, 20_000
_MOST_TERMS, _SHORTLIST, _LEAST_GAIN = 24, 6, 0.002


class Fit(NamedTuple):
    model: Model
    rows: int
    null_deviance: float
    deviance: float
    """Of the predictions for the folds that were left out."""


def fit(features: Features, vqm: Values, folds: NDArray[Any] | None = None) -> Fit:
    """Add the term that lowers the cross-validated deviance most, until none does.

    `folds` names each row's fold. Without it there are ten random ones, as in the thesis.
    """
    if len(vqm) < _LEAST_ROWS or np.ptp(vqm) == 0:
        raise AvqaError(f"--fit needs {_LEAST_ROWS} or more packets, whose losses differ in effect")
    order = np.random.RandomState(0).permutation(len(vqm))[:_MOST_ROWS]
    folds = np.arange(len(order)) % FOLDS if folds is None else folds[order]
    factors, vqm = _factors({k: v[order] for k, v in features.items()}), vqm[order].clip(0, 1)
    candidates: list[Term] = [(n,) for n in factors] + [*combinations_with_replacement(factors, 2)]
    columns = np.array([math.prod(factors[n] for n in term) for term in candidates], np.float32)
    scales = np.sqrt(np.square(columns, dtype=float).mean(axis=1)).clip(min=1e-12)
    columns /= scales[:, None]
    design, chosen = np.ones((1, len(vqm))), list[int]()
    weights = _solve(design, vqm, np.zeros(1), 12)
    null = least = _cross_validated(design, vqm, weights, folds)
    while len(chosen) < _MOST_TERMS:
        tries = []
        for index in _promising(columns, design, vqm, weights):
            wider = np.vstack((design, columns[index]))
            solved = _solve(wider, vqm, np.append(weights, 0), 6)
            tries.append((_cross_validated(wider, vqm, solved, folds), index, wider, solved))
        best = min(tries, key=lambda each: each[:2])
        if not best[0] < least * (1 - _LEAST_GAIN):
            break
        least, index, design, weights = best
        chosen.append(index)
    coefficients = [float(f"{x:.6g}") for x in weights / np.append(1, scales[chosen])]
    terms = [(), *(candidates[index] for index in chosen)]
    ranges = {n: (float(factors[n].min()), float(factors[n].max())) for t in terms for n in t}
    return Fit(Model(list(zip(terms, coefficients, strict=True)), ranges), len(vqm), null, least)


def _factors(features: Features) -> Features:
    """Amounts with long tails enter by their logarithms. Shares enter both ways."""
    names = []
    for name, values in features.items():
        is_amount = values.min() >= 0 and values.max() > 16 and "QP" not in name
        names.append(f"log1p({name})" if is_amount else name)
        names += [f"log({name})"] * (name in ("Area", "GopShare"))
    return {name: x for name in names if np.ptp(x := factor(name, features)) > 0}


def _promising(columns: NDArray[Any], design: Values, vqm: Values, weights: Values) -> list[int]:
    """By Rao's score test, which needs no fit of each candidate."""
    predicted = logistic(weights @ design)
    spread = predicted * (1 - predicted)
    basis = np.linalg.qr((design * np.sqrt(spread)).T)[0].T * np.sqrt(spread)
    gains = []
    for part in np.array_split(columns, -(-len(columns) // 64)):
        part = part.astype(float)
        whole = np.square(part) @ spread
        own = whole - np.square(part @ basis.T).sum(axis=1)
        gains.append(
            np.square(part @ (vqm - predicted)) / np.where(own > 1e-7 * whole, own, np.inf)
        )
    return [int(index) for index in np.argsort(-np.concatenate(gains), kind="stable")[:_SHORTLIST]]


def _solve(design: Values, vqm: Values, weights: Values, steps: int) -> Values:
    """Newton's method, with steps that move no prediction's logit by more than 4."""
    for _ in range(steps):
        predicted = logistic(weights @ design)
        curvature = (design * (predicted * (1 - predicted))) @ design.T + 1e-8 * np.eye(len(design))
        step = np.linalg.solve(curvature, design @ (vqm - predicted))
        weights = weights + step / max(1, np.abs(step @ design).max() / 4)
    return weights


def _cross_validated(design: Values, vqm: Values, weights: Values, folds: NDArray[Any]) -> float:
    predicted = np.empty(len(vqm))
    for fold in np.unique(folds):
        kept = folds != fold
        predicted[~kept] = logistic(
            _solve(design[:, kept], vqm[kept], weights, 2) @ design[:, ~kept]
        )
    predicted, truth = predicted.clip(1e-12, 1 - 1e-12), vqm.clip(1e-12, 1 - 1e-12)
    parts = truth * np.log(truth / predicted) + (1 - truth) * np.log((1 - truth) / (1 - predicted))
    return float(2 * parts.sum())


def rank_correlation(first: Values, second: Values) -> float | None:
    """Spearman's, with ties at their mean rank. None if either is constant."""

    def ranks(values: Values) -> Values:
        _, places, counts = np.unique(values, return_inverse=True, return_counts=True)
        middle: Values = (np.cumsum(counts) - (counts - 1) / 2)[places]
        return middle

    if len(first) < 2 or np.ptp(first) == 0 or np.ptp(second) == 0:
        return None
    return float(np.corrcoef(ranks(first), ranks(second))[0, 1])
