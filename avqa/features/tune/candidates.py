"""Encodings of one source at one bit rate on the wire, each predicted and, on demand, tried."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from avqa.codec.analysis import analysed, check_analysable, constrains_intra
from avqa.codec.distortion import expected_mse
from avqa.codec.registry import codec_named
from avqa.errors import AvqaError
from avqa.experiment.archive import Archive
from avqa.experiment.decoding import Decoding, Whole
from avqa.experiment.deliver import Network, open_network
from avqa.experiment.loss_free import LossFree
from avqa.experiment.scorer import Scorer
from avqa.experiment.send import send
from avqa.experiment.shortcuts import has_shortcuts, shortened
from avqa.experiment.transmission import Transmission
from avqa.experiment.trial import run_trial
from avqa.features.tune.repair import Repair, simulated
from avqa.inputs.opening import Inputs
from avqa.metrics.score import Score
from avqa.settings.groups import DEFAULTS, NetworkSettings, Settings
from avqa.settings.parsing import check_encoding
from avqa.support.files import new_file
from avqa.support.monitor import Monitor
from avqa.video.frame import Video

_MOST_ENCODES = 5
_SEEDS_WITHOUT_MODEL = range(2**41, 2**41 + 30)
_PACKETS_FOR_RATE, _PACKETS_FOR_LOSSES = 20_000, 150_000


class Choice(NamedTuple):
    gop: int
    intra_refresh: bool
    slices: str
    bframes: int
    temporal_layers: int
    encoder_params: str
    mode_choice: float
    retransmit: int | None
    fec: str | None

    @property
    def repair(self) -> Repair:
        return Repair(self.retransmit, self.fec)

    def is_valid(self, codec: str) -> bool:
        try:
            check_encoding(DEFAULTS.changed(codec=codec, **self._asdict()).encoding)
        except AvqaError:
            return False
        return True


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


def wire_rate(sent: Transmission, network: Network) -> float:
    """Bits a second, with the headers of the transport, UDP and IP, and the mean of any repair."""
    if network.plan:
        return simulated(sent, network, _PACKETS_FOR_RATE).wire_rate
    size = sent.packets.table["bytes"].sum() + sent.packets.envelope_bytes * len(sent.packets)
    return float(8 * int(size) * sent.coded_format.fps / sent.count)


def loss_chances(
    sent: Transmission, network: Network, settings: NetworkSettings
) -> NDArray[np.float64]:
    """Of each NAL unit."""
    if network.plan:
        return simulated(sent, network, _PACKETS_FOR_LOSSES).chances
    carriers, loss = (
        sent.packets.carriers(~network.channel.protected(sent.packets, 0)),
        settings.loss,
    )
    # In bursts, a packet is less likely to be lost if the one before it has arrived.
    onset = loss / (settings.burst * (1 - loss)) if settings.burst else loss
    return np.where(carriers, 1 - (1 - loss) * (1 - onset) ** (carriers - 1).clip(min=0), 0)


def predict(sent: Transmission, chances: NDArray[np.float64]) -> tuple[float, float]:
    """The error without loss, and that to be expected with these chances of losing each unit."""
    stream = sent.stream
    check_analysable(stream, "tune")
    unit = np.float32(2.0 ** (sent.coded_format.bits - sent.source.format.bits))
    lumas = (frame.luma * unit for frame in sent.source.frames())
    constrains = constrains_intra(stream)
    errors = expected_mse(stream, analysed(stream), lumas, chances, constrains_intra=constrains)
    coding, expected = errors.mean(axis=1)
    return float(coding), float(expected)


class Candidates(dict[Choice, Candidate]):
    """Each is made when first asked for, within `tolerance` of the settings' bit rate."""

    def __init__(self, source: Video, settings: Settings, inputs: Inputs, tolerance: float) -> None:
        self._source, self._settings, self._tolerance = source, settings, tolerance
        self._scratch, self._monitor = inputs.scratch, inputs.monitor
        self.network = open_network(settings, inputs)
        self.target = settings.encoding.bitrate or 0
        codec = codec_named(settings.encoding.codec)
        self.has_model = codec.exports_vectors and settings.network.receiver != "freeze"
        """If not, trials stand in for it."""
        self._asked: dict[Repair, float] = {}

    def __missing__(self, choice: Choice) -> Candidate:
        self._monitor.report("Encodings", len(self), None)
        asked = self._asked.get(choice.repair) or self._first_guess(choice.repair)
        self[choice] = self._matched(choice, asked, self._tolerance)
        self._asked[choice.repair] = self[choice].settings.encoding.bitrate or 0
        return self[choice]

    def _first_guess(self, repair: Repair) -> float:
        if not (known := next(reversed(self.values()), None)):
            return 0.95 * self.target
        rate = wire_rate(known.sent, repair.on(self.network))
        return (known.settings.encoding.bitrate or 0) * self.target / rate

    def refine(self, choice: Choice, tolerance: float) -> None:
        if abs((found := self[choice]).wire_rate / self.target - 1) > tolerance:
            asked = (found.settings.encoding.bitrate or 0) * self.target / found.wire_rate
            self[choice] = self._matched(choice, asked, tolerance)

    def _matched(self, choice: Choice, asked: float, tolerance: float) -> Candidate:
        """x264 knows nothing of packets and misses its rate on short clips, so we correct it."""
        tries: dict[int, tuple[float, Settings, Monitor, Transmission]] = {}
        network = choice.repair.on(self.network)
        while len(tries) < _MOST_ENCODES and (rate := max(1, round(asked / 1000))) not in tries:
            settings = self._settings.changed(**choice._asdict(), bitrate=1000 * rate)
            sent = send(self._source, settings, self._scratch, monitor := Monitor())
            tries[rate] = (reached := wire_rate(sent, network)), settings, monitor, sent
            asked = 1000 * rate * np.clip(self.target / reached, 0.25, 2)
            if abs(reached / self.target - 1) <= tolerance:
                break
        reached, settings, monitor, sent = min(
            tries.values(), key=lambda t: abs(t[0] - self.target)
        )
        for *_, other in tries.values():
            if other is not sent:
                other.stream.path.unlink()
        self._monitor.repeat(monitor.notes, ())
        return Candidate(settings, sent, reached, *self.predicted(sent, choice.repair))

    def predicted(self, sent: Transmission, repair: Repair) -> tuple[float, float]:
        """The error without loss, and that to be expected with it."""
        if self.has_model:
            return predict(
                sent, loss_chances(sent, repair.on(self.network), self._settings.network)
            )
        coding, errors = self._trials(sent, repair, _SEEDS_WITHOUT_MODEL)
        return coding, float(np.mean(errors))

    def tried(self, choice: Choice, seeds: range) -> NDArray[np.float64]:
        """The error of a real trial with each seed."""
        found = self[choice]
        if new := [seed for seed in seeds if seed not in found.trials]:
            found.trials |= zip(new, self._trials(found.sent, choice.repair, new)[1], strict=True)
        return np.array([found.trials[seed] for seed in seeds])

    def _trials(
        self, sent: Transmission, repair: Repair, seeds: Sequence[int]
    ) -> tuple[float, list[float]]:
        """The error without loss, and that with each seed."""
        metrics, fill = self._settings.metrics, self._settings.alignment.filling
        path = new_file(self._scratch, ".frames")
        LossFree(sent, metrics, fill).write_archive(path, Monitor())
        scorer = Scorer(sent, metrics, archive := Archive(path, sent))
        with suppress(PermissionError):  # Windows keeps a mapped file until the end.
            path.unlink()
        decoding: Decoding = Whole(sent, self._settings.concealment)
        if has_shortcuts(sent, archive):
            decoding = shortened(decoding, archive, self._settings.concealment)

        def error(scores: dict[str, Score]) -> float:
            mse = scores["psnr_y"].mse
            assert mse is not None
            return float(mse.mean() / 4 ** (sent.source.format.bits - 8))

        network, errors = repair.on(self.network), []
        for seed in self._monitor.track("Trials", seeds, len(seeds)):
            delivery = network.with_seed(seed).deliver(
                sent.packets, sent.coded_format.fps, Monitor()
            )
            errors.append(
                error(run_trial(delivery, decoding, fill, scorer, Monitor()).scores["total"])
            )
        return error(archive.summary.coding), errors
