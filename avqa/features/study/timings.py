"""timing.csv: how long each case takes to decode and conceal. Nothing of it is stored."""

from collections import defaultdict
from statistics import fmean

from avqa.features.study.orders import Outcome
from avqa.features.study.plan import Plan, Planned
from avqa.features.study.store import Store
from avqa.features.study.tables import Row, Tables
from avqa.report.wording import SCORE_NAMES
from avqa.support.monitor import Monitor

TIMING = "timing.csv"
_SEEDS = 5


class Timings:
    """Takes the outcomes of each case's first seeds, as a `Store` does."""

    def __init__(self, plan: Plan) -> None:
        self._plan, self.seeds = plan, plan.study.seeds[:_SEEDS]
        self._outcomes: dict[str, list[Outcome]] = defaultdict(list)

    def finished_seeds(self, key: str) -> set[int]:
        return set()

    def add_trial(self, planned: Planned, seed: int, outcome: Outcome) -> None:
        self._outcomes[planned.key].append(outcome)

    def rows(self, store: Store, monitor: Monitor) -> list[Row]:
        """For each case: its labels, its mean scores over all seeds, and the times."""
        rows, scores = [], None
        for planned, _, summary in Tables(self._plan, store).cases():
            outcomes = self._outcomes[planned.key]
            for error in filter(None, (outcome.error for outcome in outcomes)):
                monitor.warn(f"{TIMING} leaves out a trial that failed: {error}")
            scores = scores or [f"{name}_mean" for name in SCORE_NAMES if f"{name}_mean" in summary]
            timed = [outcome.row for outcome in outcomes if outcome.row]
            rows.append(
                self._plan.labels(planned)
                | {name: summary[name] for name in scores}
                | _means(timed)
            )
        return rows


def _means(trials: list[Row]) -> Row:
    concealed = [trial for trial in trials if trial["pictures"]]
    times, weights = ([trial[key] for trial in concealed] for key in ("concealing_ms", "pictures"))
    return {
        "timed_trials": len(trials),
        "decoding_ms": round(fmean(trial["decoding_ms"] for trial in trials), 4)
        if trials
        else None,
        "concealing_ms": round(fmean(times, weights), 4) if concealed else None,
    }
