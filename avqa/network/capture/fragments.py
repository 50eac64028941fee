"""Putting IP fragments together, without joining those of datagrams that share an identifier."""

from collections import OrderedDict
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import dpkt

from avqa.errors import AvqaError
from avqa.network.capture.skipped import Skipped

WAIT_S, WAIT_FRAGMENTS, MOST_HELD_BYTES = 30, 32768, 64 << 20
"""A datagram is given up after that time, or after so many fragments."""

_NEAR = 64  # Linux lets as many fragments come between two of one datagram.
_TWICE = "IP fragment", "that came twice"

Key = tuple[bytes, bytes, int, int]
"""The source, the destination, the protocol and the identifier."""


class _Piece(NamedTuple):
    ordinal: int
    offset: int
    data: bytes
    is_last: bool


class _Whole(NamedTuple):
    ordinal: int
    hashes: tuple[int, ...]


@dataclass(slots=True)
class _Partial:
    time_s: float
    ordinal: int
    pieces: dict[int, _Piece] = field(default_factory=dict)
    """By offset, as they came."""
    held: int = 0
    size: int | None = None


class Fragments:
    def __init__(self, name: str, skipped: Skipped) -> None:
        self._name, self._skipped = name, skipped
        self._open, self._whole = OrderedDict[Key, _Partial](), OrderedDict[Key, _Whole]()
        self._reach: dict[tuple[bytes, bytes], float] = {}
        """For hosts that soon use identifiers again, the longest pause within a datagram."""
        self._count = self._held = 0

    def add(self, key: Key, time_s: float, offset: int, data: bytes, *, is_last: bool) -> bytes:
        """The datagram that this fragment completes, if it does."""
        self._count += 1
        while self._open and self._is_stale(next(iter(self._open.values())), time_s):
            self._give_up(next(iter(self._open)))
        if partial := self._open.get(key):
            pause = self._count - next(reversed(partial.pieces.values())).ordinal
            known = partial.pieces[offset].data if offset in partial.pieces else b""
            if pause > self._reach.get(key[:2], WAIT_FRAGMENTS):
                self._give_up(key)
            elif known and known.startswith(data):
                self._skipped.harmless[_TWICE] += 1
                return b""
            elif not data.startswith(known):
                self._give_up(key)
        elif whole := self._whole.get(key):
            since = self._count - whole.ordinal
            if hash(data) not in whole.hashes:
                if since < WAIT_FRAGMENTS:
                    self._reach[key[:2]] = min(max(since / 2, 2), _NEAR) if since > 2 else _NEAR
            elif since <= _NEAR:
                self._skipped.harmless[_TWICE] += 1
                return b""
        self._hold(key, time_s, _Piece(self._count, offset, data, is_last))
        return self._complete(key, time_s)

    def close(self) -> None:
        for key in list(self._open):
            self._give_up(key)

    def _hold(self, key: Key, time_s: float, piece: _Piece) -> None:
        partial = self._open.setdefault(key, _Partial(time_s, piece.ordinal))
        shorter = partial.pieces.pop(piece.offset, None)
        growth = len(piece.data) - (len(shorter.data) if shorter else 0)
        partial.pieces[piece.offset], partial.held = piece, partial.held + growth
        partial.size = piece.offset + len(piece.data) if piece.is_last else partial.size
        self._held += growth
        if self._held > MOST_HELD_BYTES:
            raise AvqaError(
                f"{self._name}: has over {MOST_HELD_BYTES >> 20} MB of IP fragments that wait for "
                "the rest of their datagrams, which is the limit; filter the capture"
            )

    def _complete(self, key: Key, time_s: float) -> bytes:
        partial, whole = self._open[key], bytearray()
        if partial.size is None or partial.held < partial.size:
            return b""
        for offset, piece in sorted(partial.pieces.items()):
            if offset > len(whole):
                return b""
            whole += piece.data[len(whole) - offset :]
        data, pieces = bytes(whole[: partial.size]), list(partial.pieces.values())
        pauses = [later.ordinal - earlier.ordinal for earlier, later in pairwise(pieces)]
        if pauses and (max(pauses) > 1 or key[:2] in self._reach) and _is_spliced(key, data):
            # What came before the longest pause is another datagram's.
            newer = pieces[len(pauses) - pauses[::-1].index(max(pauses)) :]
            for piece in newer:
                del partial.pieces[piece.offset]
            self._give_up(key)
            for piece in newer:
                self._hold(key, time_s, piece)
            return b""
        self._held -= self._open.pop(key).held
        self._whole[key] = _Whole(self._count, tuple(hash(piece.data) for piece in pieces))
        self._whole.move_to_end(key)
        if len(self._whole) > WAIT_FRAGMENTS:
            self._whole.popitem(last=False)
        return data

    def _is_stale(self, partial: _Partial, time_s: float) -> bool:
        return time_s - partial.time_s > WAIT_S or self._count - partial.ordinal > WAIT_FRAGMENTS

    def _give_up(self, key: Key) -> None:
        partial, whole = self._open.pop(key), self._whole.get(key)
        self._held -= partial.held
        if whole and all(hash(piece.data) in whole.hashes for piece in partial.pieces.values()):
            self._skipped.harmless[_TWICE] += len(partial.pieces)
        else:
            self._skipped.doubtful["IP fragment", "of incomplete datagrams"] += len(partial.pieces)


def _is_spliced(key: Key, data: bytes) -> bool:
    """By UDP's length, and by its checksum where it has one."""
    source, destination, protocol, _ = key
    if protocol != dpkt.ip.IP_PROTO_UDP:
        return False
    if int.from_bytes(data[4:6]) != len(data):
        return True
    summed = source + destination + protocol.to_bytes(2) + data[4:6] + data
    return any(data[6:8]) and dpkt.in_cksum(summed) != 0
