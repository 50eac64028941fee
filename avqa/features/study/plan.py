"""A study's cases, each with the keys under which its encoding and its results are stored."""

import hashlib
import json
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from avqa.conceal.names import label, revision
from avqa.errors import AvqaError
from avqa.features.study.definition import FILE_SETTINGS, VARIANT, Case, Study, checked_settings
from avqa.inputs.images import numbered_images
from avqa.inputs.opening import open_inputs
from avqa.inputs.traces import read_trace, trace_files
from avqa.network.timed.links import read_link_trace
from avqa.results.document import versions
from avqa.settings.commands import COMMAND_SETTINGS
from avqa.settings.groups import DEFAULTS, Settings, names_in
from avqa.support.monitor import Monitor
from avqa.video import raw
from avqa.workers.jobs import Input

METHOD = 5
"""Raise this with any change that moves a number, so that stored trials are computed again."""

_SENDER = frozenset((*names_in("input", "encoding"), "stream"))


def fingerprint() -> dict[str, object]:
    """All that must be equal for two installations to give the same numbers."""
    codecs = {name: version for name, version in versions().items() if name != "avqa"}
    return {"method": METHOD, **codecs}


@dataclass(frozen=True, slots=True)
class Planned:
    case: Case
    key: str
    encoding_key: str
    inputs: tuple[str, ...]
    """The names of the files that it reads."""


@dataclass(frozen=True)
class Plan:
    study: Study
    cases: list[Planned]
    """In the order of the output's rows."""
    inputs: dict[str, Input]

    def labels(self, planned: Planned) -> dict[str, Any]:
        """What tells the case from the others: its clip, and its value on each axis."""
        case = planned.case
        values = case.given if case.variant is None else case.given | {VARIANT: case.variant}
        return {"clip": case.clip, **{axis: values[axis] for axis in self.study.axes}}


def make_plan(study: Study, monitor: Monitor) -> Plan:
    """Check each combination of settings, each trace and model, and take each input's digest."""
    inputs = _Inputs(study.folder)
    monitor.repeat(study.notes, ())
    combinations, implied = [], set[str]()
    every, count = study.combinations(), study.case_count // len(study.clips)
    for variant, given in monitor.track("Checking", every, count) if count > 1000 else every:
        settings = checked_settings(study, variant, given)
        combinations.append((variant, *_identified(settings, given, inputs, monitor)))
        implied |= set() if "transport" in given else {settings.packets.transport}
    if "nal" in implied and len(implied) > 1:
        monitor.warn(
            f"{study.name}: its cases without a clock send bare NAL units, and the others "
            'datagrams; to compare like with like, give the study a delay, if only "0ms"'
        )
    cases, versions = [], json.dumps(fingerprint())
    for clip in monitor.track("Reading the clips", study.clips, len(study.clips)):
        content = versions + inputs[clip].digest
        is_named_raw = Path(clip).suffix.lower() in raw.SUFFIXES
        for variant, given, whole, sender, files in combinations:
            # A raw file's name can say how to read it.
            start = content + Path(clip).name * (is_named_raw or "size" in given)
            keys = (_digest(start + whole), _digest(start + sender))
            cases.append(Planned(Case(clip, given, variant), *keys, (clip, *files)))
    return Plan(study, cases, dict(inputs))


def _identified(
    settings: Settings, given: dict[str, Any], inputs: "_Inputs", monitor: Monitor
) -> tuple[dict[str, Any], str, str, tuple[str, ...]]:
    """The settings, the text that identifies them, that of their encoding, and their files."""
    if settings.network.trace.loss_trace:
        given = given | inputs.trace_settings(settings, monitor)
    if name := settings.network.router.model:
        inputs.check_model(name)
    if name := settings.network.delivery.link_trace:
        inputs.check_link(name)
    stated = given
    if settings.network.delivery.is_timed:  # Profiles and the like imply other settings.
        monitor.repeat(settings.notes, ())
        implied = settings.to_dict(
            name for name in COMMAND_SETTINGS["run"] if name not in FILE_SETTINGS
        )
        stated = given | {name: value for name, value in implied.items() if value is not None}
    # Defaults are left out, so that keys outlive the arrival of new settings.
    identity = {
        name: inputs[value].digest if name in FILE_SETTINGS else value
        for name, value in sorted(stated.items())
        if settings[name] != DEFAULTS[name] or name in FILE_SETTINGS
    }
    if code := revision(label(settings.concealment.conceal)):
        identity["conceal_code"] = code
    sender = {name: value for name, value in identity.items() if name in _SENDER}
    if not settings.stream:
        alignment = settings.alignment
        sender["stamp"] = (alignment.stamp or "default") * (alignment.align in (None, "stamp"))
    files = tuple(given[name] for name in FILE_SETTINGS if name in given)
    return given, json.dumps(identity), json.dumps(sender), files


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()[:32]


class _Inputs(dict[str, Input]):
    """Each file that the study names, read once."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._traces: dict[object, dict[str, str]] = {}

    def __missing__(self, name: str) -> Input:
        path = (self._folder / name).absolute()
        images = numbered_images(str(path))
        self[name] = Input.of(path, list(images.values()) if images else [path])
        return self[name]

    def check_model(self, name: str) -> None:
        if name not in self:
            from avqa.dropping.models import read_model  # It imports kernels.

            read_model(self[name].path, name)

    def check_link(self, name: str) -> None:
        if name not in self:
            read_link_trace(self[name].path, name)

    def trace_settings(self, settings: Settings, monitor: Monitor) -> dict[str, str]:
        """Read the trace to check it. For an EvalVid dump, name both files outright."""
        trace, delivery = replace(settings.network.trace, trace_offset=0), settings.network.delivery
        key = trace, delivery.deadline, delivery.is_timed
        if key not in self._traces:
            names = {name: settings[name] for name in ("loss_trace", "trace_sent")}
            paths: dict[str, Any] = {k: v and str(self._folder / v) for k, v in names.items()}
            trace = replace(trace, **paths)
            sdp = settings.input.sdp
            with open_inputs(
                settings.input, monitor, {sdp: self._folder / sdp} if sdp else {}
            ) as inputs:
                read_trace(paths["loss_trace"], trace, delivery, inputs)
                files = trace_files(trace, inputs)
            self._traces[key] = {}
            if len(files) == 2 and not trace.trace_sent:
                beside = (str(Path(names["loss_trace"]).with_name(Path(f).name)) for f in files)
                self._traces[key] = dict(zip(("trace_sent", "loss_trace"), beside, strict=True))
        return self._traces[key]


def check_unchanged(plan: Plan, planned: Planned) -> None:
    """Raise if an input of the case is no longer what its key was made from."""
    for name in planned.inputs:
        if not plan.inputs[name].is_unchanged():
            raise AvqaError(f"{name}: changed during the sweep; run the same command again")
