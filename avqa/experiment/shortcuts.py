"""Kinds of `Decoding` that do less than the whole, with exactly the same result.

FFmpeg conceals from motion vectors that earlier pictures left in recycled buffers, even across
IDR pictures. So with its default decoder nothing before a loss can be skipped. The steady one
forgets all at an intact IDR, and our own methods look back only a few pictures.
"""

import heapq
from collections.abc import Callable, Hashable, Iterator
from dataclasses import replace
from itertools import chain, islice
from operator import attrgetter

import numpy as np
from numpy.typing import NDArray

from avqa.align.timestamps import number_at
from avqa.bitstream.index import Table
from avqa.codec.registry import codec_named
from avqa.codec.steady import SteadyDecoder
from avqa.conceal.names import BUILT_IN
from avqa.experiment.archive import Archive
from avqa.experiment.decoding import ALL, Decoded, Decoding, Part, decoded_by
from avqa.experiment.memory import Memory
from avqa.experiment.transmission import Transmission
from avqa.network.packets import Mask
from avqa.settings.groups import ConcealmentSettings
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
        self._decoder, self._fed, self._given = self.sent.decoder(), 0, 0

    def advance(self, picture: int, monitor: Monitor) -> None:
        """Feed it the pictures before that one, which is cheapest in rising order."""
        if picture < self._fed:
            self._restart()
        units = islice(self.sent.stream.access_units(first=self._fed), picture - self._fed)
        pictures = self._decoder.pictures(monitor.track("Decoding", units, None), flush=False)
        self._fed, self._given = picture, self._given + sum(map(bool, pictures))

    def decode(self, lost: Mask, monitor: Monitor, part: Part = ALL) -> Decoded:
        if isinstance(self._decoder, SteadyDecoder):
            self._decoder.restarts = self.sent.restarts(lost)
        units = part.of(self.sent.packets.deliver(lost, self._fed))
        rest = decoded_by(lambda: self._decoder, lambda: units, self.sent, monitor)
        passed = map(self._loss_free, range(self._given)) if self._loss_free else ()
        return Decoded(replace(rest, frames=lambda: chain(passed, rest.frames())))


class UntilClean:
    """Stops another decoding at the key frame after the last loss, and goes on from an archive."""

    def __init__(self, decoding: Decoding, archive: Archive) -> None:
        self.sent, self._decoding, self._archive = decoding.sent, decoding, archive

    def decode(self, lost: Mask, monitor: Monitor, part: Part = ALL) -> Decoded:
        damaged, pictures = self.sent.packets.damaged_pictures(lost), self.sent.stream.pictures
        if damaged is None or part != ALL:
            return self._decoding.decode(lost, monitor, part)
        last = np.flatnonzero(damaged).max(initial=-1)
        ends = set((last + 1 + np.flatnonzero(pictures["is_key"][last + 1 :])).tolist())
        end = None
        if codec_named(self.sent.stream.codec).is_prompt and b"B" not in pictures["type"]:
            end = min(ends, default=None)
        video, loop, _ = self._decoding.decode(lost, monitor, Part(end))
        frames = self._spliced(video, damaged, ends, len(pictures) if end is None else end)
        if not damaged.any():
            frames = map(self._archive.decoded, range(len(pictures)))
        return Decoded(replace(video, frames=lambda: frames), loop, self._archive.is_plain)

    def _spliced(
        self, video: Video, damaged: NDArray[np.bool_], ends: set[int], resume: int
    ) -> Iterator[Frame]:
        """The archive takes over at the first of the `ends` to come out, or else at `resume`."""
        pictures, fps = self.sent.stream.pictures, float(self.sent.coded_format.fps)
        clean_since, loss_free = _clean_since(pictures, damaged), self._archive.decoded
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


