"""What the viewer shows, and making that of any videos."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from avqa.align import repair
from avqa.errors import AvqaError
from avqa.experiment.aligner import Aligner
from avqa.experiment.score import restore
from avqa.inputs.opening import Inputs
from avqa.inputs.pair import in_one_format, open_pair
from avqa.results.lost_areas import LostAreas
from avqa.settings.groups import AlignmentSettings
from avqa.video.frame import Frame, Video, VideoFormat
from avqa.video.geometry import cropped

Frames = NDArray[np.int64]

AGREEMENT_DB = 1e-3
"""PSNRs that are further apart are those of other pictures."""


class Track(NamedTuple):
    role: str
    name: str
    missing: Frames = np.empty(0, np.int64)


@dataclass(frozen=True)
class TrackSet:
    title: str
    tracks: list[Track]
    format: VideoFormat
    count: int
    frames: Callable[[], Iterator[tuple[Frame, ...]]]
    """A picture of each track, for each frame. Each call starts anew."""
    lost: LostAreas | None = None
    """In the last track."""
    key_frames: Frames = field(default_factory=lambda: np.empty(0, np.int64))
    recorded: dict[tuple[int, int], NDArray[np.float64]] = field(default_factory=dict)
    """For a pair of tracks, each frame's luma PSNR as a result folder has it."""
    shown_s: NDArray[np.float64] | None = None
    """After a delivery in time: when each frame was shown, or NaN."""

    def stays(self) -> dict[int, float]:
        """For each frame that stayed otherwise than for one frame time: for how many."""
        if self.shown_s is None or not len(shown := np.flatnonzero(np.isfinite(self.shown_s))):
            return {}
        frames = np.arange(self.count)
        delays = np.interp(frames, shown, self.shown_s[shown] * float(self.format.fps) - shown)
        stays = (1 + np.diff(delays)).clip(min=0).round(3).tolist()
        return {frame: stay for frame, stay in enumerate(stays) if stay != 1}

    @property
    def pairs(self) -> list[tuple[int, int]]:
        """In VideoMeter's order: coding, channel, total."""
        return sorted(combinations(range(len(self.tracks)), 2), key=lambda pair: pair[1] - pair[0])


def of_videos(
    names: Sequence[str],
    settings: AlignmentSettings,
    inputs: Inputs,
    freeze_files: Sequence[str | None] = (),
) -> TrackSet:
    """The others are aligned with the first, by their `freeze_files` where they have any."""
    if len(names) != 2 and (settings.register or settings.overlap):
        raise AvqaError("--register and --overlap work on two videos")
    tracks, videos = [Track("A", Path(names[0]).name)], list[Video]()
    for index, name in enumerate(names[1:]):
        frozen = freeze_files[index] if freeze_files else None
        source, video, missing = _aligned(
            names[0], name, replace(settings, freeze_file=frozen), inputs
        )
        tracks.append(Track("BC"[index], Path(name).name, missing))
        videos = [*(videos or [source]), video]
    if not videos:
        video = inputs.open_source(names[0])
        videos = [replace(video, expected_length=video.length(inputs.monitor))]
    if len(videos) == 3:  # Each pair has one format, but the two may differ.
        width = min(video.format.width for video in videos)
        a, b, c = (cropped(video, width, video.format.height) for video in videos)
        a, c = in_one_format(a, c, inputs.monitor)
        a, b = in_one_format(a, b, inputs.monitor)
        videos = [a, b, in_one_format(a, c, inputs.monitor)[1]]
    count = min(video.expected_length or 0 for video in videos)
    if not count:
        raise AvqaError(f"{names[0]}: has no frames")

    def frames() -> Iterator[tuple[Frame, ...]]:
        return zip(*(video.head(count).frames() for video in videos), strict=True)

    return TrackSet(tracks[0].name, tracks, videos[0].format, count, frames)


def _aligned(
    reference: str, name: str, settings: AlignmentSettings, inputs: Inputs
) -> tuple[Video, Video, Frames]:
    """The two as `score` compares them, and the frames that the second lacks."""
    pair = open_pair(inputs, reference, name, settings.stamp)
    pair, alignment = Aligner(settings, inputs).align_pair(pair)
    source, video = pair.comparable(inputs.monitor, scale=inputs.settings.scale)
    inputs.monitor.note(f"{name}: aligned by {alignment.facts.method} ({alignment.facts.reason})")
    if alignment.first:
        inputs.monitor.warn(f"{name}: frame 0 here is the source's frame {alignment.first}")
    count = alignment.count
    restored = Video(name, video.format, lambda: restore(video, alignment, settings.fill), count)
    return (
        alignment.span_of(source),
        restored,
        repair.missing(alignment.numbers, count),
    )
