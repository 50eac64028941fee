"""Performing jobs. A worker keeps the last encoding at hand, as its trials come in a row."""

import hashlib
import io
import os
import tempfile
import zlib
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from avqa.experiment.archive import Archive
from avqa.experiment.deliver import lose, open_channel, reduction_of
from avqa.experiment.receive import skippable
from avqa.experiment.run import decide, transmit
from avqa.experiment.send import Transmission, encode_source, open_source
from avqa.experiment.shortcuts import HeadStart
from avqa.experiment.trial import Trial, run_trial
from avqa.features.study.shared_archive import shared_archive
from avqa.inputs.opening import Workspace, workspace
from avqa.metrics.comparison import check_metrics
from avqa.network.packets import Mask
from avqa.results import tables as outputs
from avqa.results import types as results
from avqa.settings.groups import parse_settings
from avqa.support.monitor import Monitor, Progress
from avqa.workers.forking import in_a_copy
from avqa.workers.jobs import Job, Outcome

_WORTH_A_COPY = 10


class Bench:
    """A worker's state between jobs."""

    def __init__(self, progress: Progress) -> None:
        self._progress = progress
        self._sender = ExitStack()
        self._sharing = ExitStack()
        self._start: HeadStart | None = None
        self._is_warm = False
        self._sender_key: object = None
        self._archive_key: object = None
        self._archive: Archive | None = None
        self._case_key: object = None

    def close(self) -> None:
        self._sender.close()
        self._sharing.close()

    def perform(self, job: Job) -> Outcome:
        monitor = Monitor(self._progress)
        if job.seed is None:
            with workspace(parse_settings("run", job.given), monitor, job.locations) as space:
                _encode(space, job)
            return Outcome(notes=monitor.notes, warnings=monitor.warnings)
        if self._case_key != (case_key := (job.clip, job.given)):
            self._case_key = None
            self._prepare(job)
            self._case_key = case_key
        sent, channel = self._sent, replace(self._channel, seed=job.seed)
        lost = lose(channel, sent.packets, monitor, sent.first_frame)
        start = self._head_start(lost)

        def outcome() -> Outcome:
            trial = run_trial(sent, lost, self._settings, monitor, None, self._archive, start)
            warnings = list(dict.fromkeys(self._space.monitor.warnings + monitor.warnings))
            done = reduction_of(channel)
            row = _row(sent, trial) | ({"reduction": done.achieved} if done else {})
            return Outcome(row=row, frames=pack_frames(trial), warnings=warnings)

        result = in_a_copy(outcome) if start else outcome()
        self._is_warm |= bool(result.row["damaged_share"])
        return result

    def _head_start(self, lost: Mask) -> HeadStart | None:
        """A decoder just before the first loss, kept for the next trial, whose loss may be later.

        That pays where a study names its losses in order. Random ones come too early.
        """
        # A copy would load the kernels for itself alone, so the first trial runs here.
        if not (self._archive and self._is_warm) or self._channel.model:
            return None
        if self._settings.conceals_in_loop:
            return None
        damaged = skippable(self._sent, lost, self._settings, self._archive)
        if damaged is None or (first := int(damaged.argmax())) < _WORTH_A_COPY:
            return None
        if self._start is None or self._start.pictures > first:
            self._start = HeadStart(self._sent.stream)
        while self._start.pictures < first:
            self._start.advance(min(first, self._start.pictures + 30))
            self._progress("Decoding", self._start.pictures, first)
        return self._start

    def _prepare(self, job: Job) -> None:
        settings = parse_settings("run", job.given)
        check_metrics(settings.metrics)
        packing = settings.transport, settings.mtu, settings.lose_headers
        simulation = settings.fmo, settings.fmo_groups, settings.mb_pattern
        key = job.clip, job.encoding_key, packing, simulation, settings.align, settings.stamp
        if key != self._sender_key:
            self._sender_key = self._start = None
            self._sender.close()
            monitor = Monitor(self._progress)
            self._space = self._sender.enter_context(workspace(settings, monitor, job.locations))
            self._sent, self._decided, _ = transmit(self._space, job.clip, job.encoded)
            self._sender_key = key
        self._settings = replace(settings, align=self._decided.align, stamp=self._decided.stamp)
        self._share(job)
        with workspace(settings, Monitor(self._progress), job.locations) as space:
            self._channel = open_channel(space)

    def _share(self, job: Job) -> None:
        settings = self._settings
        # Filling matters only where a stream from elsewhere lacks frames even without loss.
        parts = (
            job.clip,
            job.encoding_key,
            settings.metrics,
            self._sent.stamp,
            settings.stream and settings.fill,
        )
        if (key := hashlib.sha256(ascii(parts).encode()).hexdigest()) != self._archive_key:
            self._archive = self._archive_key = None
            self._sharing.close()
            if job.is_one_of_many:
                path, monitor = Path(tempfile.gettempdir(), key), Monitor(self._progress)
                self._archive = self._sharing.enter_context(
                    shared_archive(path, self._sent, settings, monitor)
                )
            self._archive_key = key


def _encode(space: Workspace, job: Job) -> None:
    source = open_source(space, job.clip)
    settings, _ = decide(space, source)
    encode_source(replace(space, settings=settings), source, job.encoded)
    with job.encoded.open("rb") as file:
        os.fsync(file.fileno())


def _row(sent: Transmission, trial: Trial) -> dict[str, Any]:
    """The numbers in trials.csv."""
    total, coding, seen = trial.scores["total"], trial.scores["coding"], trial.playback
    return {
        "loss_rate": float(trial.lost.mean()),
        "frames_missing": len(trial.frames.missing),
        **{name: score.mean for name, score in total.items()},
        **{f"{name}_pooled": total[name].pooled for name in ("psnr_y", "vqm") if name in total},
        **{f"coding_{name}": score.mean for name, score in coding.items()},
        "bitrate": results.describe_stream(sent.stream, sent.coded_format).bitrate,
        "packets_sent": len(trial.lost),
        "packets_lost": int(trial.lost.sum()),
        "frames_misplaced": trial.frames.misplaced,
        **({"pictures_substituted": trial.concealment.substituted} if trial.concealment else {}),
        **{k: v for k, v in results.plain(seen).items() if k != "damaged_is_estimate"},
    }


def pack_frames(trial: Trial) -> bytes:
    """Each frame's status and total scores: a structured array in a zlib-compressed .npy file."""
    columns = {"status": outputs.frame_status(trial.frames, trial.playback)}
    columns |= {name: score.values for name, score in trial.scores["total"].items()}
    table = np.empty(trial.frames.source, [(name, part.dtype) for name, part in columns.items()])
    for name, part in columns.items():
        table[name] = part
    np.save(file := io.BytesIO(), table)
    return zlib.compress(file.getvalue(), 1)
