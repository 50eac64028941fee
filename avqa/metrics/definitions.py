"""Each metric in plain numpy. The kernels are tested against these."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

Plane = NDArray[Any]

WINDOW = 11
K1, K2 = 0.01, 0.03
MS_SSIM_WEIGHTS = (0.0448, 0.2856, 0.3001, 0.2363, 0.1333)


def mse(reference: Plane, test: Plane) -> float:
    """The mean squared error."""
    return float(np.mean(np.square(reference.astype(np.float64) - test)))


def psnr(error: NDArray[np.float64], bits: int) -> NDArray[np.float64]:
    """Decibels for mean squared errors, capped at 6 x bits + 12 as in libvmaf."""
    with np.errstate(divide="ignore"):
        decibels: NDArray[np.float64] = 10 * np.log10(((1 << bits) - 1) ** 2 / error)
    return decibels.clip(max=6.0 * bits + 12)


def window_size(rows: int, columns: int) -> int:
    """11, or for pictures smaller than that, the largest odd size that fits."""
    return min(WINDOW, (min(rows, columns) - 1) | 1)


def gaussian(size: int) -> NDArray[np.float64]:
    """The window's weights along one axis: sigma 1.5, sum 1."""
    weights = np.exp(-np.square(np.arange(size) - size // 2) / (2 * 1.5**2))
    normalised: NDArray[np.float64] = weights / weights.sum()
    return normalised


def ssim_terms(reference: Plane, test: Plane, bits: int) -> tuple[float, float]:
    """The means of SSIM and of its contrast-structure factor (Wang et al. 2004).

    Only windows that lie wholly inside the picture count, and variances are the population's.
    """
    weights = gaussian(window_size(*reference.shape))

    def mean(values: NDArray[np.float64]) -> NDArray[np.float64]:
        for axis in (0, 1):
            values = sliding_window_view(values, len(weights), axis) @ weights
        return values

    peak = (1 << bits) - 1
    x, y = reference.astype(np.float64) / peak, test.astype(np.float64) / peak
    mx, my = mean(x), mean(y)
    luminance = (2 * mx * my + K1**2) / (mx * mx + my * my + K1**2)
    covariance, variances = mean(x * y) - mx * my, mean(x * x + y * y) - mx * mx - my * my
    structure = (2 * covariance + K2**2) / (variances + K2**2)
    return float(np.mean(luminance * structure)), float(np.mean(structure))


def ms_ssim_scales(rows: int, columns: int) -> int:
    """Five, or as many as leave room for a whole window."""
    return max(1, min(len(MS_SSIM_WEIGHTS), (min(rows, columns) // WINDOW).bit_length()))


def halved(plane: Plane) -> Plane:
    """The means of 2x2 blocks. An odd last row or column is dropped."""
    rows, columns = plane.shape[0] // 2 * 2, plane.shape[1] // 2 * 2
    pairs = np.add(plane[0:rows:2, :columns], plane[1:rows:2, :columns], dtype=np.float32)
    means: Plane = (pairs[:, 0::2] + pairs[:, 1::2]) / 4
    return means


def ms_ssim(
    reference: Plane,
    test: Plane,
    bits: int,
    terms: Callable[[Plane, Plane, int], tuple[float, float]] = ssim_terms,
) -> float:
    """Multi-scale SSIM (Wang et al. 2003), from the single-scale `terms`.

    Fewer scales share the weight of all five. A negative factor has no real power, and counts as 0.
    """
    weights = MS_SSIM_WEIGHTS[: ms_ssim_scales(*reference.shape)]
    factors = []
    for _ in weights[1:]:
        factors.append(terms(reference, test, bits)[1])
        reference, test = halved(reference), halved(test)
    factors.append(terms(reference, test, bits)[0])
    share = sum(MS_SSIM_WEIGHTS) / sum(weights)
    return math.prod(max(f, 0.0) ** (w * share) for f, w in zip(factors, weights, strict=True))


def ffmpeg_constants(bits: int) -> tuple[int, int]:
    """The two constants of FFmpeg's SSIM, scaled to sums over 64 pixels."""
    peak = (1 << bits) - 1
    return int((K1 * peak) ** 2 * 64 + 0.5), int((K2 * peak) ** 2 * 64 * 63 + 0.5)


def ssim_ffmpeg(reference: Plane, test: Plane, bits: int) -> float:
    """What FFmpeg's ssim filter measures: unweighted 8x8 windows, four pixels apart."""

    def sums(values: NDArray[np.int64]) -> NDArray[np.int64]:
        totals: NDArray[np.int64] = sliding_window_view(values, (8, 8))[::4, ::4].sum(axis=(2, 3))
        return totals

    c1, c2 = ffmpeg_constants(bits)
    x, y = reference.astype(np.int64), test.astype(np.int64)
    sx, sy = sums(x), sums(y)
    variances = 64 * sums(x * x + y * y) - sx * sx - sy * sy
    covariance = 64 * sums(x * y) - sx * sy
    luminance = (2 * sx * sy + c1) / (sx * sx + sy * sy + c1)
    return float(np.mean(luminance * (2 * covariance + c2) / (variances + c2)))
