"""From the settings to a decoder with one of our concealment methods in its loop."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from avqa.align.signature import STRIP_WIDTH
from avqa.bitstream.index import Stream
from avqa.bitstream.mend.untimed import find_lost_pictures
from avqa.codec.decode import decoded_format
from avqa.conceal.holes import BLOCK, Flags
from avqa.conceal.methods import Concealer
from avqa.errors import AvqaError
from avqa.experiment.send import Transmission
from avqa.inputs.opening import Workspace
from avqa.network.groups import GroupPackets, as_groups, group_map
from avqa.network.packets import Mask
from avqa.network.patterns import MacroblockPattern
from avqa.results.types import ConcealmentFacts
from avqa.settings.groups import Settings
from avqa.support.monitor import Monitor, plural
from avqa.video.frame import Frame, Video, VideoFormat
from avqa.video.orientation import upright

if TYPE_CHECKING:  # It imports kernels that a run with FFmpeg's concealment does not need.
    from avqa.codec.inloop import Loop


def check_method(settings: Settings) -> None:
    """Load a user's method, so that its mistakes show before any work is done."""
    if settings.conceals_in_loop:
        Concealer(settings.conceal)


def with_simulation(space: Workspace, sent: Transmission) -> Transmission:
    """`sent` with the slice groups of --fmo as its packets, and the pattern of --mb-pattern."""
    settings = space.settings
    shape = _macroblocks(sent.coded_format, sent.stamp)
    packets = sent.packets
    if settings.fmo:
        groups = group_map(settings.fmo, *shape, settings.fmo_groups)
        if len(np.unique(groups)) < settings.fmo_groups:
            raise AvqaError(
                f"--fmo {settings.fmo}: {shape[1]}x{shape[0]} macroblocks are too few for "
                f"{settings.fmo_groups} such groups"
            )
        packets = as_groups(sent.stream, groups)
        space.monitor.note("--fmo is simulated: lost groups are erased from fully decoded pictures")
    return replace(sent, packets=packets, pattern=_read_pattern(space, shape, sent.count))


def _macroblocks(format: VideoFormat, stamp: str | None) -> tuple[int, int]:
    """Their rows and columns, without a stamp's margin."""
    width = format.width - STRIP_WIDTH * (stamp == "margin")
    return -(-format.height // BLOCK), -(-width // BLOCK)


def _read_pattern(space: Workspace, shape: tuple[int, int], count: int) -> MacroblockPattern | None:
    if (name := space.settings.mb_pattern) is None:
        return None
    pattern = MacroblockPattern(space.local(name), name, *shape)
    if beyond := sum(frame >= count for frame in pattern.damaged_frames):
        space.monitor.warn(f"{name}: names {plural(beyond, 'frame')} beyond the last, {count - 1}")
    return pattern


def loop_for(sent: Transmission, lost: Mask, settings: Settings) -> "Loop | None":
    """For a trial. None where FFmpeg conceals."""
    if not settings.conceals_in_loop:
        return None
    from avqa.codec.inloop import Loop

    packets, pattern = sent.packets, sent.pattern
    lost_groups = packets.lost_groups(lost) if isinstance(packets, GroupPackets) else None

    def erasures(frame: int) -> Flags | None:
        masks = [pattern.of_frame(frame - sent.first_frame)] if pattern else []
        if isinstance(packets, GroupPackets) and lost_groups is not None:
            masks.append(lost_groups[frame][packets.groups])
        return np.logical_or.reduce(masks) if masks else None

    _, columns = _macroblocks(sent.coded_format, sent.stamp)
    # A stream from elsewhere may have been damaged before, or have slices that depend on others.
    return Loop(Concealer(settings.conceal), not settings.stream, erasures, columns)


def concealed_video(
    space: Workspace, stream: Stream
) -> tuple[Video, Callable[[], ConcealmentFacts]]:
    """A recorded stream's pictures with those that it has lost, and a way to ask what was done."""
    from avqa.codec.inloop import Loop

    loop = Loop(Concealer(space.settings.conceal), trusts_units=False)
    loop.check(stream)
    recording, format = find_lost_pictures(stream), decoded_format(stream, space.settings.fps)
    numbers = recording.in_order()
    _warn_of_doubts(stream, numbers, recording.unconfirmed, float(format.fps), space.monitor)
    if pattern := _read_pattern(space, _macroblocks(format, None), len(numbers)):
        loop.erasures = lambda frame: pattern.of_frame(int(np.searchsorted(numbers, frame)))
    hidden = set(np.array(recording.frames)[stream.pictures["is_hidden"]].tolist())

    def frames() -> Iterator[Frame]:
        for frame in loop.frames(recording.access_units(stream), stream, format):
            if round((frame.time_s or 0) * format.fps) not in hidden:
                yield Frame(frame.planes)
        loop.report(stream.name, space.monitor)

    video = Video(stream.name, format, frames, len(numbers) - len(hidden))
    return upright(video, stream.display_matrix, space.monitor), lambda: describe(loop, numbers)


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


def describe(loop: "Loop", frames: NDArray[np.int64]) -> ConcealmentFacts:
    """What was concealed in these frames of the stream."""
    shares = np.array([loop.tally.shares.get(frame, 0.0) for frame in frames.tolist()])
    whole = np.flatnonzero(shares == 1)
    counts = int(np.count_nonzero(shares)), loop.concealer.substituted.total()
    return ConcealmentFacts(loop.concealer.name, *counts, whole, float(shares.mean()), shares)
