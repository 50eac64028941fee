"""Losing each packet of a stream in turn, and scoring what that does to its GOP."""

import multiprocessing
import os
import signal
from collections.abc import Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from dataclasses import replace
from fractions import Fraction
from functools import partial
from itertools import chain, islice, pairwise
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from avqa.align.repair import Placed, Repair
from avqa.codec.decode import decoded_format
from avqa.dropping.places import gop_edges
from avqa.errors import AvqaError
from avqa.experiment.aligned import Aligned
from avqa.experiment.loss_free import loss_free_frames
from avqa.experiment.shortcuts import FromHeadStart
from avqa.experiment.transmission import Transmission
from avqa.metrics import kernels
from avqa.metrics.vqm import Clip
from avqa.metrics.vqm_features import Moments, Region
from avqa.network.packets import Packets
from avqa.results.types import AlignmentFacts
from avqa.support.cores import in_parallel, usable_cores
from avqa.support.files import new_file
from avqa.support.monitor import Monitor
from avqa.video.frame import Frame, Video
from avqa.video.raw import write_planes
from avqa.workers.forking import can_copy, die_with_parent, in_a_copy

_AT_A_TIME = 16


class _Measurer:
    """The loss-free frames and their VQM features on disk, and a decoder that only moves on."""

    def __init__(
        self, packets: Packets, path: Path, fps: Fraction | None, monitor: Monitor
    ) -> None:
        # VQM is that of the pictures as they were coded.
        stream = replace(packets.stream, display_matrix=None)
        self._packets, format = replace(packets, stream=stream), decoded_format(stream, fps)
        count = stream.frame_count
        source = Video(stream.name, format, lambda: map(self._clean, range(count)))
        timed = AlignmentFacts("timestamp", "")
        sent = Transmission(source, count, None, timed, format, self._packets, resizing="scale")
        self._format, self._region, self._edges = format, Region(format), gop_edges(stream)
        self._decoding = FromHeadStart(sent, None)
        clean = loss_free_frames(sent, "previous", Monitor())
        before = None
        with path.open("wb") as file:
            for frame in monitor.track("Decoding without loss", clean, stream.frame_count):
                parts = (*self._region.moments(frame, before), *frame.planes)
                write_planes(file, Frame(parts))
                before = frame.luma.copy()
        layout = np.dtype([(str(k), part.dtype, part.shape) for k, part in enumerate(parts)])
        records = np.asarray(np.memmap(path, layout, "r"))
        self._parts = [records[str(k)] for k in range(len(parts))]
        kernels.mse(self._clean(0).luma, frame.luma)  # Copies would each load the kernel anew.

    def _clean(self, number: int) -> Frame:
        return Frame(tuple(part[number] for part in self._parts[len(Moments._fields) :]))

    def measure(self, packet: int) -> tuple[float, float]:
        """With no way to copy the decoder, a new one goes all the way, and any thread may ask."""
        stream, row = self._packets.stream, self._packets.table[packet]
        if row["last_unit"] < row["first_unit"]:
            return 0.0, 0.0
        # In a transport stream, what loses its start code joins the unit before.
        lead = max(0, row["first_unit"] - (self._packets.transport == "ts"))
        first, last = stream.units["picture"][[lead, row["last_unit"]]].tolist()
        decoding = self._decoding if can_copy() else FromHeadStart(self._decoding.sent, None)
        decoding.advance(first, Monitor())
        scored = partial(self._scored, decoding, packet, first, last)
        return in_a_copy(scored) if can_copy() else scored()

    def _scored(
        self, decoding: FromHeadStart, packet: int, first: int, last: int
    ) -> tuple[float, float]:
        """The greatest VQM of the GOPs that it hits, and the sum of the frames' luma MSE."""
        pictures, edges = self._packets.stream.pictures, self._edges
        hit, soonest = pictures[first : last + 1], int(pictures["frame"][first:].min())
        edges = edges[np.searchsorted(edges, soonest, "right") - 1 :]
        edges = edges[: np.searchsorted(edges, hit["frame"].max(), "right") + 1].tolist()
        span = range(soonest, edges[-1] if hit["is_reference"].any() else hit["frame"].max() + 1)
        received, worst, total = self._received(decoding, packet, span), 0.0, 0.0
        for start, end in pairwise(edges):
            clip, before = Clip(self._format.fps), None
            for number in range(start, end):
                clean = self._clean(number)
                frame = next(received) if number in span else clean
                error = 0.0 if frame is clean else kernels.mse(clean.luma, frame.luma)
                is_same = frame is clean or (not error and frame.same_picture(clean))
                test = reference = Moments(*(part[number] for part in self._parts[:4]))
                if before is not None or not is_same:
                    earlier = self._clean(max(number - 1, 0)).luma if before is None else before
                    test = self._region.moments(frame, earlier)
                clip.add(reference, test)
                before, total = None if is_same else frame.luma.copy(), total + error
            worst = max(worst, clip.vqm_of_every_frame())
        return worst, total

    def _received(self, decoding: FromHeadStart, packet: int, span: range) -> Iterator[Frame]:
        decoded = decoding.decode(np.arange(len(self._packets)) == packet, Monitor())
        # The frame before is there for a player to hold.
        lead = [Placed(self._clean(span.start - 1), span.start - 1)] if span.start else []
        pictures = chain(lead, Aligned(decoded, self._decoding.sent))
        frames = Repair(pictures, self._decoding.sent.count, "previous", self._format)
        return islice(frames, span.start, None)


_measurer: _Measurer


def _start_worker(measurer: _Measurer, parent: int) -> None:
    global _measurer
    _measurer = measurer
    die_with_parent(parent)
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _measure(packets: Iterable[int]) -> list[tuple[float, float]]:
    return [_measurer.measure(packet) for packet in packets]


def measure(
    packets: Packets, chosen: Iterable[int], fps: Fraction | None, scratch: Path, monitor: Monitor
) -> NDArray[np.float64]:
    """For each of the `chosen` packets, in rising order: VQM, and the sum of MSE over the frames.

    Both are against the loss-free decode, with FFmpeg's concealment and frozen frames.
    """
    measurer = _Measurer(packets, new_file(scratch, ".frames"), fps, monitor)
    numbers = list(chosen)
    if not can_copy():
        monitor.advise(
            "this system cannot copy a decoder, so each loss is decoded from the stream's start; "
            "for more than a few GOPs, Linux is many times as quick"
        )
        each = in_parallel(measurer.measure, numbers)
        return np.array(list(monitor.track("Losing each", each, len(numbers))))
    chunks = [numbers[start : start + _AT_A_TIME] for start in range(0, len(numbers), _AT_A_TIME)]
    context = multiprocessing.get_context("fork")
    pool = ProcessPoolExecutor(usable_cores(), context, _start_worker, (measurer, os.getpid()))
    try:
        found = chain.from_iterable(pool.map(_measure, chunks))
        return np.array(list(monitor.track("Losing each", found, len(numbers))))
    except BrokenProcessPool:
        raise AvqaError(f"{packets.stream.name}: a process died while losing its packets") from None
    finally:
        pool.shutdown(cancel_futures=True)
