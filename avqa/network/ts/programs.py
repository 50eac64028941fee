"""The programs of a transport stream, by its tables (PAT and PMT), and the packets of a video."""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from avqa.codec.registry import nal_codecs
from avqa.errors import AvqaError
from avqa.network.ts.grid import NULL_PID, pids_of, read_rows
from avqa.support.monitor import Monitor

# Besides those of our codecs: MPEG-1, -2 and -4, JPEG 2000, VVC, AVS, Dirac, AVS2, AVS3 and VC-1.
_OTHER_VIDEO = (0x01, 0x02, 0x10, 0x21, 0x33, 0x42, 0xD1, 0xD2, 0xD4, 0xEA)
_REVERSED = bytes(int(f"{value:08b}"[::-1], 2) for value in range(256))


class Version(NamedTuple):
    """What a program's table says."""

    pids: tuple[int, ...]
    """All that the program uses."""
    videos: tuple[tuple[int, int], ...]
    """The PID and the stream type of each."""


@dataclass(frozen=True)
class Program:
    number: int
    versions: dict[int, Version] = field(default_factory=dict)
    """Those with video, by the packet in which each comes first."""

    @property
    def codec(self) -> str | None:
        """That of its first video, if it is one of ours."""
        stream_type = next(iter(self.versions.values())).videos[0][1]
        return next((c.name for c in nal_codecs() if c.stream_type == stream_type), None)


@dataclass(frozen=True)
class Multiplex:
    path: Path
    name: str
    pids: NDArray[np.uint16]
    """Of each packet."""
    programs: list[Program]
    """Those whose video the file holds, in the order in which their tables come."""

    def choose(self, number: int | None, monitor: Monitor) -> Program | None:
        """The program of that number, or else the first. None if no table names any video."""
        numbers = [program.number for program in self.programs]
        listing = ", ".join(map(str, sorted(numbers)))
        if number is not None:
            if number not in numbers:
                others = f", only in {listing}" if numbers else ", by its tables"
                raise AvqaError(f"{self.name}: has no video in program {number}{others}")
            return self.programs[numbers.index(number)]
        if len(numbers) > 1:
            monitor.note(
                f"{self.name}: holds the programs {listing}; took {numbers[0]}, and --program N "
                "picks another"
            )
        return next(iter(self.programs), None)

    def video_spans(self, program: Program, monitor: Monitor) -> dict[int, int]:
        """The video's PID from each of these packets on. The null PID ends it."""
        (_, first), *later = program.versions.items()
        pid, stream_type = first.videos[0]
        spans, start = {0: pid}, 0
        if len(first.videos) > 1:
            count = len(first.videos)
            monitor.note(f"{self.name}: took the first of its program's {count} videos, PID {pid}")
        for at, version in later:
            if (pid, stream_type) in version.videos:
                continue
            # A table may come a little before or after the change that it announces.
            start += int(np.flatnonzero(self.pids[start:at] == pid).max(initial=-1)) + 1
            pid, new_type = version.videos[0]
            if new_type != stream_type:
                monitor.warn(
                    f"{self.name}: changes its codec at TS packet {at:,}; left out the rest"
                )
                return spans | {at: NULL_PID}
            is_new = self.pids[start:] == pid
            start += int(is_new.argmax()) if is_new.any() else len(is_new)
            spans[start] = pid
            monitor.note(f"{self.name}: its video moves to PID {pid}, and was followed there")
        return spans

    def write_program(self, program: Program, target: Path) -> None:
        """Copy the packets of one program, for FFmpeg."""
        pids = [0, *(pid for version in program.versions.values() for pid in version.pids)]
        with target.open("wb") as file:
            file.writelines(
                rows[np.isin(pids_of(rows), pids)].data for rows in read_rows(self.path)
            )


def read_multiplex(path: Path, name: str) -> Multiplex:
    """Of a file of bare 188-byte packets."""
    all_pids, tables, is_present = bytearray(), _Tables(), np.zeros(NULL_PID + 1, bool)
    for rows in read_rows(path):
        pids, before = pids_of(rows), len(all_pids) // 2
        is_usable = (rows[:, 1] & 0x80 == 0) & (rows[:, 3] & 0x10 > 0)
        for row in np.flatnonzero(is_usable & (pids == 0)).tolist():
            tables.add(0, rows[row].tobytes(), before + row)
        for row in np.flatnonzero(is_usable & np.isin(pids, list(tables.named_at))).tolist():
            tables.add(int(pids[row]), rows[row].tobytes(), before + row)
        all_pids += pids.tobytes()
        is_present[pids] = True
    programs = [
        program
        for program in tables.programs.values()
        if any(is_present[version.videos[0][0]] for version in program.versions.values())
    ]
    return Multiplex(path, name, np.frombuffer(all_pids, np.uint16), programs)


class _Tables:
    def __init__(self) -> None:
        self.named_at: dict[int, int] = {}
        """For the PID of each program's table, the packet that names it first."""
        self.programs: dict[int, Program] = {}
        self._open: dict[int, bytes] = {}

    def add(self, pid: int, packet: bytes, at: int) -> None:
        for section in self._sections(pid, packet):
            if section[0] == pid == 0:
                for entry in range(8, len(section) - 7, 4):
                    if any(section[entry : entry + 2]) and (named := _pid(section, entry + 2)):
                        self.named_at.setdefault(named, at)
            elif section[0] == 2 and at > self.named_at.get(pid, at):
                number, version = int.from_bytes(section[3:5]), _version(pid, section)
                versions = self.programs.setdefault(number, Program(number)).versions
                if version.videos and version != next(reversed(versions.values()), None):
                    versions[at] = version

    def _sections(self, pid: int, packet: bytes) -> Iterator[bytes]:
        """The intact ones in force that end in this packet."""
        payload = packet[5 + packet[4] if packet[3] & 0x20 else 4 :]
        before = self._open.pop(pid, b"")
        if packet[1] & 0x40 and payload:
            pieces = [before and before + payload[1 : 1 + payload[0]], payload[1 + payload[0] :]]
        else:
            pieces = [before and before + payload]
        for data in pieces:
            while len(data) >= (length := 3 + (int.from_bytes(data[1:3]) & 0xFFF)):
                section, data = data[:length], data[length:]
                # The check is zlib's with the bits of each byte reversed.
                is_intact = zlib.crc32(section.translate(_REVERSED)) == 0xFFFFFFFF
                if length >= 12 and is_intact and section[5] & 1:
                    yield section
        if data and data[0] != 0xFF:
            self._open[pid] = data


def _pid(section: bytes, at: int) -> int:
    return int.from_bytes(section[at : at + 2]) & NULL_PID


@lru_cache(maxsize=256)
def _version(table_pid: int, section: bytes) -> Version:
    streams, at = [], 12 + (int.from_bytes(section[10:12]) & 0xFFF)
    while at + 5 <= len(section) - 4:
        streams.append((_pid(section, at + 1), section[at]))
        at += 5 + (int.from_bytes(section[at + 3 : at + 5]) & 0xFFF)
    types = (*_OTHER_VIDEO, *(codec.stream_type for codec in nal_codecs()))
    videos = tuple(stream for stream in streams if stream[1] in types)
    return Version((table_pid, _pid(section, 8), *(pid for pid, _ in streams)), videos)
