"""Scoring two videos frame by frame, and pooling the scores."""

from array import array
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from avqa.errors import AvqaError
from avqa.metrics import definitions, kernels
from avqa.metrics.vmaf import Vmaf, require_vmaf
from avqa.monitor import Monitor
from avqa.video.frame import Frame, VideoFormat


@dataclass(frozen=True, eq=False)
class Score:
    """One metric on one plane, over all the source's frames."""

    values: NDArray[np.float64] = field(repr=False)
    """One for each frame."""
    mean: float
    min: float
    p5: float
    """The 5th percentile, interpolated linearly."""
    pooled: float | None = None
    """For PSNR: that of the mean squared error of all frames."""
    mse: NDArray[np.float64] | None = field(default=None, repr=False)
    """For PSNR: each frame's mean squared error, which is not capped."""


def _pool(
    values: NDArray[np.float64], pooled: float | None = None, mse: NDArray[np.float64] | None = None
) -> Score:
    mean, least, p5 = values.mean(), values.min(), np.percentile(values, 5)
    return Score(values, float(mean), float(least), float(p5), pooled, mse)


def check_metrics(metrics: Iterable[str]) -> None:
    """Raise now, before any work, if this installation cannot score one of the `metrics`."""
    if "vmaf" in metrics:
        require_vmaf()


class Comparison:
    """Takes pairs of frames of one format, and keeps only their scores."""

    def __init__(self, format: VideoFormat, metrics: Iterable[str], monitor: Monitor) -> None:
        self._bits, self._metrics = format.bits, tuple(metrics)
        self._columns: dict[str, array[float]] = defaultdict(lambda: array("d"))
        self._vmaf = Vmaf(format) if "vmaf" in self._metrics else None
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

    def add(self, reference: Frame, test: Frame, *, same_as: "Comparison | None" = None) -> None:
        """Score a pair. `same_as` is a comparison that has just scored these very pixels."""
        if same_as is None:
            scores = self._measure(reference, test)
        else:
            scores = ((name, column[-1]) for name, column in same_as._columns.items())
        for name, value in scores:
            self._columns[name].append(value)
        if self._vmaf:
            self._vmaf.add(reference.luma, test.luma)

    @property
    def psnr_y(self) -> NDArray[np.float64]:
        """Each frame's luma PSNR, which is measured whatever the metrics."""
        return definitions.psnr(np.array(self._columns["psnr_y"]), self._bits)

    @property
    def last_was_exact(self) -> bool:
        """For a comparison with PSNR: whether the last two frames were equal."""
        return not any(column[-1] for name, column in self._columns.items() if "psnr" in name)

    def _measure(self, reference: Frame, test: Frame) -> Iterator[tuple[str, float]]:
        x, y, bits = reference.luma, test.luma, self._bits
        planes = "yuv" if "psnr" in self._metrics else "y"
        for plane, *pair in zip(planes, reference.planes, test.planes, strict=False):
            yield f"psnr_{plane}", kernels.mse(*pair)
        if "ssim" in self._metrics:
            yield "ssim_y", kernels.ssim_terms(x, y, bits)[0]
        if "ssim-ffmpeg" in self._metrics:
            yield "ssim_ffmpeg_y", kernels.ssim_ffmpeg(x, y, bits)
        if "ms-ssim" in self._metrics:
            yield "ms_ssim_y", definitions.ms_ssim(x, y, bits, kernels.ssim_terms)

    def finish(self) -> dict[str, Score]:
        """The scores by name."""
        scores = {}
        for name, column in self._columns.items():
            values = np.array(column)
            if not name.startswith("psnr"):
                scores[name] = _pool(values)
            elif "psnr" in self._metrics:
                pooled = float(definitions.psnr(values.mean(keepdims=True), self._bits)[0])
                scores[name] = _pool(definitions.psnr(values, self._bits), pooled, values)
        if self._vmaf:
            scores["vmaf"] = _pool(self._vmaf.finish())
        return scores
