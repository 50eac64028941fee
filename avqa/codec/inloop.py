"""Concealing inside the decoder's loop.

A decoded frame's planes are FFmpeg's reference picture. So we take each picture as soon as it is
decoded, write into it, and do the reordering ourselves.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace

import av
import numpy as np
from numpy.typing import NDArray

from avqa.bitstream.index import AccessUnit, Stream
from avqa.bitstream.mend.pictures import CodedPicture, coded_pictures
from avqa.bitstream.syntax import Geometry
from avqa.codec.decode import Decoder
from avqa.codec.hole_finder import HoleFinder
from avqa.codec.references import References, by_block, padded
from avqa.codec.registry import codec_named
from avqa.codec.reordering import DisplayOrder
from avqa.conceal.holes import BLOCK, Flags, finer
from avqa.conceal.methods import Concealer
from avqa.conceal.picture import Picture, Planes
from avqa.errors import AvqaError
from avqa.support.monitor import Monitor, plural
from avqa.video.frame import Frame, VideoFormat
from avqa.video.geometry import crop
from avqa.video.pyav import writable_planes

Erasures = Callable[[int], Flags | None]
"""For a frame, the macroblocks to erase. Blocks beyond their edges follow the nearest."""


@dataclass
class Tally:
    """What one pass over a stream has met so far."""

    shares: dict[int, float] = field(default_factory=dict)
    """By frame, how much of its picture was concealed, if any."""
    repeats: list[int] = field(default_factory=list)
    """The wholly lost frames that came out as copies of the frame before."""
    unconcealed: int = 0
    without_references: int = 0


@dataclass
class Loop:
    """A decoder of damaged streams, with a concealment method of ours."""

    concealer: Concealer
    trusts_units: bool
    """Whether each access unit's `lost_blocks` are all that its picture lacks."""
    erasures: Erasures | None = None
    columns: int | None = None
    """The macroblocks across that count in the tally, where a stamp's margin follows them."""
    tally: Tally = field(default_factory=Tally)

    def frames(
        self, units: Iterable[AccessUnit], stream: Stream, format: VideoFormat
    ) -> Iterator[Frame]:
        """As `Decoder.frames`, in display order, and with the wholly lost pictures too."""
        self.check(stream)
        self.tally = Tally()
        self.concealer.substituted.clear()
        self.concealer.stopwatch.seconds = 0
        previous = None
        for number, planes in DisplayOrder[Planes]().of_all(self._pictures(units, stream, format)):
            frame = Frame(planes, number / float(format.fps))
            if previous and self.tally.shares.get(number) == 1 and frame.same_picture(previous):
                self.tally.repeats.append(number)
            yield (previous := frame)

    def report(self, name: str, monitor: Monitor) -> None:
        """Say where the method was not the one to conceal."""
        monitor.repeat(self.concealer.notes(), ())
        if count := self.tally.unconcealed:
            monitor.warn(
                f"{name}: FFmpeg gave no output for {plural(count, 'damaged picture')}, which "
                f"--conceal {self.concealer.name} therefore never saw"
            )
        if count := self.tally.without_references:
            monitor.warn(
                f"{name}: FFmpeg, not --conceal {self.concealer.name}, made up the absent "
                f"references of {plural(count, 'picture')}"
            )

    def _pictures(
        self, units: Iterable[AccessUnit], stream: Stream, format: VideoFormat
    ) -> Iterator[tuple[int, Planes | None]]:
        decoder, references = Decoder(stream.codec, in_loop=True), References()
        holes = None if self.trusts_units else HoleFinder(stream.codec)
        for coded in coded_pictures(units, codec_named(stream.codec).mender()):
            self._check_picture(coded, stream, format)
            absent = holes.lost(coded) if holes else _absent(coded)
            self.tally.without_references += coded.lacks_references and not coded.header.is_key
            if (decoded := decoder.picture(coded.data(absent))) is None:
                self.tally.unconcealed += bool(absent.any())
                yield coded.unit.frame, None
                continue
            picture = self._mend(decoded, coded, absent, references, len(format.shapes))
            del decoded  # Which buffer comes next must depend on the stream alone.
            if coded.header.is_reference:
                references.add(picture)
            yield picture.frame, _cropped(picture.planes, coded.layout.origin, format)

    def check(self, stream: Stream) -> None:
        """Refuse what the index shows to be impossible. `frames` finds the rest as it goes."""
        if np.isin(stream.pictures["structure"], (b"top", b"bottom")).any():
            raise self._refusal(stream, "field pictures, as FFmpeg gives no access to one field")

    def _check_picture(self, coded: CodedPicture, stream: Stream, format: VideoFormat) -> None:
        has = replace(coded.header.geometry, fps=None)
        chroma = format.chroma.replace("rgb", "444")
        if has != Geometry(format.width, format.height, chroma, format.bits, None):
            change = f"a change of size or pixel format, as at frame {coded.unit.frame}"
            raise self._refusal(stream, change)
        if coded.has_film_grain:
            raise self._refusal(stream, "film grain, as FFmpeg then gives a copy of the reference")

    def _refusal(self, stream: Stream, obstacle: str) -> AvqaError:
        return AvqaError(
            f"{stream.name}: --conceal {self.concealer.name} cannot work with {obstacle}; "
            "--conceal ffmpeg can"
        )

    def _mend(
        self,
        decoded: av.VideoFrame,
        coded: CodedPicture,
        absent: NDArray[np.bool_],
        references: References,
        plane_count: int,
    ) -> Picture:
        """Conceal in the decoder's picture, and give a copy of the result."""
        targets, frame = writable_planes(decoded)[:plane_count], coded.unit.frame
        planes, bits = padded(targets), coded.header.geometry.bits
        lost = self._lost(coded, absent, planes[0].shape)
        coding = references.coding(
            decoded, frame, is_intra=coded.is_intra and not coded.is_stand_in
        )
        if lost.any():
            for plane in planes:
                by_block(plane, lost)[lost] = 1 << bits - 1
            damage = references.damage(Picture(planes, bits, frame, lost, coding))
            self.concealer(damage)
            for plane, concealed, target in zip(planes, damage.planes, targets, strict=True):
                by_block(plane, lost)[lost] = by_block(concealed, lost)[lost]
                target[:] = plane[: len(target), : target.shape[1]]
            planes = padded(targets) if planes[0].shape != targets[0].shape else planes
            self.tally.shares[frame] = float(lost[:, : self.columns].mean())
        for plane in planes:
            plane.flags.writeable = False
        return Picture(planes, bits, frame, lost, coding)

    def _lost(
        self, coded: CodedPicture, absent: NDArray[np.bool_], shape: tuple[int, ...]
    ) -> Flags:
        """By blocks of 16x16."""
        layout, (rows, columns) = coded.layout, (side // BLOCK for side in shape)
        raster = np.empty_like(absent)
        raster[layout.addresses] = absent
        lost = finer(raster.reshape(layout.rows, -1), layout.side // BLOCK)[:rows, :columns].copy()
        if self.erasures and (erased := self.erasures(coded.unit.frame)) is not None:
            down, across = (
                (np.arange(count) - start // BLOCK).clip(0, most - 1)
                for count, start, most in zip(lost.shape, layout.origin, erased.shape, strict=True)
            )
            lost |= erased[down][:, across]
        lost.flags.writeable = False
        return lost


def _absent(coded: CodedPicture) -> NDArray[np.bool_]:
    absent = np.full(len(coded.layout.addresses), coded.is_stand_in)
    for blocks in coded.unit.lost_blocks:
        absent[blocks.start : blocks.stop] = True
    return absent


def _cropped(planes: Planes, origin: tuple[int, int], format: VideoFormat) -> Planes:
    height, width = planes[0].shape
    shown = tuple(
        plane[origin[0] * len(plane) // height :, origin[1] * plane.shape[1] // width :]
        for plane in planes
    )
    return crop(Frame(shown), format).planes
