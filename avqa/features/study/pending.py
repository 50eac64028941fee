"""Having workers compute the trials that a store lacks, each encoding before its trials."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

from avqa.codec.registry import codec_named
from avqa.features.study.orders import Order, Outcome
from avqa.features.study.plan import Plan, Planned, check_unchanged
from avqa.features.study.store import Store
from avqa.features.study.timings import Timings
from avqa.settings.groups import DEFAULTS
from avqa.support.files import make_folder
from avqa.support.monitor import Monitor
from avqa.workers.dispatch import Dispatcher, Group
from avqa.workers.jobs import Failure, Input, Job, Program, Slot
from avqa.workers.slots import Resources, open_slots

_ENCODINGS = "encodings"
_MANY_TRIALS = 200
_PROGRAM = Program(
    "avqa.features.study.performer:StudyPerformer", "avqa.features.study.plan:fingerprint"
)


class Task(NamedTuple):
    planned: Planned
    seed: int | None
    """None for the encoding."""


class Pending:
    """With `timings`, the trials are those that it lacks, and go there instead."""

    def __init__(
        self, plan: Plan, store: Store, folder: Path, scratch: Path, timings: Timings | None = None
    ) -> None:
        self._plan, self._store, self._scratch = plan, store, scratch
        self._is_timed, self._keeper = timings is not None, timings or store
        self._seeds = timings.seeds if timings else plan.study.seeds
        self._encodings = (folder / _ENCODINGS).absolute()
        self.count = self.computed = self.encoded = 0
        self._by_encoding: dict[str, list[tuple[Planned, set[int]]]] = defaultdict(list)
        self._trials = Counter[str]()
        seeds, seen = set(self._seeds), set()
        for planned in plan.cases:
            if planned.key in seen:  # Two copies of a clip share their trials.
                continue
            seen.add(planned.key)
            done = self._keeper.finished_seeds(planned.key)
            if left := len(seeds) - len(seeds & done):
                self._by_encoding[planned.encoding_key].append((planned, done))
                self._trials[planned.encoding_key] += left
                self.count += left

    def compute(self, resources: Resources, monitor: Monitor) -> None:
        self._groups = list(map(self._group, self._by_encoding))
        encodes = sum(group.first is not None for group in self._groups)
        # Slots wait for the encodings, which may have their cores.
        self._cores_to_encode = max(resources.local_cores // max(encodes, 1), 1)
        with open_slots(resources, _PROGRAM, self._plan.inputs, self._scratch, self.count) as slots:
            self._dispatch(slots, resources.timeout_s, monitor)

    def advise(self, monitor: Monitor) -> None:
        """Recommend the steady decoder, if many trials could use it and the study names none."""
        count, seeds = 0, len(self._plan.study.seeds)
        for planned, done in chain(*self._by_encoding.values()):
            count += max(seeds - len(done), 0) * _could_be_steady(planned.case.given)
        if count >= _MANY_TRIALS:
            monitor.advise(
                f'{count:,} of these trials would be quicker with decoder = "steady", which skips '
                "the GOPs without losses and withholds no picture; the default is kept equal to "
                "`ffmpeg -threads 1`"
            )

    def _dispatch(
        self, new_slots: Callable[[], list[Slot]], patience_s: float, monitor: Monitor
    ) -> None:
        dispatcher = Dispatcher(self._groups, self._job)
        finished, stage = 0, "Timing" if self._is_timed else "Trials"
        monitor.report(stage, finished, self.count)
        try:
            for task, result in dispatcher.results(new_slots, patience_s):
                outcome = Outcome(result.error) if isinstance(result, Failure) else result
                check_unchanged(self._plan, task.planned)
                for trial in self._trials_ended_by(task, outcome, dispatcher):
                    assert trial.seed is not None
                    self._keeper.add_trial(trial.planned, trial.seed, outcome)
                    self.computed += not outcome.error
                    monitor.report(stage, finished := finished + 1, self.count)
                if finished == self.count:
                    return
        finally:
            dispatcher.stop()

    def _trials_ended_by(
        self, task: Task, outcome: Outcome, dispatcher: Dispatcher[Task]
    ) -> Iterator[Task]:
        key = task.planned.encoding_key
        if task.seed is not None:
            yield task
        elif outcome.error:
            yield from dispatcher.abandon(key)
        else:
            make_folder(self._encodings)
            path = (self._scratch / key).replace(self._path(task.planned))
            self._store.add_encoding(key, _digest(path), outcome)
            self.encoded += 1
            dispatcher.release(key)

    def _group(self, key: str) -> Group[Task]:
        cases, seeds = self._by_encoding[key], self._seeds
        trials = (
            Task(planned, seed) for planned, done in cases for seed in seeds if seed not in done
        )
        first, known = cases[0][0], self._store.encoding(key)
        is_kept = known and self._path(first).is_file() and _digest(self._path(first)) == known[0]
        is_needed = not is_kept and "stream" not in first.case.given
        return Group(key, Task(first, None) if is_needed else None, trials)

    def _path(self, planned: Planned) -> Path:
        suffix = codec_named(planned.case.given.get("codec", DEFAULTS.encoding.codec)).suffixes[0]
        return self._encodings / (planned.encoding_key + suffix)

    def _job(self, task: Task) -> Job:
        planned, key = task.planned, task.planned.encoding_key
        locations = {name: self._plan.inputs[name].path for name in planned.inputs}
        case = planned.case
        is_one_of_many = self._trials[key] > 1 and not self._is_timed  # Timing scores nothing.
        order = Order(case.clip, case.given, task.seed, key, is_one_of_many, self._is_timed)
        if task.seed is None:
            return Job(order, locations, writes=self._scratch / key, cores=self._cores_to_encode)
        return Job(order, locations, reads=None if "stream" in case.given else self._path(planned))


def _could_be_steady(given: dict[str, Any]) -> bool:
    usual = {"codec": "h264", "conceal": "ffmpeg", "receiver": "conceal"}
    is_usual = all(given.get(name) in (None, value) for name, value in usual.items())
    return is_usual and not any(map(given.get, ("decoder", "stream", "profile", "intra_refresh")))


def _digest(path: Path) -> str:
    return Input.of(path, [path]).digest
