"""Making lost packets good from resends (RFC 4588), from RED's copies and from parity.

No description is needed: a packet repairs a flow whose numbers, timestamps and bytes it fits.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator

import numpy as np

from avqa.bitstream.index import Table
from avqa.network.capture import parity
from avqa.network.capture.flows import CUT, Flow, Store
from avqa.network.capture.repair_target import Target

_SAMPLE = 40
_TRAILING_BYTES = 8 << 20  # How long after a flow's last packet its first repair may come.


def repair_flows(flows: list[Flow], store: Store) -> None:
    """Fill in what each video flow has had repaired, and which flows did that."""
    by_host = defaultdict[bytes, list[Flow]](list)
    for flow in flows:
        if flow.ssrc is not None:
            by_host[flow.route[2]].append(flow)
    for group in by_host.values():
        # A resend can look like video itself, so the larger flows choose first.
        for flow in sorted(group, key=lambda flow: -len(flow.rows)):
            if flow.is_video and not flow.only_repairs:
                helpers = list(_helpers(flow, group))
                if helpers or flow.red_types:
                    videos = (other for other in group if other.is_video and other is not flow)
                    rivals = [other for other in videos if other.route == flow.route]
                    _repair(Target(flow, rivals, store), helpers)


def _helpers(flow: Flow, group: list[Flow]) -> Iterator[tuple[Flow, int]]:
    """The flows and payload types that come while `flow` does."""
    first, last = flow.rows["offset"][[0, -1]].tolist()
    for other in group:
        offsets = other.rows["offset"]
        if offsets[-1] > first and offsets[0] < last + _TRAILING_BYTES * (
            not other.is_video or len(offsets) < 9
        ):
            types = set(np.flatnonzero(np.bincount(other.rows["payload_type"])).tolist())
            yield from (
                (other, type)
                for type in sorted(types)
                if other is not flow or type not in flow.payload_types
            )


def _repair(target: Target, helpers: list[tuple[Flow, int]]) -> None:
    parities: list[tuple[str, Table]] = []
    for flow, type in helpers:
        rows = flow.rows[(flow.rows["payload_type"] == type) & (flow.rows["flags"] & CUT == 0)]
        rows = rows[(rows["offset"] > target.offsets[0]) & (rows["size"] > 14)]
        # Where a flow changes its SSRC, its helpers go on.
        near = rows[: np.searchsorted(rows["offset"], target.offsets[-1]) + 8]
        sample = near[:: len(near) // _SAMPLE + 1]
        if _mostly(map(target.is_resend, sample)):
            format = flow.formats.get(type)
            original = format.parameters.get("apt", "") if format else ""
            target.take_resends(
                rows[rows["offset"] < target.offsets[-1] + _TRAILING_BYTES],
                int(original) if original.isdecimal() else None,
            )
            means = "RTX"
        else:
            fitting = (
                n for n in parity.SCHEMES if _mostly(target.is_parity(n, row) for row in sample)
            )
            if (means := next(fitting, "")) == "":
                continue
            parities.append((means, rows))
        flow.repair_types.add(type)
        if flow.only_repairs:
            flow.kind, flow.content, flow.is_video = "other", means, False
    target.take_copies()
    target.take_parities(parities)
    target.close()


def _mostly(votes: Iterable[bool | None]) -> bool:
    tally = Counter(votes)
    return tally[True] > 2 * tally[False]
