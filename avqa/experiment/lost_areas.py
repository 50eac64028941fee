"""Finding the parts of the frames that lost packets carried."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from avqa.align.stamps import MARGINS
from avqa.bitstream.index import Table
from avqa.bitstream.syntax import Grid
from avqa.conceal.holes import BLOCK
from avqa.experiment.transmission import Transmission
from avqa.network.groups import GroupPackets
from avqa.network.packets import Mask
from avqa.results.lost_areas import RUN, Layer, LostAreas
from avqa.video.geometry import even


def lost_areas(sent: Transmission, lost: Mask) -> LostAreas:
    """A slice that lost any byte counts as lost."""
    packets, stream = sent.packets, sent.stream
    shown, coded = sent.source.format, sent.coded_format
    margin = coded.width - even(shown.width) if sent.stamp in MARGINS else 0
    is_upright = not stream.display_matrix and (
        (even(coded.width) - margin, even(coded.height)) == (even(shown.width), even(shown.height))
    )
    grid = stream.geometry.grid if stream.geometry and is_upright else None

    def of_masks(masks: Iterator[tuple[int, NDArray[np.bool_]]], columns: int) -> Layer:
        runs = np.concatenate([np.empty(0, RUN), *(_runs(*each) for each in masks)])
        return Layer(runs[runs["frame"] < sent.count], grid and Grid(BLOCK, columns, (0, 0)))

    if isinstance(packets, GroupPackets):
        groups = packets.lost_groups(lost)[sent.first_frame :]
        hit = ((n, groups[n][packets.groups]) for n in np.flatnonzero(groups.any(axis=1)).tolist())
        layers = [of_masks(hit, packets.groups.shape[1])]
    else:
        is_progressive = (stream.pictures["structure"] == b"frame").all()
        layers = [Layer(_lost_slices(sent, lost), grid if is_progressive else None)]
    if pattern := sent.pattern:
        erased = ((n, pattern.of_frame(n)) for n in sorted(pattern.damaged_frames))
        layers.append(of_masks(erased, pattern.of_frame(0).shape[1]))
    return LostAreas(layers, sent.count)


def _lost_slices(sent: Transmission, lost: Mask) -> Table:
    stream = sent.stream
    slices = stream.units[stream.is_slice][sent.packets.lost_slices(lost)]
    pictures = stream.pictures[slices["picture"]]
    runs = np.empty(len(slices), RUN)
    runs["frame"], runs["of"] = pictures["frame"] - sent.first_frame, pictures["blocks"]
    runs["first"], runs["blocks"] = slices["first_block"], slices["blocks"]
    runs = runs[(runs["frame"] >= 0) & (runs["frame"] < sent.count)]
    return runs[np.argsort(runs["frame"], kind="stable")]


def _runs(frame: int, mask: NDArray[np.bool_]) -> Table:
    edges = np.flatnonzero(np.diff(mask.ravel(), prepend=False, append=False))
    runs = np.empty(len(edges) // 2, RUN)
    runs["frame"], runs["of"] = frame, mask.size
    runs["first"], runs["blocks"] = edges[::2], edges[1::2] - edges[::2]
    return runs