class AroundLosses:
    """Has another decoding take only the stretches with losses. The rest is from an archive.

    A stretch runs from one intact key frame to the next.
    """

    def __init__(
        self, decoding: Decoding, archive: Archive, reach: int, memory: Memory | None = None
    ) -> None:
        """Concealment sees `reach` references back. If none, `memory` can stand in for it."""
        self.sent, self._decoding, self._archive = decoding.sent, decoding, archive
        self._reach, self._memory = reach, memory

    def decode(self, lost: Mask, monitor: Monitor, part: Part = ALL) -> Decoded:
        damaged, pictures = self.sent.packets.damaged_pictures(lost), self.sent.stream.pictures
        if damaged is None or part != ALL:
            return self._decoding.decode(lost, monitor, part)
        # GOPs are closed, so these numbers hold by frame as well as by picture.
        stretches = np.cumsum(pictures["is_key"] & ~damaged)
        needed, memory = self._needed(stretches, damaged), self._memory
        keys = self._keys(stretches, needed, lost) if memory else {}
        recalled = memory.recall(keys) if memory else {}
        is_skipped = ~np.isin(stretches, [n for n in needed if n not in recalled])
        skipped = set(np.flatnonzero(is_skipped).tolist())
        video, loop, _ = self._decoding.decode(lost, monitor, Part(without=skipped))
        is_clean, fps = _clean_since(pictures, damaged) >= 0, float(self.sent.coded_format.fps)
        given = () if is_skipped.all() else video.frames()
        numbered = ((number_at(frame, fps) or 0, frame) for frame in given)
        fresh = ((int(stretches[n]), frame) for n, frame in numbered if not is_clean[n])
        frames = heapq.merge(
            map(self._archive.decoded, np.flatnonzero(is_clean).tolist()),
            chain(*recalled.values()),
            memory.noting(fresh, {n: key for n, key in keys.items() if n not in recalled})
            if memory
            else (frame for _, frame in fresh),
            key=attrgetter("time_s"),
        )
        return Decoded(replace(video, frames=lambda: frames), loop, self._archive.is_plain)

    def _needed(self, stretches: NDArray[np.int64], damaged: NDArray[np.bool_]) -> list[int]:
        lasts = firsts = np.flatnonzero(damaged)
        if self._reach:
            references = np.flatnonzero(self.sent.stream.pictures["is_reference"])
            firsts = references[(np.searchsorted(references, lasts) - self._reach).clip(min=0)]
        spans = map(range, stretches[firsts].tolist(), (stretches[lasts] + 1).tolist())
        return sorted(set(chain(*spans)))

    def _keys(
        self, stretches: NDArray[np.int64], needed: list[int], lost: Mask
    ) -> dict[int, Hashable]:
        """For each stretch: where it starts and ends, and the packets that it has lost."""
        shares = self.sent.packets.shares
        packets, pictures = (column[lost[shares[0]]] for column in shares)
        edges, owners = (
            np.searchsorted(stretches, np.arange(stretches[-1] + 2)),
            stretches[pictures],
        )
        return {n: (*edges[n : n + 2].tolist(), packets[owners == n].tobytes()) for n in needed}


def shortened(
    decoding: Decoding,
    archive: Archive,
    settings: ConcealmentSettings,
    memory: Memory | None = None,
) -> Decoding:
    """The quickest way to the same pictures, for a transmission that `has_shortcuts`."""
    if decoding.sent.is_steady:
        return AroundLosses(decoding, archive, 0, memory)
    # A user's method may remember any picture that it has seen.
    if isinstance(settings.conceal, str) and settings.conceal in BUILT_IN:
        from avqa.codec.references import REACH  # It imports kernels.

        return AroundLosses(decoding, archive, REACH)
    return UntilClean(decoding, archive)


def has_shortcuts(sent: Transmission, archive: Archive) -> bool:
    """Whether a GOP without losses is sure to decode as it does in the archive."""
    harmless = ("", codec_named(sent.stream.codec).encoder.live_parameters)
    has_closed_gops = sent.encoding is not None and sent.encoding.encoder_params in harmless
    is_read_once = sent.alignment.method != "content"
    return has_closed_gops and is_read_once and archive.summary.has_every_frame and not sent.pattern


def _clean_since(pictures: Table, damaged: NDArray[np.bool_]) -> NDArray[np.int64]:
    """By frame, the key frame from which it is undamaged, or -1."""
    places = np.arange(len(damaged))
    last_key = np.maximum.accumulate(np.where(pictures["is_key"], places, 0))
    last_damage = np.maximum.accumulate(np.where(damaged, places, -1))
    since = np.empty_like(places)
    since[pictures["frame"]] = np.where(last_damage < last_key, pictures["frame"][last_key], -1)
    return since
