"""Two kinds of `Decoding` that do less than the whole, with exactly the same result.

FFmpeg conceals from motion vectors that earlier pictures left in recycled buffers, even across
IDR pictures. So nothing before a loss can be skipped: a decoder must have seen all of it.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import chain, islice

import numpy as np
from numpy.typing import NDArray

from avqa.align.timestamps import number_at
from avqa.codec.decode import Decoder
from avqa.codec.registry import codec_named
from avqa.experiment.archive import Archive
from avqa.experiment.decoding import Decoded, Decoding, before, decoded_by
from avqa.experiment.transmission import Transmission
from avqa.network.packets import Mask
from avqa.support.monitor import Monitor
from avqa.video.frame import Frame, Video


class FromHeadStart:
    """Goes on with a decoder of FFmpeg's that has had the undamaged start of the stream.

    Decoding uses that up, so a caller with more losses to try does it in a copy of its process.
    `loss_free` stands in for the frames that the head start has passed. Else they are left out.
    """

    def __init__(self, sent: Transmission, loss_free: Callable[[int], Frame] | None) -> None:
        self.sent, self._loss_free = sent, loss_free
        self._restart()

    def _restart(self) -> None:
        self._decoder, self._fed, self._given = Decoder(self.sent.stream.codec), 0, 0

    def advance(self, picture: int, monitor: Monitor) -> None:
        """Feed it the pictures before that one, which is cheapest in rising order."""
        if picture < self._fed:
            self._restart()
        units = islice(self.sent.stream.access_units(first=self._fed), picture - self._fed)
        pictures = self._decoder.pictures(monitor.track("Decoding", units, None), flush=False)
        self._fed, self._given = picture, self._given + sum(map(bool, pictures))

    def decode(self, lost: Mask, monitor: Monitor, end: int | None = None) -> Decoded:
        units = before(end, self.sent.packets.deliver(lost, self._fed))
        rest = decoded_by(self._decoder, lambda: units, self.sent, monitor)
        passed = map(self._loss_free, range(self._given)) if self._loss_free else ()
        return Decoded(replace(rest, frames=lambda: chain(passed, rest.frames())))


class UntilClean:
    """Stops another decoding at the key frame after the last loss, and goes on from an archive."""

    def __init__(self, decoding: Decoding, archive: Archive) -> None:
        self.sent, self._decoding, self._archive = decoding.sent, decoding, archive

    @staticmethod
    def suits(sent: Transmission, archive: Archive) -> bool:
        """Whether a GOP without losses is sure to decode as it does in the archive."""
        harmless = ("", codec_named(sent.stream.codec).encoder.live_parameters)
        has_closed_gops = sent.encoding is not None and sent.encoding.encoder_params in harmless
        is_read_once = sent.alignment.method != "content"
        return (
            has_closed_gops
            and is_read_once
            and archive.summary.has_every_frame
            and not sent.pattern
        )

    def decode(self, lost: Mask, monitor: Monitor, end: int | None = None) -> Decoded:
        damaged, pictures = self.sent.packets.damaged_pictures(lost), self.sent.stream.pictures
        if damaged is None or end is not None:
            return self._decoding.decode(lost, monitor, end)
        last = np.flatnonzero(damaged).max(initial=-1)
        ends = set((last + 1 + np.flatnonzero(pictures["is_key"][last + 1 :])).tolist())
        if codec_named(self.sent.stream.codec).is_prompt and b"B" not in pictures["type"]:
            end = min(ends, default=None)
        video, loop, _ = self._decoding.decode(lost, monitor, end)
        frames = self._spliced(video, damaged, ends, len(pictures) if end is None else end)
        if not damaged.any():
            frames = map(self._archive.decoded, range(len(pictures)))
        return Decoded(replace(video, frames=lambda: frames), loop, self._archive.is_plain)

    def _spliced(
        self, video: Video, damaged: NDArray[np.bool_], ends: set[int], resume: int
    ) -> Iterator[Frame]:
        """The archive takes over at the first of the `ends` to come out, or else at `resume`."""
        pictures, places = self.sent.stream.pictures, np.arange(len(damaged))
        fps = float(self.sent.coded_format.fps)
        last_key = np.maximum.accumulate(np.where(pictures["is_key"], places, 0))
        last_damage = np.maximum.accumulate(np.where(damaged, places, -1))
        # By frame, the key frame from which it is undamaged, or -1.
        clean_since, loss_free = np.empty_like(places), self._archive.decoded
        clean_since[pictures["frame"]] = np.where(
            last_damage < last_key, pictures["frame"][last_key], -1
        )
        key = None
        for frame in video.frames():
            # Damage can make a decoder drop later pictures, even an IDR. Only its output ends that.
            if (number := number_at(frame, fps)) is not None and number in ends:
                resume = number
                break
            if number is not None and clean_since[number] in (number, key):
                key, frame = clean_since[number], loss_free(number)
            yield frame
        yield from map(loss_free, range(resume, len(pictures)))
