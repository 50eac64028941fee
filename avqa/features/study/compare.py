"""Which value of an axis is better: differences between the trials of one clip and seed."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from avqa.errors import AvqaError
from avqa.features.study import bjontegaard
from avqa.features.study.definition import VARIANT
from avqa.features.study.statistics import describe
from avqa.features.study.trials import Trials, label_value
from avqa.features.study.verdicts import JUDGED, verdict
from avqa.report.wording import SCORE_NAMES, label_text
from avqa.results.document import Document, document
from avqa.settings import values
from avqa.settings.groups import names_in
from avqa.support.monitor import Monitor

Row = dict[str, Any]
RATES = ("bitrate", "wire_bitrate")
_RATE_AXES = ("qp", "crf", "bitrate")
_LOSS_AXES = ("loss", "feedback_loss", "reduce", "drop_packets", "drop_frames", "trace_offset")
_PATH_AXES = frozenset(names_in("network")) - {"fec", "retransmit", "receiver", "policy", "profile"}
_LEAST_POINTS, LEAST_OVERLAP = 4, 0.5
_ONE_CLOCK = "not shown, as only one side knows its rate on the wire"


@dataclass(frozen=True)
class Comparison:
    by: str
    against: Any
    measure: str
    """What the verdicts go by."""
    labels: list[str]
    """Of a row: the clip, and the axes."""
    rows: list[Row]
    over_clips: list[Row]
    bjontegaard: list[Row]
    bjontegaard_over_clips: list[Row]

    def to_dict(self, monitor: Monitor) -> Document:
        parts = {name: part for name, part in vars(self).items() if name != "labels"}
        return document(**parts, notes=monitor.notes, warnings=monitor.warnings)


class _Pair(NamedTuple):
    """Two cases that differ on one axis, by the seeds at which both succeeded."""

    labels: Row
    seeds: NDArray[np.int64]
    base: NDArray[np.float64]
    other: NDArray[np.float64]

    def clocks(self, names: list[str]) -> int:
        """How many of the two know their rate on the wire."""
        columns = [k for k, name in enumerate(names) if name == "wire_bitrate"]
        return sum(bool(np.isfinite(side[:, columns]).any()) for side in (self.base, self.other))


def leading_axis(axes: dict[str, list[Any]]) -> str | None:
    """A study's likeliest subject: a choice before the path, and that before the rate."""
    varied = [axis for axis in axes if len(axes[axis]) > 1 and axis not in ("clip", *_LOSS_AXES)]
    return min(
        varied,
        key=lambda axis: (axis != VARIANT, axis in _RATE_AXES, axis in _PATH_AXES),
        default=None,
    )


def compare(
    trials: Trials, by: str | None, against: object, measure: str | None, monitor: Monitor
) -> Comparison:
    """Each other value of the axis `by` against one, which is by default its first."""
    by, measure = _axis(trials, by, monitor), _measure(trials, measure)
    against = _value(trials, by, against)
    pairs, names = list(_pairs(trials, by, against)), trials.measures
    rows = [_row(pair, against, names, measure) for pair in pairs]
    along = next((a for a in _RATE_AXES if len(trials.axes.get(a, ())) >= _LEAST_POINTS), by)
    curves = [
        _curve_row(labels, group, against, names, measure)
        for labels, group in _grouped(((pair.labels, pair) for pair in pairs), along)
        if along != by
    ]
    has_clips = len(trials.axes["clip"]) > 1

    def over_clips(each: list[Row], measures: list[str]) -> list[Row]:
        labelled = (({k: row[k] for k in trials.axes if k in row}, row) for row in each)
        groups = _grouped(labelled, "clip") if has_clips else ()
        return [_over_clips(labels, group, measures, measure) for labels, group in groups]

    summed = over_clips(rows, names), over_clips(curves, [measure])
    return Comparison(by, against, measure, list(trials.axes), rows, summed[0], curves, summed[1])


