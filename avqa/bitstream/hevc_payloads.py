"""HEVC's RTP payloads (RFC 7798), with or without decoding order numbers."""

import heapq
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain, islice

import numpy as np

from avqa.bitstream.payloads import NalPayloads, Numbered, Tally
from avqa.support.counters import wrapped

_SAMPLE = 200
_USUAL_DISTANCE, _MOST_HELD_BYTES = 512, 64 << 20


class _Plain(NalPayloads):
    header_bytes, shift, mask, aggregate, fragment = 2, 1, 0x3F, 48, 49
    usual_types = frozenset((*range(10), *range(16, 22), *range(32, 41)))
    encoding, key_types, set_names = "H265", range(16, 22), ("sprop-vps", "sprop-sps", "sprop-pps")

    def _rank(self, unit: bytes) -> int:
        return int.from_bytes(unit[:2]) & 0x1FF  # The lowest layer, and then the lowest level.


class _WithNumbers(_Plain):
    """Gives each unit with its decoding order number after its header."""

    def _split(self, payload: bytes) -> tuple[list[bytes], int]:
        units, start, order = [], 4, int.from_bytes(payload[2:4])
        while 1 < (size := int.from_bytes(payload[start : start + 2])) <= len(payload) - start - 2:
            unit = payload[start + 2 : start + 2 + size]
            units.append(unit[:2] + (order & 0xFFFF).to_bytes(2) + unit[2:])
            order += int.from_bytes(payload[start + 2 + size : start + 3 + size]) + 1
            start += 3 + size
        return units, len(payload[start - bool(units) :].rstrip(b"\0"))


_WITH_NUMBERS = _WithNumbers()


class HevcPayloads(_Plain):
    def looks_like(self, payload: bytes) -> bool:
        is_either = super().looks_like(payload) or _WITH_NUMBERS.looks_like(payload)
        return is_either and 1 <= self._rank(payload) <= 7

    def is_unmistakable(self, payload: bytes) -> bool:
        return self.looks_like(payload)

    def _in_order(
        self, payloads: Iterator[Numbered], parameters: Mapping[str, str], skipped: Tally
    ) -> Iterator[Numbered]:
        stated = parameters.get("sprop-max-don-diff", "")
        distance = int(stated[:5]) if stated.isdecimal() else 0
        sample = list(islice(payloads, _SAMPLE))
        if not (distance or _has_numbers(sample)):
            return self._units(chain(sample, payloads), skipped)
        units = _WITH_NUMBERS._units(chain(sample, payloads), skipped)
        return _sorted(units, max(distance, _USUAL_DISTANCE))


def _has_numbers(sample: list[Numbered]) -> bool:
    """Whether the two bytes after the units' headers count up, as slice headers do not."""
    units = _WITH_NUMBERS._units(sample, Counter())
    orders = np.array([int.from_bytes(unit[2:4]) for _, unit in units])
    if len(orders) < 3:
        return False
    steps = np.diff(np.unique(wrapped(orders - orders[0])))
    is_dense = len(steps) > 0.9 * (len(orders) - 1) and np.median(steps) == 1
    return bool(is_dense and steps.max() < _USUAL_DISTANCE)


def _sorted(units: Iterable[Numbered], distance: int) -> Iterator[Numbered]:
    """A unit waits until one has come that is `distance` after it."""
    held, size, order = list[tuple[int, int, int, bytes]](), 0, None
    for index, (number, unit) in enumerate(units):
        sent = int.from_bytes(unit[2:4])
        step = 0 if order is None else wrapped(sent - order)
        # After a jump back that no reordering explains, the count has begun anew.
        order = sent if order is None else order + (step % 2**16 if step < -distance else step)
        heapq.heappush(held, (order, index, number, unit[:2] + unit[4:]))
        size += len(unit) + 100
        while held and (held[0][0] < order - distance or size > _MOST_HELD_BYTES):
            *_, number, unit = heapq.heappop(held)
            size -= len(unit) + 102
            yield number, unit
    yield from ((number, unit) for *_, number, unit in sorted(held))
