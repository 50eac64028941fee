"""How each macroblock of an H.264 stream was predicted, by FFmpeg's side data and by the pixels."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import av
import numpy as np
from av.sidedata.encparams import VideoEncParams
from av.sidedata.sidedata import SideDataContainer
from numpy.typing import NDArray

from avqa.bitstream.annexb import nal_units
from avqa.bitstream.h264_parameters import read_pps
from avqa.bitstream.index import Stream, Table
from avqa.codec.decode import Decoder
from avqa.codec.references import References, by_cell, exported_vectors
from avqa.codec.registry import all_codecs, codec_named
from avqa.conceal.holes import BLOCK, CELL
from avqa.conceal.picture import Coding, Picture, Vectors
from avqa.conceal.prediction import Prediction, explain
from avqa.errors import AvqaError
from avqa.video.pyav import layout_of, writable_planes


@dataclass(frozen=True)
class Analysed:
    """Luma only, uncropped."""

    index: int
    """Its place in decoding order."""
    picture: Picture
    before: tuple[Picture, ...]
    after: tuple[Picture, ...]
    exported: Table | None
    qp: NDArray[Any]
    """By macroblock."""
    previous: Picture | None = None
    """The one that is shown before it."""

    @cached_property
    def vectors(self) -> Vectors:
        """By cell, in pixels, to an earlier and to a later picture. NaN where there is none."""
        shape = self.qp.shape[0] * BLOCK // CELL, self.qp.shape[1] * BLOCK // CELL
        if self.exported is None:
            return np.full((2, *shape, 2), np.nan)
        return by_cell(self.exported, shape)

    @property
    def partitions(self) -> NDArray[np.int64]:
        """By macroblock: 1, 2 or 4, and 0 if intra. FFmpeg exports none smaller than 8x8."""
        counts = np.zeros(self.qp.shape, np.int64)
        if (table := self.exported) is not None:
            areas = table["w"].astype(np.int64) * table["h"]
            counts[table["dst_y"] // BLOCK, table["dst_x"] // BLOCK] = BLOCK**2 // areas
        return counts

    @cached_property
    def prediction(self) -> Prediction:
        return explain(self.picture, self.before, self.after, self.vectors)


def check_analysable(stream: Stream, purpose: str) -> None:
    if not (codec := codec_named(stream.codec)).exports_vectors:
        able = " or ".join(each.title for each in all_codecs() if each.exports_vectors)
        raise AvqaError(
            f"{stream.name}: {purpose} needs {able}, as FFmpeg exports no {codec.title} vectors"
        )
    if (stream.pictures["structure"] != b"frame").any():
        raise AvqaError(f"{stream.name}: {purpose} needs progressive coding, without fields")


def constrains_intra(stream: Stream) -> bool:
    """Whether, by its first parameter set, intra blocks are predicted from intra blocks alone."""
    sets = (unit for unit in nal_units(next(stream.access_units()).data) if unit[0] & 0x1F == 8)
    return any(read_pps(unit)[1].constrains_intra for unit in sets)


def analysed(stream: Stream) -> Iterator[Analysed]:
    """The pictures that decode, in decoding order."""
    rows, references = stream.pictures, References()
    decoded, waiting, latest = (
        Decoder(stream.codec, exports=True).pictures(stream.access_units()),
        {},
        -1,
    )
    shapes = set()
    shown: Picture | None = None
    for index, frame in enumerate(rows["frame"].tolist()):
        while latest < frame and (found := next(decoded, None)) is not None:
            if found.pts is not None:
                waiting[latest := found.pts] = *extracted(found, found.pts), shown
                shown = waiting[latest][0]
        if frame not in waiting:
            continue
        picture, exported, qp, previous = waiting.pop(frame)
        shapes.add((qp.shape, picture.bits))
        if len(shapes) > 1:
            raise AvqaError(f"{stream.name}: its size or depth changes at frame {frame}")
        yield Analysed(index, picture, *references.around(frame), exported, qp, previous)
        if rows["is_reference"][index]:
            references.add(picture)


def extracted(decoded: av.VideoFrame, frame: int) -> tuple[Picture, Table | None, NDArray[Any]]:
    """A copy of the luma, the vectors and the QPs, from a decoder that `exports`."""
    luma, bits = writable_planes(decoded)[0].copy(), layout_of(decoded.format.name)[1]
    shape = len(luma) // BLOCK, luma.shape[1] // BLOCK
    params = SideDataContainer(decoded).get("VIDEO_ENC_PARAMS")  # type: ignore[call-arg]
    assert isinstance(params, VideoEncParams)
    # Each block is its place, its size, and then its QP less the picture's. `qp_map` is slow.
    offset, size = params.blocks_offset + 16, params.block_size
    content = memoryview(params)  # type: ignore[arg-type]
    deltas = np.ndarray(shape, np.int32, content, offset, (size * shape[1], size))
    picture = Picture((luma,), bits, frame, np.zeros(shape, bool), Coding())
    return picture, exported_vectors(decoded), deltas + params.qp - 6 * (bits - 8)
