"""Scoring two videos frame by frame, and pooling the scores."""

from array import array
from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from avqa.errors import AvqaError
from avqa.metrics import definitions, kernels
from avqa.metrics.score import Score, pool
from avqa.metrics.ssim_kernel import Tiles
from avqa.metrics.vmaf import Vmaf, require_vmaf
from avqa.metrics.vqm import Vqm
from avqa.metrics.worst import WorstFrames
from avqa.support.cores import in_parallel
from avqa.support.monitor import Monitor
from avqa.video.frame import Frame, VideoFormat


class Scored(NamedTuple):
    """A frame, and how it scored against some reference."""

    frame: Frame
    values: dict[str, float]
    """For PSNR, the mean squared error."""
    tiles: Tiles | None


def check_metrics(metrics: Iterable[str]) -> None:
    """Raise now, before any work, if this installation cannot score one of the `metrics`."""
    if "vmaf" in metrics:
        require_vmaf()


class Comparison:
    """Takes pairs of frames of one format, and keeps only their scores."""

    def __init__(
        self,
        format: VideoFormat,
        metrics: Iterable[str],
        monitor: Monitor,
        worst: WorstFrames | None = None,
        key_frames: Iterable[int] | None = None,
    ) -> None:
        self._bits, self._metrics, self._worst = format.bits, tuple(metrics), worst
        self._columns: dict[str, array[float]] = defaultdict(lambda: array("d"))
        self._vmaf = Vmaf(format) if "vmaf" in self._metrics else None
        self._vqm = Vqm(format, key_frames) if "vqm" in self._metrics else None
        if "ssim-ffmpeg" in self._metrics and min(format.width, format.height) < 8:
            raise AvqaError(f"--metrics ssim-ffmpeg needs 8 pixels a side, not {format.size}")
        window = definitions.window_size(format.height, format.width)
        if window < definitions.WINDOW and {"ssim", "ms-ssim"} & set(self._metrics):
            monitor.warn(
                f"{format.size} is too small for SSIM's 11x11 window; used {window}x{window}"
            )
        scales = definitions.ms_ssim_scales(format.height, format.width)
        if scales < 5 and "ms-ssim" in self._metrics:
            monitor.warn(
                f"{format.size} is too small for MS-SSIM's five scales; used {scales}, "
                "so do not compare it with five-scale values"
            )

    def add(self, reference: Frame, test: Frame, *, like: Scored | None = None) -> Scored:
        """Score a pair. `like` is how a similar frame scored against this very `reference`.

        Only what differs from it is scored anew. If nothing does, `like` itself is returned.
        """
        scored = like if like and test is like.frame else self.measure(reference, test, like)
        self.keep(reference, scored)
        return scored

    def add_all(self, pairs: Iterable[tuple[Frame, Frame]]) -> None:
        """`add` each pair, on all the usable cores."""
        for result in in_parallel(lambda pair: (pair[0], self.measure(*pair, None)), pairs):
            self.keep(*result)

    def keep(self, reference: Frame, scored: Scored) -> None:
        """The second half of `add`. Only VQM, VMAF and the worst frames need the pictures."""
        for name, value in scored.values.items():
            self._columns[name].append(value)
        if self._worst:
            self._worst.add(reference, scored.frame, scored.values["psnr_y"])
        if self._vqm:
            self._vqm.add(reference, scored.frame)
        if self._vmaf:
            self._vmaf.add(reference.luma, scored.frame.luma)

    @property
    def psnr_y(self) -> NDArray[np.float64]:
        """Each frame's luma PSNR, which is measured whatever the metrics."""
        return definitions.psnr(np.array(self._columns["psnr_y"]), self._bits)

    def measure(self, reference: Frame, test: Frame, like: Scored | None) -> Scored:
        """The first half of `add`."""
        x, y, bits = reference.luma, test.luma, self._bits
        changed = like and kernels.changed_cells(like.frame.luma, y)
        if (
            like
            and changed is None
            and not any(map(kernels.mse, like.frame.planes[1:], test.planes[1:]))
        ):
            return like
        planes = zip(
            "yuv" if "psnr" in self._metrics else "y", reference.planes, test.planes, strict=False
        )
        values = {f"psnr_{name}": kernels.mse(*pair) for name, *pair in planes}
        tiles = None
        if "ssim" in self._metrics and min(x.shape) < definitions.WINDOW:
            values["ssim_y"] = definitions.ssim_terms(x, y, bits)[0]
        elif "ssim" in self._metrics:
            tiles = like.tiles if like else None
            if tiles is None or changed is not None:
                tiles = kernels.ssim_tiles(x, y, bits, tiles, changed)
            values["ssim_y"] = kernels.pool_tiles(tiles, x.shape)[0]
        if "ssim-ffmpeg" in self._metrics:
            values["ssim_ffmpeg_y"] = kernels.ssim_ffmpeg(x, y, bits)
        if "ms-ssim" in self._metrics:
            values["ms_ssim_y"] = definitions.ms_ssim(x, y, bits, kernels.ssim_terms)
        return Scored(test, values, tiles)

    def finish(self) -> dict[str, Score]:
        """The scores by name."""
        scores = {}
        for name, column in self._columns.items():
            values = np.array(column)
            if not name.startswith("psnr"):
                scores[name] = pool(values)
            elif "psnr" in self._metrics:
                pooled = float(definitions.psnr(values.mean(keepdims=True), self._bits)[0])
                scores[name] = pool(definitions.psnr(values, self._bits), pooled, values)
        if self._vmaf:
            scores["vmaf"] = pool(self._vmaf.finish())
        if self._vqm:
            scores["vqm"] = self._vqm.finish()
        return scores
