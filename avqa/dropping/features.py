"""The features of Chang (2014) (sections 2.2.1 and 3.3.1) and some of ours, for any packets."""

import tempfile
import weakref
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from avqa.bitstream.index import Stream, Table, nal_bytes
from avqa.codec.analysis import Analysed
from avqa.dropping.macroblocks import AVERAGED, MODES, QUANTITIES, SPREAD, MacroblockMeter
from avqa.dropping.places import by_place

Features = dict[str, NDArray[np.float64]]
"""By name, a value for each packet."""

FROM_PIXELS = frozenset(
    (
        *(f"{kind}RSENGY" for kind in ("Mean", "Max", "Var")),
        *(f"Num{mode}MB" for mode in ("Inter", "Direct", "Skip")),
        *(*AVERAGED, "Change", "EdgeSum", "EdgeNorm"),
    )
)
"""All the others can be parsed from the stream."""
_MOMENTS = np.dtype((float, (4, len(QUANTITIES))))
_LATER = ("IsReference", "Reach")  # Scripts may count on the order of the columns before these.


class Survey:
    """On disk, for each NAL unit and quantity: the count of its macroblocks, their sum, that of
    their squares, and their greatest value."""

    def __init__(self, stream: Stream, pictures: Iterable[Analysed], fps: float) -> None:
        self.stream, self.shape, self.seen = stream, (1, 1), 0
        self._file, self._places = tempfile.TemporaryFile(), by_place(stream, fps)  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        edges, meter = (
            np.append(stream.pictures["first_unit"], len(stream.units)),
            MacroblockMeter(),
        )
        for picture in pictures:
            self.shape, self.seen = picture.qp.shape, self.seen + 1
            values = meter.measure(
                picture,
                *(int(self._places[name][picture.index]) for name in ("Reach", "GopFrames")),
            )
            units = stream.units[slice(*edges[picture.index : picture.index + 2])]
            moments, has_blocks = np.zeros(len(units), _MOMENTS), units["blocks"] > 0
            starts, known = units["first_block"][has_blocks], np.where(np.isnan(values), 0, values)
            for kind, part in enumerate((~np.isnan(values), known, np.square(known))):
                moments[has_blocks, kind] = np.add.reduceat(part, starts, axis=1, dtype=float).T
            moments[has_blocks, 3] = np.fmax.reduceat(values, starts, axis=1).T
            self._file.seek(edges[picture.index] * _MOMENTS.itemsize)
            self._file.write(moments.tobytes())

    def _moments(self, units: slice) -> NDArray[np.float64]:
        moments = np.zeros(units.stop - units.start, _MOMENTS)
        self._file.seek(units.start * _MOMENTS.itemsize)
        self._file.readinto(moments.data)
        moments[:, 3][moments[:, 0] == 0] = -np.inf
        return moments

    def features(self, packets: Table) -> Features:
        """For rows that lie near each other. A slice counts whole in each that has a part of it."""
        stream, (rows, columns) = self.stream, self.shape
        start = min(int(packets["first_unit"].min()), len(stream.units) - 1)
        stop = max(packets["first_unit"].max(), packets["last_unit"].max()) + 1
        units = slice(start, min(int(stop), len(stream.units)))
        first, last = packets["first_unit"] - start, packets["last_unit"] - start

        def over(operation: np.ufunc, values: NDArray[Any]) -> NDArray[np.float64]:
            """Each packet's units. 0 for a packet without any."""
            padded = np.concatenate((values, values[-1:]), dtype=float)
            found = operation.reduceat(padded, np.column_stack((first, last + 1)).ravel().clip(0))[
                ::2
            ]
            found[last < first] = 0
            return found

        moments, is_slice = self._moments(units), stream.is_slice[units]
        count, total, squares = over(np.add, moments[:, :3]).transpose(1, 2, 0)
        greatest = np.nan_to_num(over(np.maximum, moments[:, 3]).T, neginf=0)
        means = total / np.maximum(count, 1)
        variances = (squares / np.maximum(count, 1) - np.square(means)).round(9).clip(min=0)
        mean, sums = (dict(zip(QUANTITIES, each, strict=True)) for each in (means, total))
        bits = 8.0 * nal_bytes(stream.units[units]) * is_slice
        blocks = count[QUANTITIES.index("Height")]
        slices, size, square = (over(np.add, x) for x in (bits > 0, bits, bits**2))
        usual, owners = size / np.maximum(slices, 1), stream.units["picture"][units]
        places = {k: over(np.maximum, v[owners] * is_slice) for k, v in self._places.items()}
        later = {name: places.pop(name) for name in _LATER}
        found = places | {
            "DevFromCenter": np.abs(mean["Height"] - rows // 2),
            "NAL_num": slices,
            "NAL_size": size,
            "MeanSliceSize": usual,
            "MaxSliceSize": over(np.maximum, bits),
            "VarSliceSize": (square / np.maximum(slices, 1) - usual**2).round(3).clip(min=0),
            "MotM": np.hypot(mean["MotX"], mean["MotY"]),
        }
        for index, name in enumerate(SPREAD):
            found[f"Mean{name}"], found[f"Max{name}"] = means[index], greatest[index]
            found[f"Var{name}"] = variances[index]
        found |= {f"Num{mode}MB": sums[mode] for mode in MODES}
        found |= {"Area": blocks / (rows * columns), "IntraShare": mean["Intra"]}
        found |= {name: mean[name] for name in AVERAGED}
        return (
            found
            | later
            | {
                "ReachPercent": 100 * later["Reach"] / places["GopFrames"].clip(min=1),
                "IsWhole": 1.0 * (blocks >= rows * columns),
                "BlockBits": size / blocks.clip(min=1),
                "Motion": mean["Motion"],
                "Change": 100 * sums["Change"] / (rows * columns),
                "EdgeSum": 1e4 * sums["Edges"] / (rows * columns),
                "EdgeNorm": 1e3 * np.sqrt(squares[QUANTITIES.index("Edges")] / (rows * columns)),
            }
        )
