"""The source against its loss-free decode, which every trial is measured from."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from avqa.align import repair, stamps, timestamps
from avqa.align.repair import Repair
from avqa.errors import AvqaError
from avqa.experiment import archive
from avqa.experiment.archive import Summary
from avqa.experiment.decoding import decoded_by
from avqa.experiment.transmission import Transmission
from avqa.metrics.comparison import Comparison, Scored
from avqa.support.cores import ahead
from avqa.support.monitor import Monitor, plural
from avqa.video.frame import Frame
from avqa.video.geometry import crop

_UNLIKE_DB = 20


def loss_free_frames(sent: Transmission, fill: str, monitor: Monitor) -> Repair:
    """One for each of the source's, with any margin."""
    decoded = decoded_by(sent.decoder, sent.stream.access_units, sent, monitor)
    pictures = timestamps.by_timestamp(decoded.frames(), float(decoded.format.fps))
    return Repair(pictures, sent.count, fill, decoded.format)


class LossFree:
    """Computed as it is iterated, once. An `Archive` serves in its place for many trials."""

    def __init__(self, sent: Transmission, metrics: tuple[str, ...], fill: str) -> None:
        self._sent, self._monitor = sent, Monitor()
        self._coding = Comparison(
            sent.scored_area, metrics, self._monitor, key_frames=sent.key_frames
        )
        self._frames = loss_free_frames(sent, fill, self._monitor)
        self._is_plain = stamps.plainness(sent.stamp, self._frames.format)

    def __iter__(self) -> Iterator[tuple[Frame, Scored]]:
        """Each source frame, and how its loss-free frame scored."""
        return ((original, scored) for original, _, scored in self._scored())

    def _scored(self) -> Iterator[tuple[Frame, Frame, Scored]]:
        # A stream from elsewhere can be damaged, and then shows which buffers were free in time.
        return ahead(self._score()) if self._sent.encoding else self._score()

    def _score(self) -> Iterator[tuple[Frame, Frame, Scored]]:
        source, area = self._sent.source, self._sent.scored_area
        originals = source.frames()
        for decoded in self._frames:
            if (original := next(originals, None)) is None:
                raise AvqaError(f"{source.name}: has fewer frames than the stream that carries it")
            original = crop(original, area)
            yield original, decoded, self._coding.add(original, crop(decoded, area))

    @property
    def summary(self) -> Summary:
        """For after the last frame."""
        sent, monitor = self._sent, self._monitor
        name, absent = sent.stream.name, len(repair.missing(self._frames.numbers, sent.count))
        if absent:
            monitor.warn(f"{name}: {plural(absent, 'frame')} do not decode even without loss")
        if sent.encoding is None and np.median(self._coding.psnr_y) < _UNLIKE_DB:
            monitor.warn(f"{name}: does not look like {sent.source.name}, frame for frame")
        is_whole = np.array_equal(self._frames.numbers, np.arange(sent.count))
        return Summary(self._coding.finish(), monitor.notes, monitor.warnings, is_whole)

    def write_archive(self, path: Path, monitor: Monitor) -> None:
        frames = monitor.track("Scoring without loss", self._scored(), self._sent.count)
        records = ((*parts, self._is_plain(parts[1], n)) for n, parts in enumerate(frames))
        archive.write_summary(path, *archive.write_frames(path, records), self.summary)
