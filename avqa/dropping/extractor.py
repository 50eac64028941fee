"""From a stream to the features of its packets."""

from collections.abc import Callable, Iterator
from fractions import Fraction

import numpy as np

from avqa.bitstream.index import Stream
from avqa.codec.analysis import analysed, check_analysable
from avqa.codec.decode import stated_format
from avqa.dropping.features import Features, Survey
from avqa.dropping.macroblocks import Values
from avqa.network.packets import Packets
from avqa.results.tables import joined
from avqa.results.types import describe_stream
from avqa.support.monitor import Monitor, plural

_UNITS_AT_A_TIME = 2048


class FeatureExtractor:
    """Decodes each stream once, however often it is asked. Refusals name the `purpose`."""

    def __init__(self, purpose: str, fps: Fraction | None, monitor: Monitor) -> None:
        self._fps, self._monitor, self._purpose = fps, monitor, purpose
        self._survey: Survey | None = None

    def batches(self, packets: Packets) -> Iterator[tuple[slice, Features]]:
        """Some rows at a time, so that memory does not grow with the stream."""
        survey, table, start = self._surveyed(packets.stream), packets.table, 0
        while start < len(table):
            rows = table[start : start + _UNITS_AT_A_TIME]
            units = np.cumsum(rows["last_unit"] - rows["first_unit"] + 1)
            rows = rows[: np.searchsorted(units, _UNITS_AT_A_TIME) + 1]
            yield slice(start, start := start + len(rows)), survey.features(rows)

    def features(self, packets: Packets) -> Features:
        return dict(joined(features for _, features in self.batches(packets)))

    def predicted(self, packets: Packets, predict: Callable[[Features], Values]) -> Values:
        return np.concatenate([predict(features) for _, features in self.batches(packets)])

    def fps_of(self, stream: Stream) -> Fraction:
        return stated_format(stream, self._fps).fps

    def _surveyed(self, stream: Stream) -> Survey:
        if self._survey is None or self._survey.stream is not stream:
            check_analysable(stream, self._purpose)
            count, fps = len(stream.pictures), float(self.fps_of(stream))
            pictures = self._monitor.track("Analysing", analysed(stream), count)
            self._survey = Survey(stream, pictures, fps)
            if unseen := count - self._survey.seen:
                self._monitor.warn(
                    f"{stream.name}: {plural(unseen, 'picture')} do not decode, so the features "
                    "of their content are 0"
                )
        return self._survey

    def warn_of_range(self, stream: Stream, models: str, monitor: Monitor) -> None:
        """If the stream is unlike those that the published models were fitted on."""
        format, types = stated_format(stream, self._fps), stream.frames["type"].tobytes()
        bitrate = describe_stream(stream, format).bitrate
        unlike = {
            format.size: not (640 <= format.width <= 768 and 480 <= format.height <= 576),
            f"{bitrate / 1e6:.2f} Mbit/s": not 1.4e6 <= bitrate <= 3.2e6,
            "another GOP structure": b"BBP" not in types or b"BBB" in types,
        }
        if reasons := [reason for reason, applies in unlike.items() if applies]:
            monitor.warn(
                f"{models} fitted on SD at 2.1 Mbit/s with IBBP, but {stream.name} has "
                f"{', '.join(reasons)}"
            )
