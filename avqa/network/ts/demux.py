"""Taking the video out of a transport stream, as a receiver would put it together."""

from array import array
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from avqa.bitstream.index import Marks
from avqa.errors import AvqaError
from avqa.network.ts.grid import NULL_PID, TS_BYTES, Rows, pids_of, read_rows
from avqa.network.ts.pes import in_seconds, pes_header
from avqa.support.monitor import Monitor, plural

AFTER_CLOCK = 12
"""From this byte on, a packet and its repeat are equal."""

Flags = NDArray[np.bool_]


@dataclass(frozen=True)
class TransportStream:
    path: Path
    video_bytes: NDArray[np.uint8]
    """For each 188-byte packet, how many bytes of the elementary stream it holds."""
    starts: NDArray[np.int64]
    """The packets in which a PES packet of the video starts."""


def demux(
    path: Path, name: str, spans: dict[int, int], target: Path, monitor: Monitor
) -> tuple[TransportStream, Marks]:
    """Write the elementary stream to `target`. `spans` has its PID from each such packet on."""
    edges, pids = np.array(list(spans)), np.array(list(spans.values()))
    with target.open("wb") as file:
        video = _Video(file)
        for rows in read_rows(path):
            numbers = len(video.sizes) + np.arange(len(rows))
            wanted = pids[np.searchsorted(edges, numbers, "right") - 1]
            video.add(
                rows, (pids_of(rows) == wanted) & (rows[:, 3] & 0x10 > 0) & (wanted < NULL_PID)
            )
    # A few such packets have been damaged unnoticed.
    if video.scrambled > 1 + video.count / 100:
        raise AvqaError(f"{name}: its video is scrambled")
    if not video.starts:
        raise AvqaError(f"{name}: its transport stream is too short to show any video")
    if errored := video.errored + video.scrambled:
        monitor.warn(f"{name}: {plural(errored, 'errored TS packet')} went to the decoder as such")
    if video.repeats:
        monitor.note(f"{name}: left out {plural(video.repeats, 'repeated TS packet')}")
    if video.early:
        monitor.note(
            f"{name}: left out {plural(video.early, 'TS packet')} before its first PES header"
        )
    if video.gaps:
        monitor.note(f"{name}: its continuity counters show {plural(len(video.gaps), 'gap')}")
    times_s = in_seconds(np.array(video.ticks))
    marks = Marks(np.array(video.offsets), times_s, np.zeros(len(times_s), bool), tuple(video.gaps))
    return TransportStream(
        path, np.frombuffer(video.sizes, np.uint8), np.array(video.starts)
    ), marks


class _Video:
    def __init__(self, file: BinaryIO) -> None:
        self.sizes, self.gaps = bytearray(), list[int]()
        self.starts, self.offsets, self.ticks = array("q"), array("q"), array("d")
        self.count = self.errored = self.scrambled = self.repeats = self.early = 0
        self._file = file
        self._last: Rows = np.empty((0, TS_BYTES), np.uint8)
        self._header: bytes | None = None  # The start of a PES header that goes on.

    def add(self, rows: Rows, is_video: Flags) -> None:
        places = np.flatnonzero(is_video)
        packets = rows[places]
        is_errored = packets[:, 1] & 0x80 > 0
        self.count += len(packets)
        self.errored += int(is_errored.sum())
        self.scrambled += int((packets[~is_errored, 3] >> 6 > 0).sum())
        is_repeat, follows_gap = self._continuity(packets, is_errored)
        self.repeats += int(is_repeat.sum())
        if is_repeat.any():
            places, packets, follows_gap = (
                places[~is_repeat],
                packets[~is_repeat],
                follows_gap[~is_repeat],
            )
        begins = np.where(packets[:, 3] & 0x20, 5 + packets[:, 4].astype(np.int32), 4)
        firsts = np.flatnonzero(packets[:, 1] & 0x40)
        if not self.starts:  # A receiver cannot use what comes before the first PES header.
            early = int(firsts[0]) if len(firsts) else len(packets)
            begins[:early], follows_gap[: early + 1] = TS_BYTES, False
            self.early += early
        self._read_header(packets, begins, follows_gap, 0)
        for first in firsts.tolist():
            self.ticks.append(np.nan)
            self._header = b""
            self._read_header(packets, begins, follows_gap, first)
        counts = (TS_BYTES - begins).clip(min=0)
        offsets = self._file.tell() + np.cumsum(counts) - counts
        self.starts.extend((len(self.sizes) + places[firsts]).tolist())
        self.offsets.extend(offsets[firsts].tolist())
        self.gaps += offsets[follows_gap].tolist()
        sizes = np.zeros(len(rows), np.uint8)
        sizes[places] = counts
        self.sizes += sizes.tobytes()
        begins = (TS_BYTES - counts).astype(np.uint8)
        self._file.write(packets[np.arange(TS_BYTES, dtype=np.uint8) >= begins[:, None]].data)

    def _continuity(self, packets: Rows, is_errored: Flags) -> tuple[Flags, Flags]:
        """Which packets repeat the one before, and before which some are missing."""
        before = np.concatenate((self._last if len(self._last) else packets[:1], packets))
        is_first = np.arange(len(packets)) < 1 - len(self._last)
        before, self._last = before[:-1], before[-1:].copy()
        steps = (packets[:, 3] - before[:, 3]) & 15
        may_jump = (packets[:, 3] & 0x20 > 0) & (packets[:, 4] > 0) & (packets[:, 5] & 0x80 > 0)
        may_jump |= is_first | is_errored | (before[:, 1] & 0x80 > 0)
        may_jump |= pids_of(packets) != pids_of(before)
        is_repeat = (steps == 0) & ~is_first
        is_repeat[is_repeat] = (packets[is_repeat] == before[is_repeat])[:, AFTER_CLOCK:].all(
            axis=1
        )
        if 2 * np.count_nonzero((steps == 0) & ~is_repeat & ~is_first) > len(packets):
            return np.zeros_like(is_repeat), np.zeros_like(is_repeat)  # The muxer does not count.
        return is_repeat, (steps != 1) & ~is_repeat & ~may_jump

    def _read_header(
        self, packets: Rows, begins: NDArray[np.int32], follows_gap: Flags, row: int
    ) -> None:
        """Move `begins` past the rest of the open PES header, which goes on in this row."""
        while (known := self._header) is not None and row < len(packets):
            self._header = None
            if known and (follows_gap[row] or packets[row, 1] & 0x40):
                return
            data = known + packets[row, begins[row] :].tobytes()
            if header := pes_header(data):
                begins[row] += max(header.length - len(known), 0)
                is_errored = packets[row, 1] & 0x80 or packets[row, 3] >> 6
                self.ticks[-1] = np.nan if is_errored else header.ticks
            else:
                self._header, begins[row], row = data, TS_BYTES, row + 1
