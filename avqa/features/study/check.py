"""The regression gate: a study's trials against those of a baseline."""

import json
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from avqa.errors import AvqaError
from avqa.features.study.baseline import Baseline, case_name, read_baseline, write_baseline
from avqa.features.study.definition import Study, takes_default_stamp
from avqa.features.study.plan import Plan, fingerprint, make_plan
from avqa.features.study.store import open_store
from avqa.features.study.sweep import sweep
from avqa.results.document import document, plain
from avqa.results.junit import JunitCase, write_junit
from avqa.settings import values
from avqa.support.files import finished_file, scratch_folder
from avqa.support.monitor import Monitor
from avqa.workers.slots import Resources

TOLERANCES = {
    **dict.fromkeys(("psnr_y", "psnr_u", "psnr_v"), 0.05),
    **dict.fromkeys(("ssim_y", "ssim_ffmpeg_y", "ms_ssim_y"), 0.0005),
    "vmaf": 0.2,
    "vqm": 0.002,
    "frames_missing": 0,
    "frames_misplaced": 0,
    "bitrate": 0.01,  # Of the baseline's.
    "wire_bitrate": 0.01,
    **dict.fromkeys(("frame_delay_ms_p95", "frame_delay_ms_max"), 1.0),
}
_OF_DELIVERY = ("wire_bitrate", "frame_delay_ms_p95", "frame_delay_ms_max")
RELATIVE = ("bitrate", "wire_bitrate")
_LOWER_IS_BETTER = ("vqm", "frames_missing", "frames_misplaced", "bitrate", *_OF_DELIVERY)
_METHODS_WITH_GREY_MARGIN = (1, 2)


@dataclass
class Verdict:
    """On one case."""

    case: dict[str, Any]
    problems: list[str] = field(default_factory=list)
    improvements: list[str] = field(default_factory=list)

    @property
    def title(self) -> str:
        return " ".join(str(v) if key == "clip" else f"{key}={v}" for key, v in self.case.items())


@dataclass(frozen=True)
class Checked:
    verdicts: list[Verdict]
    tolerances: dict[str, float]
    is_updated: bool
    changes: dict[str, list[float]]
    """For each case, how the first score moved at each seed."""
    measure: str

    @property
    def passed(self) -> bool:
        return self.is_updated or not any(verdict.problems for verdict in self.verdicts)

    def to_dict(self, monitor: Monitor) -> dict[str, Any]:
        return document(
            passed=self.passed,
            updated=self.is_updated,
            tolerances=self.tolerances,
            cases=[plain(verdict) for verdict in self.verdicts],
            notes=monitor.notes,
            warnings=monitor.warnings,
        )


def parse_tolerances(texts: list[str]) -> dict[str, float]:
    """From NAME=AMOUNT."""
    tolerances = {}
    for text in texts:
        name, _, amount = text.partition("=")
        if name not in TOLERANCES:
            raise AvqaError(f"--tolerance {text}: must start with one of {', '.join(TOLERANCES)}")
        try:
            tolerances[name] = (values.rate if name in RELATIVE else values.real(0))(amount)
        except ValueError as error:
            raise AvqaError(f"--tolerance {text}: the amount {error}") from None
    return tolerances


def check(
    study: Study,
    path: Path,
    resources: Resources,
    monitor: Monitor,
    *,
    tolerances: dict[str, float],
    update: bool,
    junit: Path | None,
    folder: Path | None,
) -> Checked:
    """Run the study in `folder`, or in a temporary one, and compare it with the baseline."""
    old = None if update and not path.exists() else read_baseline(path)
    plan = make_plan(
        _stamped_as(study, old, path, monitor) if old and not update else study, monitor
    )
    limits = TOLERANCES | (old.tolerances if old else {}) | tolerances
    inputs = [Path(plan.study.name), *(each.path for each in plan.inputs.values())]
    with ExitStack() as stack:
        report = junit and stack.enter_context(finished_file(junit, [*inputs, path]))
        swept = sweep(plan, folder or stack.enter_context(scratch_folder()), resources, monitor)
        new, errors = _measured(plan, swept.files[0], limits)
        if old:
            _warn_of_differences(old, new, monitor)
        verdicts = list(_compare(old or new, new, errors))
        measure = next(iter(new.tolerances), "psnr_y")
        changes = dict(_changes(old or new, new, measure))
        if update and not errors:
            with finished_file(path, inputs) as partial:
                write_baseline(partial, new)
        elif update:
            monitor.warn(f"{path}: was not updated, as trials failed")
        checked = Checked(verdicts, new.tolerances, update and not errors, changes, measure)
        if report:
            cases = [
                JunitCase(
                    each.title, [] if checked.is_updated else each.problems, each.improvements
                )
                for each in verdicts
            ]
            write_junit(report, plan.study.name, cases)
    return checked


