"""Finding the packets of a transport stream, in a file or in datagrams.

They may start anywhere, and come with a time of 4 bytes before each or with 16 parity bytes after.
"""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

TS_BYTES, SYNC = 188, b"\x47"
NULL_PID = 0x1FFF
_LEADS = {188: 0, 192: 4, 204: 0}  # For each step between packets, the bytes before the sync byte.
_SURE = 5
_CHUNK_BYTES = TS_BYTES * 8192

Rows = NDArray[np.uint8]
"""A packet in each row."""


class Grid(NamedTuple):
    start: int
    """The offset of a sync byte."""
    step: int


def find_grid(data: bytes, start: int = 0, least: int = _SURE) -> Grid | None:
    """The first place from `start` on where at least so many packets follow each other."""

    def fits(at: int, step: int) -> bool:
        end = at + least * step
        controls = data[at + 3 : end : step]
        return data[at:end:step] == SYNC * least and sum(b & 0x30 > 0 for b in controls) == least

    def pids(at: int, step: int) -> int:
        return len({(data[p + 1] & 0x1F, data[p + 2]) for p in range(at, at + least * step, step)})

    at = start - 1
    while 0 <= (at := data.find(SYNC, at + 1)) < len(data) - (least - 1) * TS_BYTES:
        if step := next((step for step in _LEADS if fits(at, step)), None):
            # A byte of a time or of a PID can look like the sync byte in every packet.
            rivals = (p for p in range(at, at + step) if fits(p, step))
            return Grid(min(rivals, key=partial(pids, step=step)), step)
    return None


def whole_step(data: bytes) -> int | None:
    """The step between the packets, if `data` consists of whole ones."""
    for step, lead in _LEADS.items():
        if data and not len(data) % step and not data[lead::step].strip(SYNC):
            return step
    return None


def step_in(datagram: bytes) -> int | None:
    """The step between the packets that fill the datagram, which may cut through two of them."""
    if step := whole_step(datagram):
        return step
    for step, lead in _LEADS.items():
        at = _phase(datagram, step)
        if at is not None and len(datagram[at::step]) >= 2 + (at != lead):
            return step
    return None


def _phase(data: bytes, step: int) -> int | None:
    at = -1
    while (at := data.find(SYNC, at + 1, step)) >= 0:
        if not data[at::step].strip(SYNC) and all(b & 0x30 for b in data[at + 3 :: step]):
            return at
    return None


class Joined(NamedTuple):
    packets: bytes
    """Of 188 bytes each."""
    rest: bytes
    """The start of the next one."""
    dropped: int
    """How many bytes belonged to no whole packet."""


def join(rest: bytes, datagram: bytes, step: int) -> Joined:
    """The packets that are whole once `datagram` follows the `rest` of the one before."""
    data, lead, dropped = rest + datagram, _LEADS[step], 0
    if data[lead::step].strip(SYNC):
        if (at := _phase(datagram, step)) is None:
            return Joined(b"", b"", len(data))
        cut = max(at - lead, 0)
        data, dropped = bytes(max(lead - at, 0)) + datagram[cut:], len(rest) + cut
    end = len(data) - len(data) % step
    if step == TS_BYTES:
        return Joined(data[:end], data[end:], dropped)
    packets = b"".join(data[at : at + TS_BYTES] for at in range(lead, end, step))
    return Joined(packets, data[end:], dropped)


def read_rows(path: Path) -> Iterator[Rows]:
    """A file of bare 188-byte packets, piece by piece."""
    with path.open("rb") as file:
        for chunk in iter(partial(file.read, _CHUNK_BYTES), b""):
            whole = len(chunk) - len(chunk) % TS_BYTES
            yield np.frombuffer(chunk, np.uint8, whole).reshape(-1, TS_BYTES)


def is_plain(path: Path) -> bool:
    """Whether the file consists of 188-byte packets from its first byte on."""
    return all((rows[:, 0] == SYNC[0]).all() for rows in read_rows(path))


def pids_of(rows: Rows) -> NDArray[np.uint16]:
    return ((rows[:, 1].astype(np.uint16) << 8 | rows[:, 2]) & NULL_PID).astype(np.uint16)


def regrid(path: Path, target: Path) -> int:
    """Copy the whole packets as bare ones, and count the bytes that belong to none."""
    data, grid, step, is_last = b"", None, TS_BYTES, False
    with path.open("rb") as file, target.open("wb") as out:
        while not is_last:
            chunk = file.read(_CHUNK_BYTES)
            data, is_last = data + chunk, not chunk
            # What is nearer to the end than this waits for the next chunk.
            end = len(data) - (0 if is_last else (_SURE + 2) * max(_LEADS))
            at = 0
            while (grid := grid or _next_grid(data, at, is_last)) and grid.start < end:
                at, step = grid
                values = np.frombuffer(data, np.uint8)[at:]
                is_sync = values[: end - at : step] == SYNC[0]
                count = len(is_sync) if is_sync.all() else int(is_sync.argmin())
                last, at = at + (count - 1) * step, at + count * step
                grid = Grid(at, step)
                if data[at : at + 1] != SYNC:
                    grid, at = _next_grid(data, last + 1, is_last), last + 1
                    count -= (grid.start if grid else len(data)) < last + TS_BYTES
                out.writelines(values[p : p + TS_BYTES].data for p in range(0, count * step, step))
            kept = grid.start if grid else max(end, at, 0)
            data, grid = data[kept:], grid and Grid(0, grid.step)
        return max(file.tell() - out.tell() // TS_BYTES * step, 0)


def _next_grid(data: bytes, start: int, is_last: bool) -> Grid | None:
    return find_grid(data, start) or (find_grid(data, start, 2) if is_last else None)
