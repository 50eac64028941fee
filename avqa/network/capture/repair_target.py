"""A flow under repair: telling whether a packet repairs it, and taking that in."""

from bisect import bisect_left, bisect_right
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np

from avqa.bitstream.index import Table
from avqa.network.capture import parity, red
from avqa.network.capture.flows import CUT, ROW, STRAY, Flow, Store, rtp_row
from avqa.network.capture.sequence import MOST_DROPOUT, RUN_SPACING, run_of
from avqa.network.rtp import CLOCK_HZ, payload_span
from avqa.support.counters import wrapped

_FURTHEST_COPY = 16
_BEYOND = 50  # How far past either end of a flow a resend is believed.


class Target:
    """A flow under repair. Its `rivals` are its other SSRCs, which may share its helpers."""

    def __init__(self, flow: Flow, rivals: list[Flow], store: Store) -> None:
        self._flow, self._rivals, self._store = flow, rivals, store
        self._arrivals, self._rows = flow.numbered, flow.in_order()
        self.offsets = np.ascontiguousarray(self._arrivals["offset"]).data
        self._numbers = np.ascontiguousarray(self._rows["sequence"]).data
        self._types = set(np.flatnonzero(np.bincount(self._rows["payload_type"])).tolist())
        self._found: dict[int, tuple[str, bytes]] = {}

    def close(self) -> None:
        for means in dict.fromkeys(means for means, _ in self._found.values()):
            rows = b"".join(row for by, row in self._found.values() if by == means)
            self._flow.repaired[means] = np.frombuffer(rows, ROW).copy()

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
        latest = self._arrivals[max(bisect_right(self.offsets, offset) - 1, 0)]
        step: int = wrapped(sent - int(latest["sent_number"]))
        start = bisect_left(
            self._numbers, run_of(int(latest["sequence"])) * RUN_SPACING - RUN_SPACING // 2
        )
        number = int(latest["sequence"]) + step
        if start and not (step <= 0 and number >= self._numbers[start]):  # Before the restart?
            earlier: int = wrapped(sent - int(self._rows[start - 1]["sent_number"]))
            if abs(earlier) < abs(step):
                return self._numbers[start - 1] + earlier
        return number

    def _around(self, number: int) -> Table:
        """The rows before and after the number, as far as they are of its run."""
        at = bisect_left(self._numbers, number)
        rows = self._rows[max(at - 1, 0) : at + 1]
        near: Table = rows[np.abs(rows["sequence"] - number) <= MOST_DROPOUT]
        return near

    def _fits(self, number: int, timestamp: int) -> bool:
        """Whether the timestamp is within a second of those of the packets around the number."""
        ahead = [wrapped(timestamp - t, 32) for t in self._around(number)["timestamp"].tolist()]
        return bool(ahead and min(ahead) < CLOCK_HZ and max(ahead) > -CLOCK_HZ)

    def _is_rivals(self, sent: int, offset: int, margin: int) -> bool:
        """Whether one of them has sent that number by then."""
        for rows in (flow.rows for flow in self._rivals):
            if count := bisect_left(rows["offset"], offset):
                first, last = rows["sent_number"][[0, count - 1]].tolist()
                if (sent - first + margin) % 2**16 <= (last - first) % 2**16 + 2 * margin:
                    return True
        return False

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
        """None for mere padding, and for what may be a resend to another SSRC or from before."""
        payload, offset = self._sent_payload(row), int(row["offset"])
        if len(payload) < 3 or not any(payload):
            return None
        number = self._number(sent := int.from_bytes(payload[:2]), offset)
        if not self._fits(number, int(row["timestamp"])):
            is_old = self._numbers[0] - MOST_DROPOUT < number < self._numbers[0]
            return None if is_old or self._is_rivals(sent, offset, _BEYOND) else False
        if number not in self._found and (known := self._row(number)) is not None:
            if self._sent_payload(known) == payload[2:]:
                return True
            return None if self._is_rivals(sent, offset, _BEYOND) else False
        if len(around := self._around(number)) == 2:
            return True
        # Past an end, any payload would pass whose first two bytes are near the numbers.
        is_near = abs(number - int(around["sequence"][0])) < _BEYOND
        return True if is_near and not self._is_rivals(sent, offset, 0) else None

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
        distances: dict[int, int] = {}  # For each place among the copies, the latest.
        for row, place, block, copy in self._copies():
            own, timestamp = (
                int(row["sequence"]),
                (int(row["timestamp"]) - block.ticks_earlier) % 2**32,
            )
            usual = distances.get(place, place + 1)
            nearest = sorted(range(1, _FURTHEST_COPY + 1), key=lambda each: abs(each - usual))
            known = (each for each in nearest if self._is_copy(own - each, timestamp, copy))
            if distance := next(known, None):
                distances[place] = distance
            elif (
                place in distances
                and not self._has(number := own - usual)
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
                found["timestamp"] = timestamp
                self._add("RED", number, found)

    def _is_copy(self, number: int, timestamp: int, copy: bytes) -> bool:
        if (row := self._row(number)) is None:
            return False
        is_alike = (row["bytes"], row["timestamp"]) == (len(copy), timestamp)
        return (
            is_alike and self._store.read(int(row["offset"]) + int(row["start"]), len(copy)) == copy
        )

    def _copies(self) -> Iterator[tuple[Any, int, red.Block, bytes]]:
        """Each with its row, and its place counted from the last."""
        for row in self._rows:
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