def _stamped_as(study: Study, old: Baseline, path: Path, monitor: Monitor) -> Study:
    """A study that names no stamp is checked with the default that its baseline was made with."""
    if old.versions.get("method") not in _METHODS_WITH_GREY_MARGIN or not any(
        takes_default_stamp(given) for _, given in study.combinations()
    ):
        return study
    monitor.note(
        f"{path}: was made when the default stamp was margin, so that was used; --update renews "
        'it with edge, which disturbs the scores less, and stamp = "margin" in the study keeps it'
    )
    return replace(study, stamp="margin")


def _measured(
    plan: Plan, database: Path, limits: dict[str, float]
) -> tuple[Baseline, dict[str, dict[int, str]]]:
    """The study's numbers, and its errors by case and seed."""
    cases: dict[str, dict[int, dict[str, float]]] = {}
    errors: dict[str, dict[int, str]] = {}
    with open_store(database, writable=False) as store:
        for planned in plan.cases:
            name, outcomes = case_name(plan.labels(planned)), store.outcomes(planned.key)
            cases[name] = {}
            for seed in plan.study.seeds:
                row = outcomes[seed].row
                cases[name][seed] = {
                    key: round(row[key], 6) for key in TOLERANCES if row.get(key) is not None
                }
                if outcomes[seed].error:
                    errors.setdefault(name, {})[seed] = outcomes[seed].error
    used = {key for trials in cases.values() for numbers in trials.values() for key in numbers}
    limits = {key: limit for key, limit in limits.items() if key in used}
    return Baseline(fingerprint(), plan.study.stated, limits, cases), errors


def _warn_of_differences(old: Baseline, new: Baseline, monitor: Monitor) -> None:
    for what, before, now in (
        ("codec or method versions", old.versions, new.versions),
        ("settings", old.settings, new.settings),
    ):
        if changed := [key for key in before | now if before.get(key) != now.get(key)]:
            details = ", ".join(
                f"{key} was {before.get(key)}, is {now.get(key)}" for key in changed
            )
            monitor.warn(f"the {what} differ from the baseline's: {details}")


def _compare(old: Baseline, new: Baseline, errors: dict[str, dict[int, str]]) -> Iterator[Verdict]:
    for name in new.cases | old.cases:
        verdict, failed = Verdict(json.loads(name)), errors.get(name, {})
        before, now = old.cases.get(name, {}), new.cases.get(name, {})
        for side, seeds in (("study", before.keys() - now), ("baseline", now.keys() - before)):
            if seeds:
                which = f" (seeds {values.ranges_text(values.ranges(seeds))})" * bool(
                    before and now
                )
                verdict.problems.append(f"missing from the {side}{which}")
        for error in dict.fromkeys(failed.values()):
            verdict.problems.append(f"failed: {error}")
        pairs = {s: (before[s], now[s]) for s in now if s in before and s not in failed}
        for measure in dict.fromkeys(key for was, is_ in pairs.values() for key in was | is_):
            _judge(verdict, measure, pairs, new.tolerances.get(measure, 0))
        yield verdict


def _changes(old: Baseline, new: Baseline, measure: str) -> Iterator[tuple[str, list[float]]]:
    for name, now in new.cases.items():
        pairs = ((old.cases.get(name, {}).get(seed, {}), row) for seed, row in now.items())
        moves = [b[measure] - a[measure] for a, b in pairs if measure in a and measure in b]
        yield Verdict(json.loads(name)).title, moves


def _judge(
    verdict: Verdict,
    measure: str,
    pairs: dict[int, tuple[dict[str, float], dict[str, float]]],
    tolerance: float,
) -> None:
    """Every trial must hold by itself: a mean would let a loss hide behind a gain."""
    if measure in _OF_DELIVERY:  # Older baselines lack them, and so do trials that show no frame.
        pairs = {
            seed: pair for seed, pair in pairs.items() if measure in pair[0] and measure in pair[1]
        }
    if not all(measure in was and measure in now for was, now in pairs.values()):
        verdict.problems.append(f"{measure} is not in both the study and the baseline")
        return
    moves = []
    for seed, (was, now) in pairs.items():
        gain = (now[measure] - was[measure]) * (-1 if measure in _LOWER_IS_BETTER else 1)
        if abs(gain) > tolerance * (was[measure] if measure in RELATIVE else 1) + 1.5e-6:
            moves.append((gain, seed, was[measure], now[measure]))
    for findings, sign in ((verdict.problems, -1), (verdict.improvements, 1)):
        if chosen := [move for move in moves if move[0] * sign > 0]:
            _, seed, before, after = max(chosen, key=lambda move: abs(move[0]))
            findings.append(
                f"{measure} moved by {after - before:+.4g}, from {before:.6g} to {after:.6g}, at "
                f"seed {seed} ({len(chosen)} of {len(pairs)} seeds moved that way)"
            )
