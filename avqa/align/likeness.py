"""How alike two frames are, in what they show and in how they move.

After a lost frame, pictures lag behind the source in what they show, but keep its motion. So
motion, which Wolf's method compares as frame differences, counts for more than appearance.
Every term is a mean of logarithms over tiles, which keeps a damaged area from ruling the rest.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from avqa.support.compiled import flat, kernel
from avqa.video.frame import Plane

Thumbnail = NDArray[np.int16]
"""Luma in sixteenths of an 8-bit level. Both sides are multiples of 16."""

Floats = NDArray[np.float32]

_PIXELS = 25_000
_FLOOR = 0.02


class Features(NamedTuple):
    """A frame's thumbnail in tiles of 16x16, and what changed since the frame before."""

    tiles: Floats
    change: Floats
    """By tile, scaled to a length of just under 1."""
    flow: Floats
    """By tile, for its four quarters and then for the whole: u, v and the structure tensor."""
    activity: float
    """The mean squared change."""


def thumbnail(luma: Plane, bits: int) -> Thumbnail:
    """Box means of about 25,000 pixels."""
    rows, columns = luma.shape
    if rows * columns < _PIXELS // 8:
        times = math.isqrt(_PIXELS // 2 // (rows * columns))
        return thumbnail(luma.repeat(times, 0).repeat(times, 1), bits)
    factor = min(max(1, round(math.sqrt(rows * columns / _PIXELS))), rows, columns, 64)
    scale = 16 / (factor * factor << (bits - 8))
    return _shrink(*flat(luma), rows // factor, columns // factor, factor, scale)


def fingerprint(picture: Thumbnail) -> NDArray[np.int16]:
    """The means of 8x8 cells, less the mean of all: small enough to search a whole clip by."""
    cells = _shrink(*flat(picture), len(picture) // 8, picture.shape[1] // 8, 8, 1 / 64)
    cells = cells[: len(picture) // 8, : picture.shape[1] // 8].ravel()
    centred: NDArray[np.int16] = cells - np.int16(cells.mean())
    return centred


def resemblance(first: NDArray[np.int16], second: NDArray[np.int16]) -> float:
    """For two fingerprints: 1 if they are equal or both flat, about 0 if they are unrelated."""
    a, b = first / 16, second / 16
    return float(1 - np.square(a - b).mean() / ((a * a + b * b).mean() + 4))


def change(picture: Thumbnail, before: Thumbnail) -> float:
    """The mean squared difference, in 8-bit levels."""
    return float(squared_distances(picture.reshape(1, -1), before.ravel())[0] / 256 / picture.size)


def features(picture: Thumbnail, before: Thumbnail) -> Features:
    """The features of `picture`. For a first frame, `before` is the picture itself."""
    return Features(*_features(picture, before))


def distances(picture: Features, source: Features) -> tuple[float, float, float, float]:
    """Appearance, then three measures of unexplained motion, which are 0 or negative.

    They are the logarithms of the squared error, of the share of the picture's change that the
    source's change leaves unexplained, and of that share for the optical flow, fine and coarse.
    """
    return _distances(*picture[:3], *source[:3])


@kernel
def squared_distances(rows: NDArray[np.int16], one: NDArray[np.int16]) -> NDArray[np.int64]:
    """From each of the fingerprints in `rows` to `one`."""
    result = np.zeros(len(rows), np.int64)
    for index in range(len(rows)):
        row, total = rows[index], 0
        for i in range(len(one)):
            difference = np.int32(np.int32(row[i]) - np.int32(one[i]))
            total += int(np.int32(difference * difference))
        result[index] = total
    return result


@kernel
def _shrink(
    samples: Plane, step: int, rows: int, columns: int, factor: int, scale: float
) -> Thumbnail:
    small = np.empty((-(-rows // 16) * 16, -(-columns // 16) * 16), np.int16)
    sums = np.empty(columns * factor, np.int32)
    for row in range(rows):
        sums[:] = 0
        for k in range(factor):
            line = samples[(row * factor + k) * step :]
            for i in range(len(sums)):
                sums[i] = np.int32(sums[i] + np.int32(line[i]))
        for column in range(columns):
            total = 0
            for k in range(factor):
                total += sums[np.uint64(column * factor + k)]
            small[row, column] = np.int16(total * scale + 0.5)
        for column in range(columns, small.shape[1]):
            small[row, column] = small[row, columns - 1]
    for row in range(rows, len(small)):
        for column in range(small.shape[1]):
            small[row, column] = small[rows - 1, column]
    return small


@kernel
def _features(now: Thumbnail, before: Thumbnail) -> tuple[Floats, Floats, Floats, float]:
    rows, columns = now.shape
    count = rows // 16 * (columns // 16)
    tiles, change = np.empty((count, 256), np.float32), np.empty((count, 256), np.float32)
    flow = np.empty((count, 5, 5), np.float32)
    both = np.empty((rows + 2, columns + 2), np.float32)  # With a border, for the gradients.
    for y in range(rows + 2):
        first, second = now[min(max(y - 1, 0), rows - 1)], before[min(max(y - 1, 0), rows - 1)]
        line = both[y, 1:]
        for x in range(columns):
            line[x] = np.float32(first[x] + second[x]) / np.float32(64)
        both[y, 0], both[y, columns + 1] = both[y, 1], both[y, columns]
    # By band of 8 rows, the moments and the energy, summed down each column. All sums are exact.
    sums = np.zeros((rows // 8, 6, columns))
    for y in range(rows):
        first, second, out = now[y], before[y], sums[y // 8]
        above, below, lefts, rights = both[y, 1:], both[y + 2, 1:], both[y + 1], both[y + 1, 2:]
        xts, yts, xxs, xys, yys, tts = out[0], out[1], out[2], out[3], out[4], out[5]
        for x in range(columns):
            dt = (first[x] - second[x]) / 16
            xts[x] += (rights[x] - lefts[x]) * dt
            yts[x] += (below[x] - above[x]) * dt
            tts[x] += dt * dt
        for x in range(columns):
            dx, dy = rights[x] - lefts[x], below[x] - above[x]
            xxs[x] += dx * dx
            xys[x] += dx * dy
            yys[x] += dy * dy
        for across in range(columns // 16):
            place, start = np.uint64(y // 16 * (columns // 16) + across), np.uint64(y % 16 * 16)
            for step in range(np.uint64(16)):
                at, to = np.uint64(16 * across) + step, start + step
                tiles[place, to] = np.float32(first[at]) / np.float32(16)
                change[place, to] = np.float32(first[at] - second[at]) / np.float32(16)
    activity, moments = 0.0, np.empty((5, 6))
    for tile in range(count):
        band, left = tile // (columns // 16) * 2, tile % (columns // 16) * 16
        for k in range(6):
            moments[4, k] = 0
            for part in range(4):
                total = 0.0
                for i in range(8):
                    total += sums[band + part // 2, k, np.uint64(left + part % 2 * 8 + i)]
                moments[part, k] = total
        energy = moments[0, 5] + moments[1, 5] + moments[2, 5] + moments[3, 5]
        for i in range(256):
            change[tile, i] *= np.float32(1 / math.sqrt(energy + 256 * _FLOOR))
        activity += energy
        for part in range(5):
            for k in range(5):
                moments[part, k] /= 64
                moments[4, k] += 16 * moments[part, k] * (part < 4)
            # Lucas and Kanade's least squares, held near 0 where there is no texture.
            xt, yt = moments[part, 0], moments[part, 1]
            xx, xy, yy = moments[part, 2], moments[part, 3], moments[part, 4]
            determinant = (xx + 0.5) * (yy + 0.5) - xy * xy
            flow[tile, part, 0] = (xy * yt - (yy + 0.5) * xt) / determinant
            flow[tile, part, 1] = (xy * xt - (xx + 0.5) * yt) / determinant
            flow[tile, part, 2], flow[tile, part, 3], flow[tile, part, 4] = xx, xy, yy
    return tiles, change, flow, activity / (rows * columns)


@kernel
def _distances(
    tiles: Floats,
    change: Floats,
    flow: Floats,
    their_tiles: Floats,
    their_change: Floats,
    their_flow: Floats,
) -> tuple[float, float, float, float]:
    count = len(tiles)
    appearance = difference = fine = coarse = 0.0
    for tile in range(count):
        error, correlation = np.float32(0), np.float32(0)
        for i in range(256):
            gap = tiles[tile, i] - their_tiles[tile, i]
            error += gap * gap
            correlation += change[tile, i] * their_change[tile, i]
        appearance += math.log(error / 256 + 1)
        difference += math.log(max(1 - max(float(correlation), 0.0) ** 2, _FLOOR))
        product = 1.0
        for part in range(5):
            u, v = flow[tile, part, 0], flow[tile, part, 1]
            du, dv = u - their_flow[tile, part, 0], v - their_flow[tile, part, 1]
            xx, xy = their_flow[tile, part, 2], their_flow[tile, part, 3]
            yy = their_flow[tile, part, 4]
            left = abs(xx * du * du + 2 * xy * du * dv + yy * dv * dv)
            moved = abs(xx * u * u + 2 * xy * u * v + yy * v * v)
            share = min((left + _FLOOR) / (moved + _FLOOR), 1.0)
            if part < 4:
                product *= share
            else:
                coarse += math.log(share)
        fine += math.log(product) / 4
    return appearance / count, difference / count, fine / count, coarse / count
