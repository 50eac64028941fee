"""One pass through the network, scored by VideoMeter's three comparisons."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from avqa.align import repair
from avqa.experiment.archive import Archive
from avqa.experiment.concealment import describe
from avqa.experiment.loss_free import LossFree
from avqa.experiment.receive import receive
from avqa.experiment.send import Transmission
from avqa.experiment.shortcuts import HeadStart
from avqa.metrics.comparison import Comparison
from avqa.metrics.playback import Playback, playback
from avqa.metrics.score import Score
from avqa.metrics.worst import WorstFrames
from avqa.network.packets import Mask
from avqa.results.types import ConcealmentFacts, FrameCounts, count_frames
from avqa.settings.groups import Settings
from avqa.support.monitor import Monitor, plural
from avqa.video.frame import Frame
from avqa.video.geometry import crop
from avqa.video.write import write_frames


@dataclass(frozen=True)
class Trial:
    lost: Mask
    frames: FrameCounts
    scores: dict[str, dict[str, Score]]
    playback: Playback
    concealment: ConcealmentFacts | None


def run_trial(
    sent: Transmission,
    lost: Mask,
    settings: Settings,
    monitor: Monitor,
    video_path: Path | None = None,
    archive: Archive | None = None,
    start: HeadStart | None = None,
    worst: WorstFrames | None = None,
) -> Trial:
    """Receive and score what is not `lost`. The repaired video goes to `video_path`, if given.

    An `archive` makes it quicker, and leaves out the channel comparison, which sweeps do not keep.
    """
    source, area, count = sent.source.format, sent.scored_area, sent.count
    if sent.stream.codec == "hevc" and lost.any() and not settings.conceals_in_loop:
        monitor.note(
            "FFmpeg does not conceal HEVC: a lost area shows an older picture, or grey; "
            "--conceal best does"
        )
    reception = receive(sent, lost, settings, monitor, archive, start)
    frames: Iterable[Frame] = reception.repaired
    if video_path:
        frames = write_frames(video_path, ".y4m", source, (crop(f, source) for f in frames))
    loss_free = archive or LossFree(sent, settings)
    total = Comparison(area, settings.metrics, monitor, worst, sent.key_frames)
    channel = None if archive else Comparison(area, ["psnr"], monitor)
    damaged = np.zeros(count, bool)
    pairs = zip(monitor.track("Decoding and scoring", frames, count), loss_free, strict=True)
    for number, (frame, (original, clean)) in enumerate(pairs):
        frame = clean.frame if frame.known_as == number else crop(frame, area)
        damaged[number] = total.add(original, frame, like=clean) is not clean
        if channel:
            channel.add(clean.frame, frame)
    summary, numbers = loss_free.summary, reception.repaired.numbers
    monitor.repeat(summary.notes, summary.warnings)
    counts = count_frames(numbers, count, repair.misplaced(numbers, reception.truth, count))
    _warn(counts, settings, monitor)
    scores = {"coding": summary.coding, **({"channel": channel.finish()} if channel else {})}
    frozen, concealment = counts.missing, None
    if loop := reception.loop:
        loop.report(sent.stream.name, monitor)
        scored = np.arange(count) + sent.first_frame
        concealment = describe(loop, scored)
        frozen = np.union1d(frozen, np.flatnonzero(np.isin(scored, loop.tally.repeats)))
    seen = playback(frozen, damaged, total.psnr_y, source.fps, damaged_is_estimate=False)
    return Trial(lost, counts, scores | {"total": total.finish()}, seen, concealment)


def _warn(counts: FrameCounts, settings: Settings, monitor: Monitor) -> None:
    if counts.misplaced:
        monitor.warn(
            f"--align {settings.align} misplaced {plural(counts.misplaced, 'frame')}, by the "
            "packets' timestamps, and the scores include that; --align timestamp misplaces none"
        )
    if not counts.decoded:
        monitor.warn("no picture could be decoded, so every frame was scored as a flat picture")
