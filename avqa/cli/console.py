"""Progress, notes, warnings and errors, all on standard error."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from functools import partial
from typing import TYPE_CHECKING

from avqa.report.wording import printable
from avqa.settings.groups import Settings
from avqa.support.compiling import on_compiling
from avqa.support.monitor import Monitor, Progress

if TYPE_CHECKING:
    from avqa.inputs.opening import Inputs

_LOG_INTERVAL_S = 5.0


def say(kind: str, message: str) -> None:
    """One line on standard error."""
    print(f"avqa: {kind}: {printable(message)}", file=sys.stderr)


def _say_compiling() -> None:
    say("compiling", "kernels for this processor, which takes some seconds and is done only once")


@contextmanager
def monitored() -> Iterator[Monitor]:
    """A monitor that shows progress during the block, and its messages if the block succeeds."""
    with _bars() if sys.stderr.isatty() else _log_lines() as progress, on_compiling(_say_compiling):
        monitor = Monitor(progress, adviser=partial(say, "hint"))
        yield monitor
    for note in monitor.notes:
        say("note", note)
    for warning in monitor.warnings:
        say("warning", warning)


@contextmanager
def opened(settings: Settings) -> Iterator["Inputs"]:
    """What opens a command's inputs, with a monitor as from `monitored`."""
    from avqa.inputs.opening import open_inputs

    with monitored() as monitor, open_inputs(settings.input, monitor) as inputs:
        monitor.repeat(settings.notes, ())
        yield inputs


@contextmanager
def _bars() -> Iterator[Progress]:
    from rich import progress as rich
    from rich.console import Console

    columns = (
        rich.TextColumn("{task.description}"),
        rich.BarColumn(),
        rich.MofNCompleteColumn(),
        rich.TimeRemainingColumn(),
    )
    with rich.Progress(*columns, console=Console(stderr=True), transient=True) as bars:
        tasks: dict[str, rich.TaskID] = {}

        def update(stage: str, done: int, expected: int | None) -> None:
            if stage not in tasks:
                tasks[stage] = bars.add_task(stage, total=None)
            bars.update(tasks[stage], completed=done, total=expected and max(expected, done))

        yield update


@contextmanager
def _log_lines() -> Iterator[Progress]:
    """A line as each stage begins, and one every few seconds while it lasts."""
    due, begun = 0.0, dict[str, float]()

    def update(stage: str, done: int, expected: int | None) -> None:
        nonlocal due
        now = time.monotonic()
        if stage not in begun:
            begun[stage] = now
            print(f"avqa: {stage.lower()} ...", file=sys.stderr)
        elif now < due:
            return
        elif expected and expected >= done > 0:
            left = timedelta(seconds=round((now - begun[stage]) * (expected - done) / done))
            say(stage.lower(), f"{done:,} of {expected:,}, about {left} left")
        else:
            say(stage.lower(), f"{done:,}")
        due = now + _LOG_INTERVAL_S

    yield update
