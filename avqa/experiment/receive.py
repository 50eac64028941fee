"""The receiver: decode, align and repair what is left of the packets."""

from array import array
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from avqa.align import repair, stamps, timestamps
from avqa.align.content import match_content
from avqa.align.repair import UNPLACED, Placed, Repair, numbered
from avqa.bitstream.index import AccessUnit
from avqa.codec.decode import Decoder
from avqa.experiment.archive import Archive
from avqa.experiment.concealment import loop_for
from avqa.experiment.send import Transmission
from avqa.experiment.shortcuts import HeadStart, decode_until_clean
from avqa.network.packets import Mask
from avqa.settings.groups import Settings
from avqa.support.files import scratch_folder
from avqa.support.monitor import Monitor
from avqa.video.convert import as_format
from avqa.video.frame import Frame, Video
from avqa.video.geometry import crop
from avqa.video.orientation import upright

if TYPE_CHECKING:
    from avqa.codec.inloop import Loop

_MOST_REORDERING = 32


@dataclass(frozen=True)
class Reception:
    repaired: Repair
    loop: "Loop | None"
    _audit: "array[int]"

    @property
    def truth(self) -> repair.Numbers:
        """The numbers that the packets gave the pictures which `repaired` has taken in."""
        return np.array(self._audit, np.int64)


def receive(
    sent: Transmission,
    lost: Mask,
    settings: Settings,
    monitor: Monitor,
    archive: Archive | None = None,
    start: HeadStart | None = None,
) -> Reception:
    """An `archive` saves decoding after the last damage, and a head `start` before the first."""
    loop, audit = loop_for(sent, lost, settings), array("q")
    received = decode(sent, lost, settings, monitor, loop)
    if archive and (damaged := skippable(sent, lost, settings, archive)) is not None:
        frames = _with_shortcuts(sent, lost, damaged, settings, archive, start, loop)
        received = replace(received, frames=lambda: frames)
    pictures = _align(received, sent, settings, audit, archive)
    fill = settings.fill or "previous"
    return Reception(Repair(pictures, sent.count, fill, received.format), loop, audit)


def decode(
    sent: Transmission,
    lost: Mask | None,
    settings: Settings,
    monitor: Monitor,
    loop: "Loop | None" = None,
) -> Video:
    """The pictures in the source's format, with a margin if they have one, timed as the source."""

    def frames() -> Iterator[Frame]:
        units = sent.stream.access_units() if lost is None else _arrived(sent, lost, loop)
        return _decoded(sent, units, settings, monitor, loop).frames()

    nothing = _decoded(sent, iter(()), settings, monitor, None)
    return Video(nothing.name, nothing.format, frames)


def _arrived(
    sent: Transmission, lost: Mask, loop: "Loop | None", first: int = 0
) -> Iterator[AccessUnit]:
    """Our methods get no remains of a slice, since none can tell how far they decode rightly."""
    return (sent.packets.whole_units if loop else sent.packets.deliver)(lost, first)


def _decoded(
    sent: Transmission,
    units: Iterator[AccessUnit],
    settings: Settings,
    monitor: Monitor,
    decoder: "Decoder | Loop | None",
) -> Video:
    stream, source, coded = sent.stream, sent.source.format, sent.coded_format

    def frames() -> Iterator[Frame]:
        fps, chosen = float(coded.fps), decoder or Decoder(stream.codec)
        if isinstance(chosen, Decoder):
            pictures = chosen.frames(units, stream.name, coded, monitor, resizing=settings.resizing)
        else:
            pictures = chosen.frames(units, stream, coded)
        for frame in pictures:
            number = timestamps.number_at(frame, fps)
            if number is None:
                yield frame
            elif 0 <= (number := number - sent.first_frame) < sent.count:
                yield Frame(frame.planes, number / fps)
            elif number > sent.count + _MOST_REORDERING:
                return

    video = upright(Video(stream.name, coded, frames), stream.display_matrix, Monitor())
    return as_format(video, stamps.stamped_format(sent.stamp, source) if sent.stamp else source)


def skippable(
    sent: Transmission, lost: Mask, settings: Settings, archive: Archive
) -> NDArray[np.bool_] | None:
    """The damaged pictures, if the decoding of the others is sure to be as without loss."""
    if sent.pattern:
        return None
    has_closed_gops = not (settings.stream or settings.encoder_params)
    # Content alignment reads the pictures twice.
    if has_closed_gops and archive.summary.has_every_frame and settings.align != "content":
        return sent.packets.damaged_pictures(lost)
    return None


def _with_shortcuts(
    sent: Transmission,
    lost: Mask,
    damaged: NDArray[np.bool_],
    settings: Settings,
    archive: Archive,
    start: HeadStart | None,
    loop: "Loop | None",
) -> Iterator[Frame]:
    if not damaged.any():
        return map(archive.decoded, range(sent.count))
    start, fps = start or HeadStart(sent.stream), float(sent.coded_format.fps)

    def numbered_frames(units: Iterator[AccessUnit]) -> Iterator[tuple[int, Frame]]:
        for frame in _decoded(sent, units, settings, Monitor(), loop or start.decoder).frames():
            number = timestamps.number_at(frame, fps)
            yield UNPLACED if number is None else number, frame

    units = _arrived(sent, lost, loop, start.pictures)
    return decode_until_clean(sent.stream, damaged, start, units, numbered_frames, archive.decoded)


def _align(
    received: Video,
    sent: Transmission,
    settings: Settings,
    truth: "array[int]",
    archive: Archive | None,
) -> Iterator[Placed]:
    """Number the pictures as the settings say, and add their packets' numbers to `truth`."""
    format, fps = received.format, float(received.format.fps)

    def audited() -> Iterator[Frame]:
        for frame in received.frames():
            number = timestamps.number_at(frame, fps)
            truth.append(UNPLACED if number is None else number)
            yield frame

    if settings.align == "stamp" and sent.stamp:
        plain = archive.is_plain if archive else None
        return stamps.read_stamps(
            audited(), format, sent.stamp, sent.count, may_repeat=False, plain=plain
        )
    if settings.align == "content":
        with scratch_folder() as scratch:
            pictures = (crop(frame, sent.source.format) for frame in received.frames())
            match = match_content(sent.source.frames(), pictures, format.bits, scratch)
        return numbered(audited(), match.numbers)
    if settings.align == "order":
        return timestamps.by_order(audited())
    return timestamps.by_timestamp(audited(), fps)