def _axis(trials: Trials, by: str | None, monitor: Monitor) -> str:
    varied = [axis for axis, each in trials.axes.items() if len(each) > 1 and axis != "clip"]
    if not varied:
        raise AvqaError(
            f"{trials.name}: its study varies no setting, so there is nothing to compare; "
            "give one a list of values, or name variants"
        )
    if by is None:
        by = leading_axis(trials.axes) or varied[0]
        if len(varied) > 1:
            monitor.note(f"compared by {by}; --by chooses among {', '.join(varied)}")
    if (axis := str(by).replace("-", "_")) not in varied:
        hint = values.suggestion(axis, varied)
        raise AvqaError(f"--by {by}: must be a setting that varies: {', '.join(varied)}{hint}")
    return axis


def _measure(trials: Trials, measure: str | None) -> str:
    known = [name for name in JUDGED if name in trials.measures]
    if not (known and any(case.seeds for case in trials.cases)):
        raise AvqaError(f"{trials.name}: none of its trials succeeded")
    if measure is not None and measure not in known:
        hint = values.suggestion(str(measure), known)
        raise AvqaError(f"--measure {measure}: must be one of {', '.join(known)}{hint}")
    # Variants can have metrics of their own.
    firsts = np.array([case.numbers[0] for case in trials.cases if case.seeds])
    gaps = np.isnan(firsts).sum(axis=0)
    return measure or min(
        known, key=lambda name: (name not in SCORE_NAMES, gaps[trials.measures.index(name)])
    )


def _value(trials: Trials, by: str, typed: object) -> Any:
    known = trials.axes[by]
    if typed is None:
        return known[0]
    wanted = label_value(by, typed)
    for matches in (lambda v: v == wanted, lambda v: label_text(by, v) == label_text(by, wanted)):
        if found := list(filter(matches, known)):
            return found[0]
    shown = ", ".join(label_text(by, value) for value in known[:20])
    raise AvqaError(f"--against {typed}: must be a value of {by}: {shown}")


def _grouped(labelled: Iterable[tuple[Row, Any]], without: str) -> list[tuple[Row, list[Any]]]:
    """The items whose labels differ only in that one, with the labels that they share."""
    groups = defaultdict(list)
    for labels, item in labelled:
        groups[tuple(pair for pair in labels.items() if pair[0] != without)].append(item)
    return [(dict(labels), items) for labels, items in groups.items()]


def _pairs(trials: Trials, by: str, against: object) -> Iterator[_Pair]:
    bases = {tuple(c.labels.values()): c for c in trials.cases if c.labels[by] == against}
    for case in trials.cases:
        if case.labels[by] != against:
            base = bases[tuple((case.labels | {by: against}).values())]
            seeds, *places = np.intersect1d(base.seeds, case.seeds, return_indices=True)
            numbers = (
                each.numbers[rows] if len(seeds) else np.empty((0, len(trials.measures)))
                for each, rows in zip((base, case), places, strict=True)
            )
            yield _Pair(case.labels, seeds, *numbers)


def _row(pair: _Pair, against: object, names: list[str], measure: str) -> Row:
    row = pair.labels | {"against": against, "pairs": len(pair.seeds)}
    differences = dict(zip(names, (pair.other - pair.base).T, strict=True))
    for name, column in differences.items():
        row |= _interval(name, column)
    for name in filter(names.__contains__, RATES):
        base, other = (side[:, names.index(name)].sum() for side in (pair.base, pair.other))
        row[f"{name}_ratio"] = _or_none(other / base) if base else None
    row["rates_comparable"] = pair.clocks(names) != 1
    return row | {"verdict": _verdict(row, measure, differences[measure], "seed")}


