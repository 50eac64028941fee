"""VMAF with its default model, through the libvmaf filter in PyAV's FFmpeg."""

import csv
import gc
import tempfile
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from pathlib import Path

import av
import numpy as np
from numpy.typing import NDArray

from avqa.errors import AvqaError
from avqa.video.frame import Frame, Plane, VideoFormat, flat_frame
from avqa.video.pyav import export

_MIN_SIDE = 32  # libvmaf's coarsest scale reads outside smaller pictures.


def require_vmaf() -> None:
    """Raise if this build of PyAV cannot score VMAF."""
    if "libvmaf" not in av.filter.filters_available:
        raise AvqaError(
            f"--metrics vmaf: the FFmpeg in this PyAV ({av.__version__}) has no libvmaf filter; "
            "install PyAV's own wheel with `pip install --force-reinstall --only-binary av av`"
        )


class Vmaf:
    """Takes pairs of luma planes, which are all that the default model looks at."""

    def __init__(self, format: VideoFormat) -> None:
        require_vmaf()
        if min(format.width, format.height) < _MIN_SIDE:
            raise AvqaError(f"--metrics vmaf needs {_MIN_SIDE} pixels a side, not {format.size}")
        bits = {9: 10, 14: 16}.get(format.bits, format.bits)
        self._shift = bits - format.bits
        self._format = replace(format, chroma="420", bits=bits, full_range=False)
        self._chroma = flat_frame(self._format, white=False).planes[1:]
        self._folder = tempfile.TemporaryDirectory(prefix="avqa-")
        self._log = Path(self._folder.name, "vmaf.csv")
        self._count = 0
        self._graph: av.filter.Graph | None = self._build()

    def _build(self) -> av.filter.Graph:
        graph = av.filter.Graph()
        size, pix_fmt = self._format.size, self._format.pix_fmt
        self._inputs = [
            graph.add("buffer", video_size=size, pix_fmt=pix_fmt, time_base="1/30")
            for _ in range(2)
        ]
        scorer = graph.add("libvmaf", log_path=str(self._log), log_fmt="csv")
        for index, source in enumerate(self._inputs):
            source.link_to(scorer, 0, index)
        scorer.link_to(graph.add("buffersink"))
        graph.configure()
        return graph

    def add(self, reference: Plane, test: Plane) -> None:
        # The distorted video is the filter's first input.
        for source, luma in zip(self._inputs, (test, reference), strict=True):
            planes = (luma << self._shift if self._shift else luma, *self._chroma)
            picture = export(Frame(planes), self._format)
            picture.pts, picture.time_base = self._count, Fraction(1, 30)
            source.push(picture)
        self._count += 1
        self._drain()

    def _drain(self) -> None:
        assert self._graph is not None
        with suppress(av.BlockingIOError, av.EOFError):
            while True:
                self._graph.pull()

    def finish(self) -> NDArray[np.float64]:
        """The score of each pair."""
        for index in range(2):
            self._inputs[index].push(None)
        self._drain()
        # The filter writes its log when the graph is freed.
        self._graph, self._inputs = None, []
        gc.collect()
        with self._folder, self._log.open(newline="") as file:
            scores = np.array([float(row["vmaf"]) for row in csv.DictReader(file)])
        if len(scores) != self._count or not np.isfinite(scores).all():
            raise AvqaError("libvmaf did not score every frame")
        return scores
