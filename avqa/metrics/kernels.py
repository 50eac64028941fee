"""Fast versions of the definitions. Importing this module imports numba."""

import numpy as np
from numpy.typing import NDArray

from avqa.compiled import flat, kernel
from avqa.metrics import definitions
from avqa.metrics.definitions import K1, K2, WINDOW, Plane

_TILE = 128  # Columns at a time, so that the eleven filtered rows stay in the first-level cache.
_SPAN = _TILE + 16
_W0, _W1, _W2, _W3, _W4, _W5 = definitions.gaussian(WINDOW)[:6].astype(np.float32)


def mse(reference: Plane, test: Plane) -> float:
    """See `definitions.mse`."""
    sum_of_squares = _squared_error_8 if reference.itemsize == 1 else _squared_error_16
    return sum_of_squares(*flat(reference), *flat(test), *reference.shape) / reference.size


def ssim_terms(reference: Plane, test: Plane, bits: int) -> tuple[float, float]:
    """See `definitions.ssim_terms`."""
    rows, columns = reference.shape
    if min(rows, columns) < WINDOW:
        return definitions.ssim_terms(reference, test, bits)
    losses = _ssim_losses(*flat(reference), *flat(test), rows, columns, (1 << bits) - 1)
    windows = (rows - WINDOW + 1) * (columns - WINDOW + 1)
    return 1 - losses[0] / windows, 1 - losses[1] / windows


def ssim_ffmpeg(reference: Plane, test: Plane, bits: int) -> float:
    """See `definitions.ssim_ffmpeg`."""
    rows, columns = reference.shape[0] // 4, reference.shape[1] // 4
    # 32 bits hold a window's sums at 8 bits a sample, and are twice as quick.
    room = np.empty((4, 4 * columns), np.int32 if bits == 8 else np.int64)
    constants = definitions.ffmpeg_constants(bits)
    total = _box_ssim(*flat(reference), *flat(test), rows, columns, room, *constants)
    return float(total / ((rows - 1) * (columns - 1)))


@kernel
def _box_ssim(
    a: Plane,
    a_step: int,
    b: Plane,
    b_step: int,
    rows: int,
    columns: int,
    strip: Plane,
    c1: int,
    c2: int,
) -> float:
    """The sum over all windows, for `rows` by `columns` blocks of 4x4."""
    whole = strip.dtype.type
    blocks = np.zeros((2, 4, columns), strip.dtype)
    total = 0.0
    for row in range(rows):
        x0, x1 = a[4 * row * a_step :], a[(4 * row + 1) * a_step :]
        x2, x3 = a[(4 * row + 2) * a_step :], a[(4 * row + 3) * a_step :]
        y0, y1 = b[4 * row * b_step :], b[(4 * row + 1) * b_step :]
        y2, y3 = b[(4 * row + 2) * b_step :], b[(4 * row + 3) * b_step :]
        sx, sy, squares, products = strip[0], strip[1], strip[2], strip[3]
        for i in range(4 * columns):
            p, q, r, s = whole(x0[i]), whole(x1[i]), whole(x2[i]), whole(x3[i])
            t, u, v, w = whole(y0[i]), whole(y1[i]), whole(y2[i]), whole(y3[i])
            sx[i], sy[i] = p + q + r + s, t + u + v + w
            squares[i] = p * p + q * q + r * r + s * s + t * t + u * u + v * v + w * w
            products[i] = p * t + q * u + r * v + s * w
        now, above = blocks[row % 2], blocks[1 - row % 2]
        for k in range(4):
            line, out = strip[k], now[k]
            for i in range(columns):
                out[i] = line[4 * i] + line[4 * i + 1] + line[4 * i + 2] + line[4 * i + 3]
        if row == 0:
            continue
        for k in range(4):
            for i in range(columns - 1):
                strip[k, i] = now[k, i] + now[k, i + 1] + above[k, i] + above[k, i + 1]
        for i in range(columns - 1):
            mx, my = float(sx[i]), float(sy[i])
            means, cross = mx * mx + my * my, 2 * mx * my
            numerator = (cross + c1) * (128 * float(products[i]) - cross + c2)
            total += numerator / ((means + c1) * (64 * float(squares[i]) - means + c2))
    return total


@kernel
def _squared_error_8(a: Plane, a_step: int, b: Plane, b_step: int, rows: int, columns: int) -> int:
    total = 0
    for row in range(rows):
        x, y = a[row * a_step :], b[row * b_step :]
        subtotal = np.int32(0)  # Holds 16384 columns. Without the casts numba would use 64 bits.
        for i in range(columns):
            difference = np.int32(np.int32(x[i]) - np.int32(y[i]))
            subtotal = np.int32(subtotal + np.int32(difference * difference))
        total += int(subtotal)
    return total


@kernel
def _squared_error_16(a: Plane, a_step: int, b: Plane, b_step: int, rows: int, columns: int) -> int:
    total = 0
    for row in range(rows):
        x, y = a[row * a_step :], b[row * b_step :]
        for i in range(columns):
            difference = np.int64(x[i]) - np.int64(y[i])
            total += int(difference * difference)
    return total


