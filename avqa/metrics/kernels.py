"""Fast versions of the definitions. Importing this module imports numba."""

import numpy as np
from numpy.typing import NDArray

from avqa.metrics import definitions
from avqa.metrics.definitions import WINDOW, Plane
from avqa.metrics.ssim_kernel import TILE, Tiles, score_tiles, tile_shape
from avqa.support.compiled import flat, kernel, lean_kernel

Cells = NDArray[np.bool_]


def mse(reference: Plane, test: Plane) -> float:
    """See `definitions.mse`."""
    sum_of_squares = _squared_error_8 if reference.itemsize == 1 else _squared_error_16
    return sum_of_squares(*flat(reference), *flat(test), *reference.shape) / reference.size


def ssim_terms(reference: Plane, test: Plane, bits: int) -> tuple[float, float]:
    """See `definitions.ssim_terms`."""
    if min(reference.shape) < WINDOW:
        return definitions.ssim_terms(reference, test, bits)
    return pool_tiles(ssim_tiles(reference, test, bits), reference.shape)


def ssim_tiles(
    reference: Plane,
    test: Plane,
    bits: int,
    known: Tiles | None = None,
    changed: Cells | None = None,
) -> Tiles:
    """For planes with room for a whole window. `known` are those from before cells `changed`."""
    bands, columns = shape = tile_shape(*reference.shape)
    if known is None or changed is None:
        tiles, wanted = np.empty((*shape, 2), np.float32), np.ones(shape, bool)
    else:  # A tile's windows reach into the next cell, across and down.
        down = changed[:bands] | changed[1 : bands + 1]
        tiles, wanted = known.copy(), down[:, :columns] | down[:, 1 : columns + 1]
    score_tiles(reference, test, bits, tiles, wanted)
    return tiles


def changed_cells(before: Plane, after: Plane) -> Cells | None:
    """Which cells of 16x16 differ, with a spare row and column. None if none does."""
    rows, columns = before.shape
    cells = np.zeros((rows // TILE + 2, columns // TILE + 2), bool)
    differences = np.zeros(cells.shape[1] * TILE, before.dtype)
    planes = *flat(before), *flat(after), rows, columns
    return (
        cells if _mark_changes(*planes, cells, differences, differences.view(np.uint64)) else None
    )


def pool_tiles(tiles: Tiles, shape: tuple[int, ...]) -> tuple[float, float]:
    """The `ssim_terms` of planes of this shape."""
    windows = (shape[0] - WINDOW + 1) * (shape[1] - WINDOW + 1)
    ssim_loss, structure_loss = _totals(tiles.reshape(-1))
    return 1 - ssim_loss / windows, 1 - structure_loss / windows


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


@lean_kernel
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


@lean_kernel
def _squared_error_16(a: Plane, a_step: int, b: Plane, b_step: int, rows: int, columns: int) -> int:
    total = 0
    for row in range(rows):
        x, y = a[row * a_step :], b[row * b_step :]
        for i in range(columns):
            difference = np.int64(x[i]) - np.int64(y[i])
            total += int(difference * difference)
    return total


@lean_kernel
def _totals(pairs: Tiles) -> tuple[float, float]:
    first = second = 0.0
    for i in range(len(pairs) // 2):
        first, second = first + np.float64(pairs[2 * i]), second + np.float64(pairs[2 * i + 1])
    return first, second


@lean_kernel
def _mark_changes(
    a: Plane,
    a_step: int,
    b: Plane,
    b_step: int,
    rows: int,
    columns: int,
    cells: Cells,
    differences: Plane,
    words: NDArray[np.uint64],
) -> bool:
    """`differences` is a line of zeros, and `words` is the same memory."""
    found, words_a_cell = False, len(words) // cells.shape[1]
    for row in range(rows):
        x, y = np.uint64(row * a_step), np.uint64(row * b_step)
        for i in range(np.uint64(columns)):
            differences[i] |= a[x + i] ^ b[y + i]
        if row % TILE == TILE - 1 or row == rows - 1:
            for word in range(len(words)):
                if words[word]:
                    cells[row // TILE, word // words_a_cell] = found = True
                    words[word] = 0
    return found
