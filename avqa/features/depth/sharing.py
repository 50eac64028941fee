"""Carrying the motion of the texture's I frames in the depth stream, as SEI.

The message is unregistered user data: our UUID, the format's version, and then for each macroblock
in raster order a flag that is 1 if its vector equals the last one sent. Otherwise a flag follows
that is 1 for four cells, and each vector's difference from the last: down, then across, in quarter
pixels, as signed Exp-Golomb codes.
"""

from collections.abc import Iterable, Iterator
from pathlib import Path
from uuid import UUID

import numpy as np

from avqa.bitstream.bits import BitReader, BitWriter
from avqa.bitstream.index import Stream
from avqa.codec.analysis import Analysed
from avqa.conceal.search import Shifts
from avqa.features.depth.motion import cheap_shifts, true_shifts

_HEAD = UUID("7b1c5d52-9e43-4a6f-b8d7-61767161d3f7").bytes + b"\1"
_START, _USER_DATA = b"\0\0\0\1\x06", 5
SEI = 6
_BUDGET = 0.035
"""The most that a message may take of its GOP's texture bytes, if any price brings it there."""


def messages(
    texture: Stream, pictures: Iterable[Analysed], block: int
) -> Iterator[tuple[int, bytes]]:
    """The frame and the NAL unit for each I frame but the first."""
    gops = np.cumsum(texture.pictures["is_key"])
    sizes = np.bincount(gops[texture.units["picture"]], texture.units["size"])
    for each in pictures:
        if texture.pictures["is_key"][each.index] and each.before:
            pair = each.picture, each.before[0]
            seeds, usual = true_shifts(*pair), 0.85 * 2 ** ((each.qp.mean() - 12) / 3)
            budget = _BUDGET * sizes[gops[each.index] - 1]  # The last GOP may be cut short.
            for price in usual * 2.0 ** np.arange(8):
                unit = pack(cheap_shifts(*pair, seeds, price, may_split=block == 8))
                if len(unit) <= budget:
                    break
            yield each.picture.frame, unit


def pack(shifts: Shifts) -> bytes:
    bits, last = BitWriter().u(8 * len(_HEAD), int.from_bytes(_HEAD)), [0, 0]
    rows = len(shifts)
    for cells in shifts.reshape(rows // 2, 2, -1, 2, 2).swapaxes(1, 2).reshape(-1, 4, 2).tolist():
        sent = cells[:1] if cells.count(cells[0]) == 4 else cells
        if sent == [last]:
            bits.u(1, 1)
            continue
        bits.u(2, len(sent) == 4)
        for vector in sent:
            for step in (vector[0] - last[0], vector[1] - last[1]):
                bits.ue(2 * abs(step) - (step > 0))
            last = vector
    full, rest = divmod(len(bits.align()) // 8, 255)
    message = BitWriter().u(8, _USER_DATA).add(BitWriter().u(8, 255), full).u(8, rest)
    return _START + message.add(bits).align().escaped()


def unpack(unit: bytes, rows: int, columns: int) -> Shifts | None:
    """From an SEI unit without its start code, for so many macroblocks. None if it is another's."""
    bits = BitReader(unit[1:])
    if bits.u(8) != _USER_DATA:
        return None
    while bits.u(8) == 255:
        pass
    if bits.left < 8 * len(_HEAD) or bits.u(8 * len(_HEAD)) != int.from_bytes(_HEAD):
        return None
    blocks, last = np.empty((rows * columns, 4, 2), np.int32), (0, 0)
    for cells in blocks:
        count = 0 if bits.flag() else 4 if bits.flag() else 1
        cells[:] = last
        for index in range(count):
            cells[index:] = last = last[0] + bits.se(), last[1] + bits.se()
    return blocks.reshape(rows, columns, 2, 2, 2).swapaxes(1, 2).reshape(2 * rows, 2 * columns, 2)


def write_with(path: Path, depth: Stream, units: Iterable[tuple[int, bytes]]) -> int:
    """Write `depth` with each unit before its frame's first slice. Gives the bytes added."""
    slices, added = depth.units[depth.is_slice], 0
    starts = slices["start"][np.diff(slices["picture"], prepend=-1) != 0]
    with depth.path.open("rb") as source, path.open("wb") as target:
        for frame, unit in units:
            target.write(source.read(starts[frame] - source.tell()))
            added += target.write(unit)
        target.writelines(iter(lambda: source.read(1 << 20), b""))
    return added
