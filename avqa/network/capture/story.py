"""What happened to a flow on its way, and how its clock ran."""

from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import NDArray

from avqa.network.capture.flows import STRAY, Flow
from avqa.network.capture.ip import endpoint
from avqa.network.capture.sequence import steps_of
from avqa.network.rtp import CLOCK_HZ

_AUDIO_HZ = dict.fromkeys((0, 3, 4, 8, 9, 18), 8000) | {10: 44100, 11: 44100, 14: CLOCK_HZ}


def facts(flow: Flow) -> dict[str, Any]:
    """As `inspect` gives them."""
    rows, numbers = flow.rows, flow.numbered["sequence"]
    found: dict[str, Any] = {
        "kind": flow.kind,
        "content": flow.content,
        "source": endpoint(*flow.route[:2]),
        "destination": endpoint(*flow.route[2:]),
        "protocol": "tcp" if flow.is_tcp else "udp",
        "packets": len(rows),
        "seconds": round(float(np.ptp(rows["time_s"])), 6),
    }
    if flow.ssrc is not None:
        found |= {"ssrc": f"0x{flow.ssrc:08x}", "payload_type": flow.payload_types[0]}
    if not flow.counts_losses:
        return found
    firsts = np.zeros(len(numbers), bool)
    firsts[np.unique(numbers, return_index=True)[1]] = True
    found |= loss_counts(flow) | {
        "duplicates": int(np.count_nonzero(~firsts)),
        "reordered": int(np.count_nonzero(firsts & (numbers < np.maximum.accumulate(numbers)))),
        "cut_short": flow.cut_count,
    }
    if flow.ssrc is None:
        return found | {"lost_is_estimate": flow.lost_is_estimate}
    return found | {
        "restarts": len(flow.restarts),
        "stray": flow.stray_count,
        "other_payload_types": {str(type): n for type, n in sorted(flow.other_types.items())},
        "jitter_ms": _jitter_ms(flow),
    }


def loss_counts(flow: Flow) -> dict[str, Any]:
    numbers = np.sort(flow.numbered["sequence"])
    lost = len(flow.span()) - 1 - int(np.count_nonzero(np.diff(numbers)))
    repaired = {means: len(rows) for means, rows in flow.repaired.items()}
    return {"lost": lost, "repaired": repaired, "still_lost": lost - sum(repaired.values())}


def clock_hz(flow: Flow) -> int | None:
    """Video's RFCs demand 90 kHz, but some senders count micro- or milliseconds."""
    rows, type = flow.rows, flow.payload_types[0]
    is_own = (rows["payload_type"] == type) & (rows["flags"] & STRAY == 0)
    stated = flow.format and flow.format.clock_hz
    usual = stated or (CLOCK_HZ if flow.is_video or flow.only_repairs else _AUDIO_HZ.get(type))
    is_steady = _within_runs(flow, rows["sequence"][is_own])
    span_s = np.diff(rows["time_s"][is_own])[is_steady].sum()
    ticks = steps_of(rows["timestamp"][is_own])[is_steady].sum()
    rates = (usual, 1000, 10**6) if usual else (CLOCK_HZ, 48000, 16000, 8000, 1000, 10**6)
    return next((hz for hz in rates if span_s > 1 and abs(ticks / span_s / hz - 1) < 0.1), usual)


def _within_runs(flow: Flow, numbers: NDArray[np.int64]) -> NDArray[np.bool_]:
    """For each step from one number to the next, whether no restart lies between."""
    return ~np.diff(flow.runs_of(numbers)).astype(bool)


def _jitter_ms(flow: Flow) -> dict[str, float] | None:
    """RFC 3550's running estimate (A.8). None where a clock is unknown."""
    rows, hertz = flow.rows, clock_hz(flow)
    is_own = flow.is_own(rows) & (rows["flags"] & STRAY == 0)
    waits_s = np.diff(rows["time_s"][is_own])
    changes_s = np.abs(waits_s - steps_of(rows["timestamp"][is_own]) / (hertz or 1))
    changes_s = changes_s[_within_runs(flow, rows["sequence"][is_own])]
    if not (hertz and waits_s.any() and len(changes_s)):
        return None
    estimates = accumulate(changes_s.data, lambda old, new: old + (new - old) / 16, initial=0.0)
    in_ms = 1000 * np.fromiter(estimates, float)[1:]
    found = {"mean": in_ms.mean(), "max": in_ms.max(), "last": in_ms[-1]}
    return {name: round(float(value), 3) for name, value in found.items()}
