"""A study's answer with the reasons to doubt it, for `compare` and for the sweep itself."""

from pathlib import Path

import numpy as np

from avqa.errors import AvqaError
from avqa.features.study.compare import (
    LEAST_OVERLAP,
    RATES,
    Comparison,
    compare,
    leading_axis,
    spent,
)
from avqa.features.study.store import DATABASE, recorded_checksum
from avqa.features.study.tables import TRIALS
from avqa.features.study.trials import CaseTrials, Trials, read_trials
from avqa.features.study.verdicts import EQUAL_RATES
from avqa.report.wording import SCORE_NAMES, labels_text
from avqa.results.aside import checksum
from avqa.support.monitor import Monitor, plural

_LEADING = [name for name in SCORE_NAMES if name not in ("psnr_u", "psnr_v")]
_LOSSES = ("packets_lost", "dropped", "queue_dropped")


def compare_folder(
    folder: Path, by: str | None, against: object, measure: str | None, monitor: Monitor
) -> Comparison:
    """`avqa compare`."""
    trials = read_trials(folder)
    found = compare(trials, by, against, measure, monitor)
    written = recorded_checksum(folder / DATABASE, TRIALS) if folder.is_dir() else None
    if written is not None and written != checksum(folder / TRIALS):
        monitor.warn(
            f"{folder / TRIALS}: was changed after the sweep, and a spreadsheet may have rounded "
            "it; running the sweep again writes it anew and repeats no trial"
        )
    if failed := sum(case.failed for case in trials.cases):
        monitor.warn(f"{plural(failed, 'trial')} failed, and their seeds are left out of the pairs")
    _warn_of_rates(found, monitor)
    _warn_of_idle_trials(trials, monitor)
    return found


def leading_comparison(table: Path, monitor: Monitor) -> Comparison | None:
    """For a sweep that has written this trials.csv. None if only losses vary."""
    try:
        trials, found = read_trials(table, (*_LEADING, *RATES, *_LOSSES)), None
    except AvqaError:  # That must not cost the sweep its tables.
        monitor.warn(f"nothing is compared, as two of the study's names look alike in {TRIALS}")
        return None
    if (by := leading_axis(trials.axes)) and trials.measures:
        _warn_of_rates(found := compare(trials, by, None, None, monitor), monitor)
    _warn_of_idle_trials(trials, monitor)
    return found


def _warn_of_rates(found: Comparison, monitor: Monitor) -> None:
    if not all(row["rates_comparable"] for row in found.rows):
        monitor.warn(
            "bit rates are not compared where only one side has a clock, and so counts headers and "
            'repair; give the study a delay, if only "0ms"'
        )
    if narrow := [row for row in found.bjontegaard if 0 < row["overlap"] < LEAST_OVERLAP]:
        monitor.warn(
            f"{plural(len(narrow), 'pair')} of curves share less than {LEAST_OVERLAP:.0%} of their "
            "rates, and are compared only there; give a wider range of rates"
        )
    gaps = [(abs((spent(row) or 1) - 1), row) for row in found.rows]
    if not (unequal := [each for each in gaps if each[0] > EQUAL_RATES]):
        return
    gap, row = max(unequal, key=lambda each: each[0])
    way_out = "; four or more values of qp or bitrate give a comparison at equal rate"
    if found.bjontegaard:
        way_out = "; the Bjontegaard difference is at equal rate"
    monitor.warn(
        f"the bit rates differ by over {EQUAL_RATES:.0%} in {len(unequal):,} of "
        f"{plural(len(gaps), 'comparison')}, by up to {gap:.0%} "
        f"({labels_text({name: row[name] for name in found.labels})})"
        + way_out
        * (found.by not in ("qp", "crf", "bitrate"))
    )


def _warn_of_idle_trials(trials: Trials, monitor: Monitor) -> None:
    columns = [trials.measures.index(name) for name in _LOSSES if name in trials.measures]

    def idle(case: CaseTrials) -> int:
        return int(np.count_nonzero(np.nansum(case.numbers[:, columns], axis=1) == 0))

    lossy = [case for case in trials.cases if case.asks_for_loss and case.seeds]
    if cases := [case for case in lossy if 2 * idle(case) > len(case.seeds)]:
        monitor.warn(
            f"most trials lost nothing in {len(cases):,} of {plural(len(trials.cases), 'case')}, "
            f"such as {idle(cases[0]):,} of {len(cases[0].seeds):,} for "
            f"{labels_text(cases[0].labels)}; their intervals are too narrow, so take a longer "
            "clip, smaller slices or more seeds"
        )
