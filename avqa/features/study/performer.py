"""A worker's side of a sweep. It keeps the last encoding at hand, as its trials come in a row."""

import hashlib
import io
import os
import tempfile
import zlib
from collections import deque
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from avqa.experiment.archive import Archive
from avqa.experiment.concealment import timing_of
from avqa.experiment.decoding import Decoding, Whole
from avqa.experiment.deliver import Delivery, open_network
from avqa.experiment.key_frames import deliver_answering
from avqa.experiment.loss_free import LossFree
from avqa.experiment.memory import Memory
from avqa.experiment.scorer import Scorer
from avqa.experiment.send import choose_stamp, encode_source, transmit
from avqa.experiment.shortcuts import FromHeadStart, has_shortcuts, shortened
from avqa.experiment.stamp_cost import share_of_rate
from avqa.experiment.transmission import Transmission
from avqa.experiment.trial import Trial, run_trial
from avqa.experiment.warm_up import warm_up_steps
from avqa.features.study.orders import Order, Outcome
from avqa.features.study.shared_archive import shared_archive
from avqa.inputs.opening import open_inputs
from avqa.metrics.comparison import check_metrics
from avqa.network.packets import Mask
from avqa.results.document import plain
from avqa.results.tables import frame_status
from avqa.results.types import describe_stream
from avqa.settings.groups import names_in
from avqa.settings.parsing import parse_settings
from avqa.support.cores import meanwhile
from avqa.support.files import scratch_folder
from avqa.support.monitor import Monitor, Progress
from avqa.support.stopwatch import Stopwatch
from avqa.workers.forking import can_copy, in_a_copy
from avqa.workers.jobs import Job

_WORTH_A_COPY = 24
"""Working in a copy of the process costs about as much as decoding so many pictures of CIF."""
_SENDER = (*names_in("packets", "slice_groups"), "lose_headers", "mb_pattern", "align", "stamp")
"""With the encoding, these decide a transmission."""


class StudyPerformer:
    def __init__(self, progress: Progress) -> None:
        self._progress = progress
        self._sender, self._sharing = ExitStack(), ExitStack()
        self._case_key: object = None
        self._sender_key: object = None
        self._archive_key: object = None
        self._archive: Archive | None = None
        self._head_start: FromHeadStart | None = None
        self._memory: Memory | None = None
        self._is_warm = False

    def close(self) -> None:
        self._sender.close()
        self._sharing.close()

    def perform(self, job: Job) -> Outcome:
        order: Order = job.order
        monitor = Monitor(self._progress)
        if order.seed is None:
            return _encode(job, monitor)
        if self._case_key != (case_key := (order.clip, order.given)):
            self._case_key = None
            self._prepare(job)
            self._case_key = case_key
        network, mtu = self._network.with_seed(order.seed), self._settings.packets.mtu
        with scratch_folder() as scratch:
            sent, delivery = deliver_answering(self._sent, network, mtu, scratch, monitor)
            archive = self._archive if sent is self._sent else None
            decoding: Decoding = Whole(sent, self._settings.concealment)
            if order.is_timed:
                return Outcome(row=_timed(delivery, decoding, monitor))
            if not (archive and has_shortcuts(sent, archive)):
                return self._outcome(delivery, decoding, archive, monitor)
        start = self._advanced_to(delivery.lost, archive, monitor)
        memory = None if start else self._memory
        decoding = shortened(start or decoding, archive, self._settings.concealment, memory)
        trial = partial(self._outcome, delivery, decoding, archive, monitor)
        return in_a_copy(trial) if start else memory.run(trial) if memory else trial()

    def _outcome(
        self, delivery: Delivery, decoding: Decoding, archive: Archive | None, monitor: Monitor
    ) -> Outcome:
        sent, metrics, fill = (
            decoding.sent,
            self._settings.metrics,
            self._settings.alignment.filling,
        )
        scorer = Scorer(sent, metrics, archive or LossFree(sent, metrics, fill))
        trial = run_trial(delivery, decoding, fill, scorer, monitor)
        self._is_warm |= bool(trial.playback.damaged_share)
        warnings = list(dict.fromkeys(self._sender_monitor.warnings + monitor.warnings))
        return Outcome(row=_row(sent, delivery, trial), frames=_packed(trial), warnings=warnings)

    def _advanced_to(self, lost: Mask, archive: Archive, monitor: Monitor) -> FromHeadStart | None:
        """A decoder just before the first loss, kept for the next trial, whose loss may be later.

        That pays where a study names its losses in order. Random ones come too early.
        """
        # A copy would load the kernels for itself alone, so the first trial runs here.
        if (
            not (self._is_warm and can_copy())
            or self._network.channel.model
            or self._network.freezes(self._sent.packets)
            or self._settings.concealment.is_in_loop
        ):
            return None
        damaged = self._sent.packets.damaged_pictures(lost)
        if damaged is None:
            return None
        first, format = int(damaged.argmax()), self._sent.coded_format
        keys = self._sent.key_frames[self._sent.key_frames <= first]
        saved = first - (int(keys.max(initial=0)) if self._sent.is_steady else 0)
        if saved * max(format.width * format.height / (352 * 288), 1) < _WORTH_A_COPY:
            return None
        self._head_start = self._head_start or FromHeadStart(self._sent, archive.decoded)
        self._head_start.advance(first, monitor)
        return self._head_start

    def _prepare(self, job: Job) -> None:
        order: Order = job.order
        self._settings = settings = parse_settings("run", order.given)
        check_metrics(settings.metrics)
        names = (*_SENDER, "decoder", "receiver") if settings.concealment.is_steady else _SENDER
        key = order.clip, order.encoding_key, [settings[name] for name in names]
        if key != self._sender_key:
            self._sender_key = self._head_start = self._memory = None
            self._sender.close()
            self._sender_monitor = Monitor(self._progress)
            opening = open_inputs(settings.input, self._sender_monitor, job.locations)
            self._sent = transmit(
                order.clip, settings, self._sender.enter_context(opening), job.reads
            )
            self._sender_key = key
        self._share(order)
        if self._memory is None and Memory.suits(self._sent.stamp, settings.metrics):
            self._memory = Memory()
        with open_inputs(settings.input, Monitor(self._progress), job.locations) as inputs:
            self._network = open_network(settings, inputs)

    def _share(self, order: Order) -> None:
        sent, metrics, fill = self._sent, self._settings.metrics, self._settings.alignment.filling
        # These matter only where a stream from elsewhere is damaged even without loss.
        receiving = None if sent.encoding else (fill, sent.is_steady)
        parts = order.clip, order.encoding_key, metrics, sent.stamp, receiving
        if (key := hashlib.sha256(ascii(parts).encode()).hexdigest()) != self._archive_key:
            self._archive = self._archive_key = self._head_start = self._memory = None
            self._sharing.close()
            if order.is_one_of_many:
                path, monitor = Path(tempfile.gettempdir(), key), Monitor(self._progress)
                sharing = shared_archive(path, sent, metrics, fill, monitor)
                self._archive = self._sharing.enter_context(sharing)
            self._archive_key = key