@kernel
def _blur(
    a: np.float32,
    b: np.float32,
    c: np.float32,
    d: np.float32,
    e: np.float32,
    centre: np.float32,
) -> np.float32:
    """The window along one axis, from the sums of its symmetric pairs, outermost first."""
    return np.float32(_W0 * a + _W1 * b + _W2 * c + _W3 * d + _W4 * e + _W5 * centre)


@kernel
def _blur_across(line: NDArray[np.float32], out: NDArray[np.float32]) -> None:
    for i in range(len(out)):
        out[i] = _blur(
            line[i] + line[i + 10],
            line[i + 1] + line[i + 9],
            line[i + 2] + line[i + 8],
            line[i + 3] + line[i + 7],
            line[i + 4] + line[i + 6],
            line[i + 5],
        )


@kernel
def _blur_down(ring: NDArray[np.float32], top: int, out: NDArray[np.float32]) -> None:
    r0, r1, r2 = ring[top % 11], ring[(top + 1) % 11], ring[(top + 2) % 11]
    r3, r4, r5 = ring[(top + 3) % 11], ring[(top + 4) % 11], ring[(top + 5) % 11]
    r6, r7, r8 = ring[(top + 6) % 11], ring[(top + 7) % 11], ring[(top + 8) % 11]
    r9, r10 = ring[(top + 9) % 11], ring[(top + 10) % 11]
    for i in range(len(out)):
        out[i] = _blur(
            r0[i] + r10[i], r1[i] + r9[i], r2[i] + r8[i], r3[i] + r7[i], r4[i] + r6[i], r5[i]
        )


@kernel
def _ssim_losses(
    a: Plane, a_step: int, b: Plane, b_step: int, rows: int, columns: int, peak: int
) -> tuple[float, float]:
    """The sums over all windows of 1 - SSIM and of 1 - its contrast-structure factor.

    With s = x + y and d = x - y, the luminance factor is 1 - 2 mean(d)^2 / (mean(s)^2 + mean(d)^2
    + 2 C1), and the other has variances in their place. That takes four filtered maps, and is
    exactly 1 where the pictures are equal.
    """
    c1, c2 = np.float32(2 * (K1 * peak) ** 2), np.float32(2 * (K2 * peak) ** 2)
    two = np.float32(2)
    # Each holds s, d, s^2 and d^2 one after another, so that one loop filters all four.
    line = np.zeros(4 * _SPAN + WINDOW, np.float32)
    ring = np.zeros((WINDOW, 4 * _SPAN), np.float32)
    means = np.zeros(4 * _SPAN, np.float32)
    ssim_loss, structure_loss = 0.0, 0.0
    for left in range(0, columns - WINDOW + 1, _TILE):
        width = min(_TILE, columns - WINDOW + 1 - left)
        # Variances lose digits in single precision unless the values are near 0.
        s_offset, d_offset = _typical_values(a[left:], a_step, b[left:], b_step, rows, width)
        for row in range(rows):
            x, y = a[row * a_step + left :], b[row * b_step + left :]
            for i in range(min(_SPAN, columns - left)):
                s = np.float32(x[i]) + np.float32(y[i]) - s_offset
                d = np.float32(x[i]) - np.float32(y[i]) - d_offset
                line[i], line[i + _SPAN] = s, d
                line[i + 2 * _SPAN], line[i + 3 * _SPAN] = s * s, d * d
            _blur_across(line, ring[row % WINDOW])
            if row < WINDOW - 1:
                continue
            _blur_down(ring, row + 1, means)
            row_ssim, row_structure = np.float32(0), np.float32(0)
            for i in range(width):
                s, d = means[i], means[i + _SPAN]
                s_variance = means[i + 2 * _SPAN] - s * s
                d_variance = means[i + 3 * _SPAN] - d * d
                s, d = s + s_offset, d + d_offset
                luminance = two * d * d / (s * s + d * d + c1)
                structure = two * d_variance / (s_variance + d_variance + c2)
                row_ssim += luminance + structure - luminance * structure
                row_structure += structure
            ssim_loss += float(row_ssim)
            structure_loss += float(row_structure)
    return ssim_loss, structure_loss


@kernel
def _typical_values(
    a: Plane, a_step: int, b: Plane, b_step: int, rows: int, width: int
) -> tuple[np.float32, np.float32]:
    """Whole numbers near the means of x + y and x - y in a tile, from nine samples."""
    sums, differences = np.empty(9, np.float32), np.empty(9, np.float32)
    for k in range(9):
        row, column = rows * (2 * k + 1) // 18, width * (k * 4 % 9) // 9
        x, y = np.float32(a[row * a_step + column]), np.float32(b[row * b_step + column])
        sums[k], differences[k] = x + y, x - y
    return np.float32(np.rint(sums.mean())), np.float32(np.rint(differences.mean()))
