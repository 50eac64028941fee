"""Making lost packets good from resends (RFC 4588), from RED's copies and from parity.

No description is needed: a packet repairs a flow whose numbers, timestamps and bytes it fits.
"""

from bisect import bisect_left, bisect_right
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from avqa.bitstream.index import Table
from avqa.network.capture import parity, red
from avqa.network.capture.flows import CUT, ROW, STRAY, Flow, Store, rtp_row
from avqa.network.capture.sequence import MOST_DROPOUT, wrapped
from avqa.network.rtp import CLOCK_HZ, payload_span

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
            if flow.is_video and not flow.only_repairs and (helpers := list(_helpers(flow, group))):
                _repair(_Target(flow, store), helpers)
            elif flow.is_video and flow.red_types:
                _repair(_Target(flow, store), [])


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


def _repair(target: "_Target", helpers: list[tuple[Flow, int]]) -> None:
    parities: list[tuple[str, Table]] = []
    for flow, type in helpers:
        rows = flow.rows[(flow.rows["payload_type"] == type) & (flow.rows["flags"] & CUT == 0)]
        rows = rows[(rows["offset"] > target.offsets[0]) & (rows["size"] > 14)]
        # Where a flow changes its SSRC, its helpers go on.
        near = rows[: np.searchsorted(rows["offset"], target.offsets[-1]) + 2]
        sample = near[:: len(near) // _SAMPLE + 1]
        if _mostly(map(target.is_resend, sample)):
            format = flow.formats.get(type)
            original = format.parameters.get("apt", "") if format else ""
            target.take_resends(rows, int(original) if original.isdecimal() else None)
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


class _Target:
    def __init__(self, flow: Flow, store: Store) -> None:
        self._flow, self._store = flow, store
        self._arrivals, self._rows = flow.numbered, flow.in_order()
        self.offsets = np.ascontiguousarray(self._arrivals["offset"]).data
        self._numbers = np.ascontiguousarray(self._rows["sequence"]).data
        self._types = set(np.flatnonzero(np.bincount(self._rows["payload_type"])).tolist())
        self._found: dict[int, tuple[str, bytes]] = {}

    def close(self) -> None:
        for means in dict.fromkeys(means for means, _ in self._found.values()):
            rows = b"".join(row for by, row in self._found.values() if by == means)
            self._flow.repaired[means] = np.frombuffer(rows, ROW)

    def _row(self, number: int) -> Any:
        if found := self._found.get(number):
            return np.frombuffer(found[1], ROW)[0]
        at = bisect_left(self._numbers, number)
        return self._rows[at] if at < len(self._numbers) and self._numbers[at] == number else None

    def _has(self, number: int) -> bool:
        at = bisect_left(self._numbers, number)
        return number in self._found or (at < len(self._numbers) and self._numbers[at] == number)

    def _number(self, sent: int, offset: int) -> int:
        """That of the packet which one that came at `offset` calls `sent`."""
        before = self._arrivals[max(bisect_right(self.offsets, offset) - 1, 0)]
        number: int = int(before["sequence"]) + wrapped(sent - int(before["sent_number"]))
        return number

    def _fits(self, number: int, timestamp: int) -> bool:
        """Whether the timestamp is within a second of those of the packets around the number."""
        at = bisect_left(self._numbers, number)
        around = self._rows[max(at - 1, 0) : at + 1]
        if min(abs(number - known) for known in around["sequence"].tolist()) > MOST_DROPOUT:
            return False
        ahead = [wrapped(timestamp - known, 32) for known in around["timestamp"].tolist()]
        return bool(min(ahead) < CLOCK_HZ and max(ahead) > -CLOCK_HZ)

    def _add(self, means: str, number: int, row: Table) -> None:
        row["sequence"], row["flags"] = number, row["flags"] & (0xFF ^ STRAY)
        self._found[number] = means, row.tobytes()

    def _plain(self, row: Any) -> bytes:
        """The packet as it was before RED or a resend wrapped it."""
        packet, inner = self._store.packet(row), int(row["start"])
        head = bytes([packet[0], packet[1] & 0x80 | int(row["payload_type"])])
        return head + packet[2 : payload_span(packet)[0]] + packet[inner:]

    def _sent_payload(self, row: Any) -> bytes:
        packet = self._store.packet(row)
        return packet[slice(*payload_span(packet))]

    def is_resend(self, row: Any) -> bool | None:
        """None for mere padding, and for what was first sent before the capture began."""
        payload = self._sent_payload(row)
        if len(payload) < 3 or not any(payload):
            return None
        number = self._number(int.from_bytes(payload[:2]), int(row["offset"]))
        if not self._fits(number, int(row["timestamp"])):
            return None if self._numbers[0] - MOST_DROPOUT < number < self._numbers[0] else False
        if number not in self._found and (known := self._row(number)) is not None:
            return self._sent_payload(known) == payload[2:]
        # Past either end, any payload would pass whose first two bytes are near the numbers.
        is_inside = self._numbers[0] < number < self._numbers[-1]
        return (
            True
            if is_inside or min(abs(number - self._numbers[end]) for end in (0, -1)) < 50
            else None
        )

    def take_resends(self, rows: Table, original_type: int | None) -> None:
        flow = self._flow
        for at in range(len(rows)):
            payload = self._sent_payload(rows[at])
            number = self._number(int.from_bytes(payload[:2]), int(rows[at]["offset"]))
            if self._has(number) or not self.is_resend(rows[at]):
                continue
            row = rows[at : at + 1].copy()
            row["start"] = payload_span(self._store.packet(rows[at]))[0] + 2
            row["bytes"] = len(payload) - 2
            row["payload_type"] = (
                original_type if original_type in self._types else flow.payload_types[0]
            )
            inner = red.blocks(payload[2:])
            if (
                inner
                and inner[-1].payload_type in flow.red_types
                and original_type not in self._types
            ):
                red.unwrap(row, np.ones(1, bool), self._store)
            self._add("RTX", number, row)

    def take_copies(self) -> None:
        """A copy has no sequence number, so those of packets that came tell how far back it is."""
        if not self._flow.red_types or len(self._numbers) > self._numbers[-1] - self._numbers[0]:
            return
        distances = defaultdict[int, Counter[int]](Counter)
        for row, place, block, copy in self._copies(self._rows[: 20 * _SAMPLE]):
            for distance in range(1, 17):
                known = self._row(int(row["sequence"]) - distance)
                if (
                    known is not None
                    and known["bytes"] == block.size
                    and self._plain(known).endswith(copy)
                ):
                    distances[place][distance] += 1
        for row, place, block, _ in self._copies(self._rows) if distances else ():
            distance = distances[place].most_common(1)[0][0] if distances[place] else 0
            if (
                not self._has(number := int(row["sequence"]) - distance)
                and number > self._numbers[0]
            ):
                found = np.array([row], ROW)
                found["start"] = payload_span(self._store.packet(row))[0] + block.start
                found["bytes"], found["payload_type"], found["flags"] = (
                    block.size,
                    block.payload_type,
                    0,
                )
                found["size"] = found["start"] + block.size
                found["timestamp"] = (int(row["timestamp"]) - block.ticks_earlier) % 2**32
                self._add("RED", number, found)

    def _copies(self, rows: Table) -> Iterator[tuple[Any, int, red.Block, bytes]]:
        """Each with its row, and its place counted from the last."""
        for row in rows:
            packet = self._store.packet(row)
            start, end = payload_span(packet)
            if row["start"] > start + 1 and not row["flags"] & CUT:
                for place, block in enumerate(reversed(red.blocks(packet[start:end])[:-1])):
                    yield row, place, block, packet[start + block.start :][: block.size]

    def _parity(self, scheme: str, row: Any) -> tuple[parity.Parity | None, list[int]]:
        """With the numbers of the packets that it protects."""
        packet, start = self._store.packet(row), int(row["start"])
        found = parity.SCHEMES[scheme](packet, packet[start : start + int(row["bytes"])])
        base = self._number(found.base, int(row["offset"])) if found else 0
        return found, [base + member for member in found.members] if found else []

    def _remainder(self, found: parity.Parity, numbers: list[int]) -> bytes | None:
        rows = [row for row in map(self._row, numbers) if row is not None]
        is_cut = any(row["flags"] & CUT for row in rows)
        return None if is_cut else parity.remainder(found, map(self._plain, rows))

    def _recovered(self, found: parity.Parity, numbers: list[int], lost: int) -> bytes | None:
        rest = self._remainder(found, numbers)
        packet = rest and parity.as_packet(rest, lost, self._flow.ssrc or 0)
        fits = (
            packet
            and packet[1] & 0x7F in self._types
            and self._fits(lost, int.from_bytes(packet[4:8]))
        )
        return packet if fits else None

    def is_parity(self, scheme: str, row: Any) -> bool | None:
        """None if too many of its packets are lost to tell."""
        found, numbers = self._parity(scheme, row)
        if not found:
            return False
        lost = [number for number in numbers if not self._has(number)]
        if lost:
            return self._recovered(found, numbers, lost[0]) is not None if len(lost) == 1 else None
        rest = self._remainder(found, numbers)
        return rest is not None and parity.is_spent(rest)

    def take_parities(self, parities: list[tuple[str, Table]]) -> None:
        """What one recovers can leave another with a single loss, as with rows and columns."""
        waiting, ready = defaultdict[int, list[tuple[str, Any]]](list), list[tuple[str, Any]]()
        for scheme, rows in parities:
            for row in rows:
                ready.append((scheme, row))
                while ready:
                    means, current = ready.pop()
                    found, numbers = self._parity(means, current)
                    lost = [number for number in numbers if not self._has(number)]
                    if current is row and len(lost) > 1:
                        for number in lost:
                            waiting[number].append((means, row))
                    elif (
                        found
                        and len(lost) == 1
                        and (packet := self._recovered(found, numbers, lost[0]))
                    ):
                        new = rtp_row(packet, float(current["time_s"]), self._store.append(packet))
                        self._add(means, lost[0], np.frombuffer(new, ROW).copy())
                        ready += waiting.pop(lost[0], [])
