"""From the settings to a decoder with one of our concealment methods in its loop."""

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from avqa.bitstream.index import Stream
from avqa.bitstream.mend.untimed import find_lost_pictures
from avqa.codec.decode import decoded_format
from avqa.codec.registry import codec_named
from avqa.conceal.holes import Flags
from avqa.conceal.methods import Concealer
from avqa.experiment.erasures import macroblock_shape, read_pattern
from avqa.experiment.transmission import Transmission
from avqa.inputs.opening import Inputs
from avqa.network.groups import GroupPackets
from avqa.network.packets import Mask
from avqa.results.types import ConcealmentFacts, Timing
from avqa.settings.groups import ConcealmentSettings
from avqa.support.monitor import Monitor, plural
from avqa.support.stopwatch import Stopwatch
from avqa.video.frame import Frame, Video
from avqa.video.orientation import upright

if TYPE_CHECKING:  # It imports kernels that a run with FFmpeg's concealment does not need.
    from avqa.codec.inloop import Loop


def check_method(settings: ConcealmentSettings) -> None:
    """Load a user's method, so that its mistakes show before any work is done."""
    if settings.is_in_loop:
        Concealer(settings.conceal)


def loop_for(sent: Transmission, lost: Mask, settings: ConcealmentSettings) -> "Loop | None":
    """For a trial. None where FFmpeg conceals."""
    if not settings.is_in_loop:
        return None
    from avqa.codec.inloop import Loop

    packets, pattern = sent.packets, sent.pattern
    lost_groups = packets.lost_groups(lost) if isinstance(packets, GroupPackets) else None

    def erasures(frame: int) -> Flags | None:
        masks = [pattern.of_frame(frame - sent.first_frame)] if pattern else []
        if isinstance(packets, GroupPackets) and lost_groups is not None:
            masks.append(lost_groups[frame][packets.groups])
        return np.logical_or.reduce(masks) if masks else None

    _, columns = macroblock_shape(sent.coded_format, sent.stamp)
    # A stream from elsewhere may have been damaged before, or have slices that depend on others.
    return Loop(Concealer(settings.conceal), sent.encoding is not None, erasures, columns)


def concealed_video(
    stream: Stream, settings: ConcealmentSettings, inputs: Inputs
) -> tuple[Video, Callable[[], ConcealmentFacts]]:
    """A recorded stream's pictures with those that it has lost, and a way to ask what was done."""
    from avqa.codec.inloop import Loop

    loop = Loop(Concealer(settings.conceal), trusts_units=False)
    mender = codec_named(stream.codec).mender()
    loop.check(stream)
    recording = find_lost_pictures(stream, mender)
    format = decoded_format(stream, inputs.settings.fps)
    numbers = recording.in_order()
    _warn_of_doubts(stream, numbers, recording.unconfirmed, float(format.fps), inputs.monitor)
    if pattern := read_pattern(
        settings.mb_pattern, macroblock_shape(format, None), len(numbers), inputs
    ):
        loop.erasures = lambda frame: pattern.of_frame(int(np.searchsorted(numbers, frame)))
    hidden = set(np.array(recording.frames)[stream.pictures["is_hidden"]].tolist())

    def frames() -> Iterator[Frame]:
        for frame in loop.frames(recording.access_units(stream), stream, format):
            if round((frame.time_s or 0) * format.fps) not in hidden:
                yield Frame(frame.planes)
        loop.report(stream.name, inputs.monitor)

    video = Video(stream.name, format, frames, len(numbers) - len(hidden))
    return upright(video, stream.display_matrix, inputs.monitor), lambda: _describe(loop, numbers)


def _warn_of_doubts(
    stream: Stream, numbers: NDArray[np.int64], unconfirmed: int, fps: float, monitor: Monitor
) -> None:
    if unconfirmed:
        monitor.warn(
            f"{stream.name}: only gaps in the slice headers show "
            f"{plural(unconfirmed, 'lost picture')}, which were filled in; if bytes were corrupted "
            "rather than lost, those frames are extra"
        )
    times_s = stream.pictures["time_s"]
    if np.isnan(times_s).any():
        absent = int(np.ptp(numbers)) + 1 - len(numbers)
        absent *= absent < len(numbers) / 4  # Else the encoder counts in uneven steps.
    else:
        absent = round(np.ptp(times_s) * fps) + 1 - len(numbers)
    if absent > 0:
        monitor.warn(
            f"{stream.name}: gaps in its timing suggest {plural(absent, 'more lost frame')}, which "
            "no picture refers to and which stay missing; `avqa repair` fills those"
        )


def account_for(
    loop: "Loop | None", sent: Transmission, monitor: Monitor
) -> tuple[ConcealmentFacts | None, NDArray[np.int64]]:
    """After a trial: what was concealed, and which frames that left as copies of the one before."""
    if loop is None:
        return None, np.empty(0, np.int64)
    loop.report(sent.stream.name, monitor)
    scored = np.arange(sent.count) + sent.first_frame
    return _describe(loop, scored), np.flatnonzero(np.isin(scored, loop.tally.repeats))


def timing_of(decoding: Stopwatch, frames: int, loop: "Loop | None") -> Timing:
    """After a trial that has decoded all of so many frames."""
    concealing_ms = None
    if loop and loop.tally.shares:
        concealing_ms = 1000 * loop.concealer.stopwatch.seconds / len(loop.tally.shares)
    return Timing(1000 * decoding.seconds / frames, concealing_ms)


def _describe(loop: "Loop", frames: NDArray[np.int64]) -> ConcealmentFacts:
    """What was concealed in these frames of the stream."""
    shares = np.array([loop.tally.shares.get(frame, 0.0) for frame in frames.tolist()])
    whole = np.flatnonzero(shares == 1)
    counts = int(np.count_nonzero(shares)), loop.concealer.substituted.total()
    return ConcealmentFacts(loop.concealer.name, *counts, whole, float(shares.mean()), shares)
