"""SSRCs that take turns on one stream."""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from avqa.bitstream.index import Table
from avqa.network.capture.flows import STRAY, Flow
from avqa.network.capture.sequence import RUN_SPACING

_OVERLAP = 10  # So many packets of an SSRC may come after the first of its successor.


def mark_pauses(flows: list[Flow]) -> None:
    """Where a video goes on after another SSRC's turn, the numbers between are no loss."""
    for flow, places in _pauses(
        [flow for flow in flows if flow.is_video and flow.ssrc is not None]
    ):
        for at in places:
            later = flow.rows[at:]
            later["sequence"][later["flags"] & STRAY == 0] += RUN_SPACING


def in_turn(flows: list[Flow]) -> list[Flow] | None:
    """The flows, cut at their pauses and in order. None unless each goes on in the next."""
    turns = []
    for flow, places in _pauses(flows):
        for start, end in pairwise([0, *places, len(flow.rows)]):
            turns.append(_part(flow, flow.rows[start:end]) if places else flow)
    turns.sort(key=lambda flow: flow.rows["offset"][0])
    return turns if all(map(_goes_on_in, turns, turns[1:])) else None


def _part(flow: Flow, rows: Table) -> Flow:
    """With the repairs of the runs that those rows are of."""
    numbers = rows["sequence"][rows["flags"] & STRAY == 0]
    runs = flow.runs_of(numbers)
    repaired = {
        means: found[np.isin(flow.runs_of(found["sequence"]), runs)]
        for means, found in flow.repaired.items()
    }
    return replace(
        flow, rows=rows, repaired={k: found for k, found in repaired.items() if len(found)}
    )


def _pauses(flows: list[Flow]) -> Iterator[tuple[Flow, list[int]]]:
    """Each flow, with its rows before which all of another one to the same place has come."""
    spans = defaultdict[object, list[list[int]]](list)
    for flow in flows:
        if len(flow.rows) > _OVERLAP:
            spans[_stream(flow)].append(flow.rows["offset"][[0, -1]].tolist())
    for flow in flows:
        offsets, places = flow.rows["offset"], set[int]()
        start, end = offsets[[0, -1]].tolist()
        for first, last in spans[_stream(flow)]:
            if start < first and last < end and offsets[at := bisect_left(offsets, first)] > last:
                places.add(at)
        yield flow, sorted(places)


def _stream(flow: Flow) -> object:
    return flow.kind, flow.route[0], flow.route[2:]


def _goes_on_in(first: Flow, second: Flow) -> bool:
    late = int((first.rows["offset"] > second.rows["offset"][0]).sum())
    return (
        _stream(first) == _stream(second)
        and None not in (first.ssrc, second.ssrc)
        and late <= min(_OVERLAP, len(first.rows) // 3, len(second.rows) // 3)
    )
