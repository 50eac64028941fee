"""Opening a loss trace, whichever kind it is."""

import re
from pathlib import Path

import numpy as np

from avqa.errors import AvqaError
from avqa.inputs.opening import Inputs
from avqa.inputs.sniff import sniff
from avqa.network import traces
from avqa.settings.groups import DeliverySettings, TraceSettings
from avqa.settings.spec import flag
from avqa.support.monitor import plural

_DUMP_NAME = re.compile("(?<![a-z])[sr]d(?![a-z])")
_KINDS = {
    "digits": "a pattern of digits",
    "evalvid": "an EvalVid dump",
    "csv": "a table of packets",
    "capture": "a capture",
}


def _trace_kind(name: str, settings: TraceSettings, inputs: Inputs) -> str:
    # A receiver's dump is empty if nothing arrived.
    path = inputs.local(name, may_be_empty=bool(settings.trace_sent))
    if not path.stat().st_size:
        return "evalvid"
    return "capture" if sniff(path) == "capture" else traces.trace_kind(path, name)


def read_trace(
    name: str, settings: TraceSettings, delivery: DeliverySettings, inputs: Inputs
) -> traces.Pattern:
    """Which of its packets were lost."""
    kind, path = _trace_kind(name, settings, inputs), inputs.local(name)
    for setting, value, needs, way_out in (
        ("trace_lost", settings.trace_lost, "digits", ""),
        ("trace_sent", settings.trace_sent, "evalvid", ""),
        (
            "deadline",
            None if delivery.is_timed else delivery.deadline,
            "evalvid",
            ", or needs --delay",
        ),
    ):
        if value is not None and kind != needs:
            raise AvqaError(
                f"{name}: is {_KINDS[kind]}, but {flag(setting)} is for {_KINDS[needs]}{way_out}"
            )
    if capture := inputs.capture(name):
        flows = capture.choose(inputs.settings.flow, inputs.monitor)
        if not flows[0].counts_losses:
            raise AvqaError(f"{name}: has neither RTP nor continuity counters to show losses")
        if flows[0].lost_is_estimate:
            inputs.monitor.warn(
                f"{name}: its continuity counters show the length of some losses only roughly"
            )
        pattern = np.concatenate([flow.losses() for flow in flows])
    elif kind == "evalvid":
        if (dumps := _evalvid_pair(name, settings.trace_sent)) is None:
            raise AvqaError(f"{name}: is an EvalVid dump; name the sender's with --trace-sent FILE")
        sent, received = (traces.read_dump(inputs.local(n, may_be_empty=True), n) for n in dumps)
        pattern = traces.evalvid_losses(sent, received, " and ".join(dumps), delivery.deadline)
    elif kind == "csv":
        pattern = traces.read_packets_csv(path, name)
    else:
        pattern = traces.read_digits(path, name, is_pattern=bool(settings.trace_lost))
        pattern = pattern ^ (settings.trace_lost == "0")
        if settings.trace_lost is None and pattern.mean() > 0.5:
            inputs.monitor.warn(f"{name}: 1 was taken to mean lost; if 0 does, give --trace-lost 0")
    inputs.monitor.note(
        f"{name}: read as {_KINDS[kind]}, with {np.count_nonzero(pattern):,} of "
        f"{plural(len(pattern), 'packet')} lost ({pattern.mean():.2%})"
    )
    return pattern


def _evalvid_pair(name: str, sent: str | None) -> tuple[str, str] | None:
    """The sender's and the receiver's dump. Their names usually differ only in `sd` and `rd`."""
    if sent:
        return sent, name
    path = Path(name)
    sd, rd = (path.parent / _DUMP_NAME.sub(word, path.name, count=1) for word in ("sd", "rd"))
    return (str(sd), str(rd)) if sd != rd and sd.is_file() and rd.is_file() else None


def trace_files(settings: TraceSettings, inputs: Inputs) -> list[str]:
    """The files that the loss model reads: none, one, or EvalVid's sd and rd."""
    name, sent = settings.loss_trace, settings.trace_sent
    if name is None:
        return []
    is_dump = _trace_kind(name, settings, inputs) == "evalvid"
    return list((is_dump and _evalvid_pair(name, sent)) or [name])
