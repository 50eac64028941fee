"""Encodings of one source at one bit rate on the wire, each predicted and, on demand, tried."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from avqa.codec.analysis import analysed, check_analysable
from avqa.experiment.archive import Archive
from avqa.experiment.deliver import open_channel
from avqa.experiment.loss_free import LossFree
from avqa.experiment.send import Transmission, send
from avqa.experiment.trial import run_trial
from avqa.features.tune.distortion import expected_mse
from avqa.inputs.opening import Workspace
from avqa.settings.groups import Settings
from avqa.support.monitor import Monitor
from avqa.video.frame import Video

_MOST_ENCODES = 5


class Choice(NamedTuple):
    gop: int
    intra_refresh: bool
    slices: str
    bframes: int
    encoder_params: str


@dataclass
class Candidate:
    """Errors are luma MSE at the scale of 8 bits."""

    settings: Settings
    sent: Transmission
    wire_rate: float
    coding: float
    expected: float
    trials: dict[int, float] = field(default_factory=dict)
    """By seed."""


def wire_rate(sent: Transmission) -> float:
    """Bits a second, with the headers of the transport, UDP and IP."""
    size = sent.packets.table["bytes"].sum() + sent.packets.envelope_bytes * len(sent.packets)
    return float(8 * int(size) * sent.coded_format.fps / sent.count)


def predict(space: Workspace, sent: Transmission) -> tuple[float, float]:
    """The error without loss, and that to be expected at the settings' loss rate."""
    settings, stream = space.settings, sent.stream
    check_analysable(stream, "tune")
    exposed = ~open_channel(space).protected(sent.packets, 0)
    carriers, loss = sent.packets.carriers(exposed), settings.loss
    # In bursts, a packet is less likely to be lost if the one before it has arrived.
    onset = loss / (settings.burst * (1 - loss)) if settings.burst else loss
    chances = np.where(carriers, 1 - (1 - loss) * (1 - onset) ** (carriers - 1).clip(min=0), 0)
    unit = np.float32(2.0 ** (sent.coded_format.bits - sent.source.format.bits))
    lumas = (frame.luma * unit for frame in sent.source.frames())
    coding, expected = expected_mse(stream, analysed(stream), lumas, chances).mean(axis=1)
    return float(coding), float(expected)


class Candidates(dict[Choice, Candidate]):
    """Each is made when first asked for, within `tolerance` of the settings' bit rate."""

    def __init__(self, space: Workspace, source: Video, tolerance: float) -> None:
        self._space, self._source, self._tolerance = space, source, tolerance
        self.target = space.settings.bitrate or 0
        self._asked = 0.95 * self.target

    def __missing__(self, choice: Choice) -> Candidate:
        self._space.monitor.report("Encodings", len(self), None)
        self[choice] = self._matched(choice, self._asked, self._tolerance)
        self._asked = self[choice].settings.bitrate or 0
        return self[choice]

    def refine(self, choice: Choice, tolerance: float) -> None:
        if abs((found := self[choice]).wire_rate / self.target - 1) > tolerance:
            asked = (found.settings.bitrate or 0) * self.target / found.wire_rate
            self[choice] = self._matched(choice, asked, tolerance)

    def _matched(self, choice: Choice, asked: float, tolerance: float) -> Candidate:
        """x264 knows nothing of packets and misses its rate on short clips, so we correct it."""
        tries: dict[int, tuple[float, Workspace, Transmission]] = {}
        while len(tries) < _MOST_ENCODES and (rate := max(1, round(asked / 1000))) not in tries:
            settings = replace(self._space.settings, **choice._asdict(), bitrate=1000 * rate)
            space = replace(self._space, settings=settings, monitor=Monitor())
            sent = send(space, self._source)
            tries[rate] = abs(wire_rate(sent) / self.target - 1), space, sent
            asked = 1000 * rate * np.clip(self.target / wire_rate(sent), 0.25, 2)
            if tries[rate][0] <= tolerance:
                break
        _, space, sent = min(tries.values(), key=lambda each: each[0])
        for _, _, other in tries.values():
            if other is not sent:
                other.stream.path.unlink()
        self._space.monitor.repeat(space.monitor.notes, ())
        return Candidate(space.settings, sent, wire_rate(sent), *predict(space, sent))

    def tried(self, choice: Choice, seeds: range) -> NDArray[np.float64]:
        """The error of a real trial with each seed."""
        found = self[choice]
        sent, settings, monitor = found.sent, found.settings, self._space.monitor
        if new := [seed for seed in seeds if seed not in found.trials]:
            LossFree(sent, settings).write_archive(
                path := self._space.new_file(".frames"), Monitor()
            )
            archive = Archive(path, sent.scored_area, float(sent.coded_format.fps))
            path.unlink()
            channel = open_channel(replace(self._space, settings=settings))
            for seed in monitor.track("Trials", new, len(new)):
                lost = replace(channel, seed=seed).losses(sent.packets)
                errors = (
                    run_trial(sent, lost, settings, Monitor(), None, archive)
                    .scores["total"]["psnr_y"]
                    .mse
                )
                assert errors is not None
                found.trials[seed] = float(errors.mean()) / 4 ** (sent.source.format.bits - 8)
        return np.array([found.trials[seed] for seed in seeds])
