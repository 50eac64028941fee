"""Finding the RTP packets in the bytes of a TCP connection.

Each follows its length (RFC 4571), and in RTSP a `$` and a channel before that (RFC 2326, 10.12).
"""

import re
from collections import deque
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from avqa.network.capture.ip import Datagram, Route
from avqa.network.capture.sdp import is_signalling
from avqa.network.capture.skipped import Skipped
from avqa.network.rtp import HEADER_BYTES, is_rtp

_RTSP, _BARE, _DOLLAR = 4, 2, ord("$")
_WINDOW_BYTES = 1 << 17  # Two packets of any size.
_PATIENCE_BYTES = 1 << 17
_OTHER_PROTOCOLS = re.compile(rb"[\x16\x17]\x03[\x01-\x04]|HTTP/1\.|GET /|POST /|SSH-2\.")
_HOPS = 8

NO_RTP = "byte", "of TCP outside whole RTP packets"


class Framer:
    def __init__(self, route: Route, skipped: Skipped) -> None:
        self.route, self._skipped = route, skipped
        self._data, self._passed = bytearray(), 0
        self._times = deque[tuple[int, float]]()  # When the bytes up to each offset had come.
        self._prefix, self._sources = 0, set[int]()
        self._is_in_step, self._searched = False, 0
        self._has_signalled = False

    @property
    def is_hopeless(self) -> bool:
        """Whether so much has come without RTP or signalling that the rest is not worth a look."""
        return self._passed >= _PATIENCE_BYTES and not (self._prefix or self._has_signalled)

    @property
    def has_rtp(self) -> bool:
        return self._prefix > 0

    def add(self, data: bytes, time_s: float) -> Iterator[Datagram]:
        self._data += data
        self._times.append((self._passed + len(self._data), time_s))
        if self._is_in_step or len(self._data) > 2 * self._searched:
            yield from self.read()
        if len(self._data) > 2 * _WINDOW_BYTES:
            yield from self._pass_over(len(self._data) - _WINDOW_BYTES)
            self._searched = _WINDOW_BYTES

    def flush(self) -> Iterator[Datagram]:
        """At a hole, and at the end."""
        yield from self.read()
        yield from self._pass_over(len(self._data))
        self._is_in_step, self._searched = False, 0

    def read(self) -> Iterator[Datagram]:
        """All that is whole so far."""
        data = self._data
        while True:
            if not self._is_in_step:
                self._searched = len(data)
                if (start := self._search()) is None:
                    return
                yield from self._pass_over(start)
                self._is_in_step = True
            if len(data) <= (prefix := self._prefix):
                return
            end = prefix + int.from_bytes(data[prefix - 2 : prefix])
            # STUN and DTLS share a bare connection, by their first bytes (RFC 7983).
            if data[0] != _DOLLAR if prefix == _RTSP else end > prefix and data[prefix] >> 6 & 1:
                self._is_in_step = False
            elif end > len(data):
                return
            elif (found := self._take(prefix, end)).data:
                if len(self._sources) < 16 and is_rtp(found.data):
                    self._sources.add(int.from_bytes(found.data[8:12]))
                yield found

    def _take(self, start: int, end: int) -> Datagram:
        data = bytes(self._data[start:end])
        del self._data[:end]
        self._passed += end
        while self._times[0][0] < self._passed:
            self._times.popleft()
        return Datagram(self.route, self._times[0][1], data, is_tcp=True)

    def _pass_over(self, count: int) -> Iterator[Datagram]:
        if count and is_signalling((passed := self._take(0, count)).data):
            self._has_signalled = True
            yield passed._replace(data=b"\n" + passed.data)
        elif count:
            self._skipped.harmless[NO_RTP] += count

    def _search(self) -> int | None:
        """Where the first packet's prefix starts."""
        is_other = not self._passed and _OTHER_PROTOCOLS.match(self._data)
        for prefix in [self._prefix] if self._prefix else [_RTSP] if is_other else [_RTSP, _BARE]:
            if (start := _first_packet(bytes(self._data), prefix, self._sources)) is not None:
                self._prefix = prefix
                return start
        return None


def _first_packet(data: bytes, prefix: int, sources: set[int]) -> int | None:
    """A packet is sure if its source is known, or if lengths lead from it to its successor."""
    values = np.frombuffer(data + bytes(HEADER_BYTES), np.uint8)
    heads, seconds = (values[prefix + at : max(len(data) - 7, 0) + at] for at in (0, 1))
    if prefix == _RTSP:
        starts = np.flatnonzero((heads >> 6 == 2) & (values[: len(heads)] == _DOLLAR)) + prefix
    else:  # RTP, STUN or DTLS.
        is_known = (heads >> 6 == 2) | (heads < 2) | ((heads >> 2 == 5) & (seconds == 0xFE))
        starts = np.flatnonzero(is_known) + prefix
    if not len(starts):
        return None

    def field(offset: int, size: int) -> NDArray[np.int64]:
        words = np.ndarray(len(values) - size + 1, f">u{size}", values, strides=(1,))
        return words[starts + offset].astype(np.int64)

    ends, sequences, ssrcs = starts + field(-2, 2) + prefix, field(2, 2), field(8, 4)
    nexts = np.searchsorted(starts, ends).clip(max=len(starts) - 1)
    is_linked = (starts[nexts] == ends) & (ends - starts >= prefix + 8)
    is_packet = (values[starts] >> 6 == 2) & (ends - starts >= prefix + HEADER_BYTES)
    firsts = later = np.flatnonzero(is_linked & is_packet)
    known = list(sources)
    for _ in range(_HOPS):
        firsts, later = firsts[is_linked[later]], nexts[later[is_linked[later]]]
        follows = (ssrcs[later] == ssrcs[firsts]) & (sequences[later] - sequences[firsts] == 1)
        known += np.unique(ssrcs[firsts[follows & is_packet[later]]]).tolist()
    if not (is_sure := np.isin(ssrcs, known) & is_packet).any():
        return None
    first = int(is_sure.argmax())
    while len(earlier := np.flatnonzero(is_linked[:first] & (nexts[:first] == first))):
        first = int(earlier[-1])
    return int(starts[first]) - prefix
