"""The receiver's half of an experiment: lose, decode, align, repair and score."""

from array import array
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from avqa.align import repair, stamps, timestamps
from avqa.align.content import match_content
from avqa.align.repair import UNPLACED, Placed, Repair, numbered
from avqa.codec.decode import Decoder
from avqa.errors import AvqaError
from avqa.experiment.results import FrameCounts, count_frames
from avqa.experiment.send import Transmission
from avqa.experiment.settings import Settings
from avqa.files import scratch_folder
from avqa.metrics.comparison import Comparison, Score
from avqa.metrics.playback import Playback, playback
from avqa.monitor import Monitor, plural
from avqa.network.packets import Mask
from avqa.video.convert import as_format
from avqa.video.frame import Frame, Video
from avqa.video.geometry import crop
from avqa.video.orientation import upright
from avqa.video.write import write_frames

_MOST_REORDERING = 32
_UNLIKE_DB = 20


@dataclass(frozen=True)
class Trial:
    lost: Mask
    frames: FrameCounts
    scores: dict[str, dict[str, Score]]
    playback: Playback


@dataclass(frozen=True)
class Reception:
    repaired: Repair
    _audit: "array[int]"

    @property
    def truth(self) -> repair.Numbers:
        """The numbers that the packets gave the pictures which `repaired` has taken in."""
        return np.array(self._audit, np.int64)


def run_trial(
    sent: Transmission,
    lost: Mask,
    settings: Settings,
    monitor: Monitor,
    video_path: Path | None = None,
) -> Trial:
    """Receive and score what is not `lost`. The repaired video goes to `video_path`, if given."""
    source, count = sent.source.format, sent.count
    if sent.stream.codec == "hevc" and lost.any():
        monitor.note("FFmpeg does not conceal HEVC: a lost area shows an older picture, or grey")
    reception = receive(sent, lost, settings, monitor)
    repaired = reception.repaired
    frames: Iterable[Frame] = (crop(frame, source) for frame in repaired)
    if video_path:
        frames = write_frames(video_path, ".y4m", source, frames)
    frames = monitor.track("Decoding and scoring", frames, count)
    scores, psnr_y = _score(sent, frames, settings, monitor)
    misplaced = repair.misplaced(repaired.numbers, reception.truth, count)
    if misplaced:
        monitor.warn(
            f"--align {settings.align} misplaced {plural(misplaced, 'frame')}, by the packets' "
            "timestamps, and the scores include that; --align timestamp cannot misplace any"
        )
    if not len(reception.truth):
        monitor.warn("no picture could be decoded, so every frame was scored as a flat picture")
    counts = count_frames(repaired.numbers, count, misplaced)
    errors = [score.mse for score in scores["channel"].values() if score.mse is not None]
    damaged = np.any(errors, axis=0)
    seen = playback(counts.missing, damaged, psnr_y, source.fps, damaged_is_estimate=False)
    return Trial(lost, counts, scores, seen)


def receive(sent: Transmission, lost: Mask, settings: Settings, monitor: Monitor) -> Reception:
    """Decode, align and repair what is left of the packets."""
    received, audit = _decode(sent, lost, settings, monitor), array("q")
    pictures = _align(received, sent, settings, audit)
    fill = settings.fill or "previous"
    return Reception(Repair(pictures, sent.count, fill, received.format), audit)


def _decode(sent: Transmission, lost: Mask | None, settings: Settings, monitor: Monitor) -> Video:
    """The pictures in the source's format, with a margin if they have one, timed as the source."""
    stream, source, coded = sent.stream, sent.source.format, sent.coded_format

    def frames() -> Iterator[Frame]:
        units = stream.access_units() if lost is None else sent.packets.deliver(lost)
        decoder = Decoder(stream.codec)
        for frame in decoder.frames(units, stream.name, coded, monitor, resizing=settings.resizing):
            number = timestamps.number_at(frame, coded.fps)
            if number is None:
                yield frame
            elif 0 <= (number := number - sent.first_frame) < sent.count:
                yield frame._replace(time_s=number / float(coded.fps))
            elif number > sent.count + _MOST_REORDERING:
                return

    video = upright(Video(stream.name, coded, frames), stream.display_matrix, Monitor())
    return as_format(video, stamps.stamped_format(sent.stamp, source) if sent.stamp else source)


def _align(
    received: Video, sent: Transmission, settings: Settings, truth: "array[int]"
) -> Iterator[Placed]:
    """Number the pictures as the settings say, and add their packets' numbers to `truth`."""
    format = received.format

    def audited() -> Iterator[Frame]:
        for frame in received.frames():
            number = timestamps.number_at(frame, format.fps)
            truth.append(UNPLACED if number is None else number)
            yield frame

    if settings.align == "stamp" and sent.stamp:
        return stamps.read_stamps(audited(), format, sent.stamp, sent.count, may_repeat=False)
    if settings.align == "content":
        with scratch_folder() as scratch:
            pictures = (crop(frame, sent.source.format) for frame in received.frames())
            match = match_content(sent.source.frames(), pictures, format.bits, scratch)
        return numbered(audited(), match.numbers)
    if settings.align == "order":
        return timestamps.by_order(audited())
    return timestamps.by_timestamp(audited(), format.fps)


def _score(
    sent: Transmission, repaired: Iterable[Frame], settings: Settings, monitor: Monitor
) -> tuple[dict[str, dict[str, Score]], NDArray[np.float64]]:
    """VideoMeter's three comparisons in one pass over the three videos, and the luma PSNR."""
    source = sent.source.format
    area = source.resized(stamps.scored_width(sent.stamp, source), source.height)
    coding, total = (Comparison(area, settings.metrics, monitor) for _ in range(2))
    network = Comparison(area, ["psnr"], monitor)
    originals = sent.source.frames()
    decoded = _decode(sent, None, settings, monitor)
    pictures = timestamps.by_timestamp(decoded.frames(), decoded.format.fps)
    loss_free = Repair(pictures, sent.count, settings.fill or "previous", decoded.format)
    for frame, clean in zip(repaired, loss_free, strict=True):
        if (original := next(originals, None)) is None:
            raise AvqaError(f"{sent.source.name}: has fewer frames than the stream that carries it")
        original, clean, frame = crop(original, area), crop(clean, area), crop(frame, area)
        coding.add(original, clean)
        network.add(clean, frame)
        total.add(original, frame, same_as=coding if network.last_was_exact else None)
    if absent := len(repair.missing(loss_free.numbers, sent.count)):
        monitor.warn(
            f"{sent.stream.name}: {plural(absent, 'frame')} do not decode even without loss"
        )
    if settings.stream and np.median(coding.psnr_y) < _UNLIKE_DB:
        monitor.warn(f"{sent.stream.name}: does not look like {sent.source.name}, frame for frame")
    scores = {"coding": coding.finish(), "channel": network.finish(), "total": total.finish()}
    return scores, total.psnr_y