def _encode(job: Job, monitor: Monitor) -> Outcome:
    assert job.writes
    settings = parse_settings("run", job.order.given)
    with open_inputs(settings.input, monitor, job.locations) as inputs:
        source = inputs.open_source(job.order.clip)
        with meanwhile(warm_up_steps(settings)):
            count, mean_qp = encode_source(source, settings, job.writes, monitor)
        stamp, encoding = choose_stamp(source, settings.alignment, monitor)[0], settings.encoding
        if stamp and encoding.bitrate:
            share = share_of_rate(source, count, stamp, encoding, mean_qp, monitor)
            monitor.note(
                f"{source.name}: the stamp takes {share:.0%} of the {encoding.bitrate / 1000:g} "
                'kbit/s, which lowers the scores; align = "timestamp" needs no stamp'
            )
    with job.writes.open("r+b") as file:
        os.fsync(file.fileno())
    return Outcome(notes=monitor.notes, warnings=monitor.warnings)


def _timed(delivery: Delivery, decoding: Decoding, monitor: Monitor) -> dict[str, Any]:
    """A `Timing`, and the `pictures` that were concealed. Nothing if the receiver freezes."""
    if delivery.decodable is not None:
        return {}
    decoded, count = decoding.decode(delivery.lost, monitor), decoding.sent.count
    stopwatch = Stopwatch()
    deque(monitor.track("Timing", stopwatch.making(decoded.video.frames()), count), 0)
    pictures = len(decoded.loop.tally.shares) if decoded.loop else 0
    return {**vars(timing_of(stopwatch, count, decoded.loop)), "pictures": pictures}


def _row(sent: Transmission, delivery: Delivery, trial: Trial) -> dict[str, Any]:
    """The numbers in trials.csv."""
    total, coding, seen = trial.scores["total"], trial.scores["coding"], trial.playback
    lost, reduction = delivery.lost, delivery.reduction
    return {
        "loss_rate": float(lost.mean()),
        "frames_missing": len(trial.frames.missing),
        "frames_withheld": len(trial.frames.withheld),
        **{name: score.mean for name, score in total.items()},
        **{f"{name}_pooled": total[name].pooled for name in ("psnr_y", "vqm") if name in total},
        **{f"coding_{name}": score.mean for name, score in coding.items()},
        "bitrate": describe_stream(sent.stream, sent.coded_format).bitrate,
        "packets_sent": len(lost),
        "packets_lost": int(lost.sum()),
        "frames_misplaced": trial.frames.misplaced,
        **({"pictures_substituted": trial.concealment.substituted} if trial.concealment else {}),
        **{k: v for k, v in plain(seen).items() if k != "damaged_is_estimate"},
        **({"reduction": reduction.achieved} if reduction else {}),
        **_flat(plain(trial.delivery) or {}),
    }


def _flat(numbers: dict[str, Any]) -> dict[str, Any]:
    """With `frame_delay_ms_p95` for the `p95` in `frame_delay_ms`."""
    flat: dict[str, Any] = {}
    for name, value in numbers.items():
        is_group = isinstance(value, dict)
        flat |= (
            {f"{name}_{key}": part for key, part in value.items()} if is_group else {name: value}
        )
    return flat


def _packed(trial: Trial) -> bytes:
    """Each frame's status and total scores: a structured array in a zlib-compressed .npy file."""
    columns = {"status": frame_status(trial.frames, trial.playback)}
    columns |= {name: score.values for name, score in trial.scores["total"].items()}
    table = np.empty(trial.frames.source, [(name, part.dtype) for name, part in columns.items()])
    for name, part in columns.items():
        table[name] = part
    np.save(file := io.BytesIO(), table)
    return zlib.compress(file.getvalue(), 1)
