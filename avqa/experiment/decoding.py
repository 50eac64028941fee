"""How what arrives of a stream becomes pictures. shortcuts.py has quicker ways than the whole."""

from collections.abc import Callable, Container, Iterator
from dataclasses import replace
from functools import partial
from itertools import takewhile
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from avqa.align import stamps, timestamps
from avqa.bitstream.index import AccessUnit
from avqa.codec.decode import Decoder
from avqa.codec.registry import codec_named
from avqa.experiment.concealment import loop_for
from avqa.experiment.deliver import Delivery
from avqa.experiment.transmission import Transmission
from avqa.network.packets import Mask
from avqa.settings.groups import ConcealmentSettings
from avqa.support.monitor import Monitor
from avqa.video.convert import as_format
from avqa.video.frame import Frame, Video
from avqa.video.orientation import upright

if TYPE_CHECKING:
    from avqa.codec.inloop import Loop

_MOST_REORDERING = 32


class Decoded(NamedTuple):
    video: Video
    """In the order of output, timed as the source, and in its format but for any margin."""
    loop: "Loop | None" = None
    """Where a method of ours conceals."""
    plain: NDArray[np.bool_] | None = None
    """By frame: whether the stamp is plain in a picture that is `known_as` it."""


class Part(NamedTuple):
    """Of a stream."""

    end: int | None = None
    """It is taken to stop where it comes to this frame."""
    without: Container[int] = ()
    """The frames of whole GOPs."""

    def of(self, units: Iterator[AccessUnit]) -> Iterator[AccessUnit]:
        if (end := self.end) is not None:
            units = takewhile(lambda unit: unit.frame < end, units)
        return (unit for unit in units if unit.frame not in self.without)


ALL = Part()


class Decoding(Protocol):
    """Each picture that any kind gives is exactly the one that `Whole` gives."""

    @property
    def sent(self) -> Transmission: ...

    def decode(self, lost: Mask, monitor: Monitor, part: Part = ALL) -> Decoded:
        """Lazily."""


class Whole:
    """Decodes all that arrives."""

    def __init__(self, sent: Transmission, settings: ConcealmentSettings) -> None:
        self.sent, self._settings = sent, settings

    def decode(self, lost: Mask, monitor: Monitor, part: Part = ALL) -> Decoded:
        sent, codec = self.sent, codec_named(self.sent.stream.codec)
        if loop := loop_for(sent, lost, self._settings):
            # Our methods get no remains of a slice, as none can tell how far they decode rightly.
            units = partial(sent.packets.whole_units, lost)
            return Decoded(decoded_by(lambda: loop, lambda: part.of(units()), sent, monitor), loop)
        if codec.leaves_holes and lost.any():
            monitor.note(
                f"FFmpeg does not conceal {codec.title}: a lost area shows an older picture, or "
                "grey; --conceal best does"
            )
        decoder, units = partial(sent.decoder, lost), partial(sent.packets.deliver, lost)
        return Decoded(decoded_by(decoder, lambda: part.of(units()), sent, monitor))


def receive(delivery: Delivery, decoding: Decoding, monitor: Monitor) -> Decoded:
    """What a freezing receiver decodes is exactly as without loss, so it is taken from there."""
    if delivery.decodable is None:
        return decoding.decode(delivery.lost, monitor)
    sent, whole = decoding.sent, decoding.decode(np.zeros_like(delivery.lost), monitor)
    skipped = set((sent.stream.pictures["frame"][~delivery.decodable] - sent.first_frame).tolist())
    fps = float(sent.coded_format.fps)

    def frames() -> Iterator[Frame]:
        return (f for f in whole.video.frames() if timestamps.number_at(f, fps) not in skipped)

    return whole._replace(video=replace(whole.video, frames=frames))


def decoded_by(
    decoder: "Callable[[], Decoder | Loop]",
    units: Callable[[], Iterator[AccessUnit]],
    sent: Transmission,
    monitor: Monitor,
) -> Video:
    """As `Decoded.video`. Each reading asks for a decoder and for the units."""
    stream, source, coded = sent.stream, sent.source.format, sent.coded_format

    def frames() -> Iterator[Frame]:
        fps, chosen = float(coded.fps), decoder()
        if isinstance(chosen, Decoder):
            pictures = chosen.frames(units(), stream.name, coded, monitor, resizing=sent.resizing)
        else:
            pictures = chosen.frames(units(), stream, coded)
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