def _verdict(row: Row, measure: str, differences: NDArray[np.float64], unit: str) -> str:
    told = verdict(measure, differences, unit, spent(row))
    if not row["rates_comparable"]:
        return _ONE_CLOCK if "overlap" in row else f"{told}; at an unknown cost in bits"
    if "overlap" in row and unit == "seed" and row["pairs"] and not row["overlap"]:
        return "not shown, as the curves share no range of rates, or two points have one rate"
    if len(differences) and 0 < row.get("overlap", 1) < LEAST_OVERLAP:
        return f"{told}; the curves share only {row['overlap']:.0%} of their rates"
    return told


def _curve_row(
    labels: Row, pairs: list[_Pair], against: object, names: list[str], measure: str
) -> Row:
    """The difference is that of the mean curves. Those of the single seeds give its interval."""
    seeds = set.intersection(*(set(pair.seeds.tolist()) for pair in pairs))
    # By side, point, seed and measure.
    numbers = np.stack([np.array(p[2:])[:, np.isin(p.seeds, list(seeds))] for p in pairs], axis=1)
    clocks = pairs[0].clocks(names)
    kind = names.index("wire_bitrate" if clocks else "bitrate")
    rates, quality = numbers[..., kind], numbers[..., names.index(measure)]
    differences, ratio, overlap = np.empty(0), math.nan, 0.0
    if seeds and clocks != 1:
        rates = rates.mean(axis=2)
        means = list(zip(rates, quality.mean(axis=2), strict=True))
        each = (zip(rates, quality[..., seed], strict=True) for seed in range(len(seeds)))
        differences = np.array([bjontegaard.quality_difference(*curves) for curves in each])
        differences += bjontegaard.quality_difference(*means) - differences.mean()
        ratio, overlap = bjontegaard.rate_ratio(*means), bjontegaard.overlap(*rates)
    row = labels | {"against": against, "pairs": len(seeds), **_interval(measure, differences)}
    row |= {"bd_rate_percent": _or_none(100 * (ratio - 1)), "overlap": overlap}
    row["rates_comparable"] = clocks != 1
    return row | {"verdict": _verdict(row, measure, differences, "seed")}


def _over_clips(labels: Row, rows: list[Row], names: list[str], measure: str) -> Row:
    """The clips' mean differences are the sample. Ratios get their geometric mean."""

    def column(key: str) -> NDArray[np.float64]:
        return np.array([row[key] for row in rows if row[key] is not None], float)

    differences = column(f"{measure}_diff")
    row = labels | {"against": rows[0]["against"], "clips": len(differences)}
    for name in names:
        row |= _interval(name, column(f"{name}_diff"))
    for key in filter(rows[0].__contains__, (f"{name}_ratio" for name in RATES)):
        row[key] = math.exp(np.log(column(key)).mean()) if len(column(key)) else None
    if "bd_rate_percent" in rows[0]:  # By custom, their plain mean. It must be of the same clips.
        rates = column("bd_rate_percent")
        row["overlap"] = min(filter(None, column("overlap").tolist()), default=0.0)
        row["bd_rate_percent"] = float(rates.mean()) if len(rates) == len(differences) > 0 else None
    row["rates_comparable"] = all(each["rates_comparable"] for each in rows)
    return row | {"verdict": _verdict(row, measure, differences, "clip")}


def spent(row: Row) -> float | None:
    """The ratio of the bit rates: on the wire, with all repair, where both sides have a clock."""
    ratio = row.get("wire_bitrate_ratio") or row.get("bitrate_ratio")
    return ratio if row["rates_comparable"] else None


def _interval(name: str, differences: NDArray[np.float64]) -> Row:
    known = differences[~np.isnan(differences)]
    mean, _, low, high, _ = describe(known[:, None])[0] if len(known) else [math.nan] * 5
    parts = {"diff": mean, "ci_low": low, "ci_high": high}
    return {f"{name}_{part}": _or_none(number) for part, number in parts.items()}


def _or_none(number: float) -> float | None:
    return None if math.isnan(number) else float(number)
