"""The methods on arrays whose answer can be worked out."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.ndimage import gaussian_filter

from avqa.conceal import merge
from avqa.conceal.methods import Concealer
from avqa.conceal.names import BUILT_IN
from avqa.conceal.picture import Coding, Damage, Picture, samplers

ROWS, COLUMNS = 6, 7
TEXTURE = gaussian_filter(np.random.default_rng(1).normal(size=(400, 400)), 2.5)
TEXTURE = (128 + 40 * TEXTURE / TEXTURE.std()).clip(0, 255).astype(np.uint8)
FOLLOWERS = sorted(set(BUILT_IN) - {"none", "bilinear", "nearest-two", "edge", "copy"})


def flags(*blocks):
    lost = np.zeros((ROWS, COLUMNS), bool)
    for block in blocks:
        lost[block] = True
    return lost


def pixels(lost, plane):
    return np.kron(lost, np.ones((len(plane) // len(lost), plane.shape[1] // lost.shape[1]), bool))


def picture(planes, frame, lost=None, earlier=None):
    lost = flags() if lost is None else lost
    planes = tuple(np.where(pixels(lost, plane), 128, plane).astype(np.uint8) for plane in planes)
    for plane in planes:
        plane.flags.writeable = False
    if earlier is None:
        return Picture(planes, 8, frame, lost, Coding())
    coding = Coding(False, None, samplers(earlier)[0], (frame - earlier.frame,))
    return Picture(planes, 8, frame, lost, coding)


def conceal(method, draw, lost, before=(0, 1), frame=2, after=None):
    """Conceal frame `frame` of the video whose planes `draw` gives."""
    earlier = []
    for number in before:
        earlier.insert(0, picture(draw(number), number, None, earlier[0] if earlier else None))
    nearest = earlier[0] if earlier else None
    later = () if after is None else (picture(draw(after), after, None, nearest),)
    damage = Damage(picture(draw(frame), frame, lost, nearest), tuple(earlier), later)
    concealer = Concealer(method)
    concealer(damage)
    return damage.planes, concealer.notes()


def still(luma):
    return lambda frame: (luma,)


def pan(frame):
    """What is at (y, x) was at (y + 2, x - 4) a frame earlier."""
    y, x = 100 + 2 * frame, 100 - 4 * frame
    chroma = TEXTURE[y // 2 : y // 2 + 8 * ROWS, x // 2 : x // 2 + 8 * COLUMNS]
    return TEXTURE[y : y + 16 * ROWS, x : x + 16 * COLUMNS], chroma, 255 - chroma


def framed(left, right, top, bottom):
    luma = np.zeros((16 * ROWS, 16 * COLUMNS), np.uint8)
    luma[16:32, 15], luma[16:32, 32], luma[15, 16:32], luma[32, 16:32] = left, right, top, bottom
    return still(luma)


def test_bilinear_follows_the_lab_papers_example():
    # Its figure 13 marks the pixel 11 from the left, 6 from the right, 4 down and 13 up.
    (luma,), _ = conceal("bilinear", framed(10, 200, 90, 30), flags((1, 1)))
    assert luma[15 + 4, 15 + 11] == round((6 * 10 + 11 * 200 + 13 * 90 + 4 * 30) / 34)


def test_nearest_two_leaves_out_the_far_sides():
    (luma,), _ = conceal("nearest-two", framed(10, 200, 90, 30), flags((1, 1)))
    assert luma[15 + 4, 15 + 11] == round((11 * 200 + 13 * 90) / 24)
    assert luma[15 + 15, 15 + 3] == round((14 * 10 + 15 * 30) / 29)


@pytest.mark.parametrize("method", ["bilinear", "nearest-two", "edge"])
def test_a_ramp_is_restored_across_two_lost_rows(method):
    ramp = np.repeat(2 * np.arange(16 * ROWS, dtype=np.uint8)[:, None], 16 * COLUMNS, axis=1)
    (luma,), _ = conceal(method, still(ramp), flags(2, 3))
    assert np.array_equal(luma, ramp)


def test_edge_carries_a_diagonal_through_the_hole():
    y, x = np.indices((16 * ROWS, 16 * COLUMNS))
    diagonal = np.where(x > y, 220, 30).astype(np.uint8)
    errors = {
        method: np.abs(conceal(method, still(diagonal), flags(2))[0][0] - diagonal.astype(int))
        for method in ("edge", "bilinear")
    }
    assert errors["edge"].max() <= 4 < 90 < errors["bilinear"].max()


@pytest.mark.parametrize("method", sorted(set(BUILT_IN) - {"none"}))
@settings(max_examples=12)
@given(
    lost=arrays(bool, (ROWS, COLUMNS)).filter(np.any),
    chroma=st.sampled_from([None, (8, 8), (16, 8), (16, 16)]),
    after=st.sampled_from([None, 3]),
)
def test_a_flat_picture_is_restored_whatever_is_lost(method, lost, chroma, after):
    sides = [(16, 16), *([chroma] * 2 if chroma else [])]
    flat = [np.full((ROWS * h, COLUMNS * w), 40 + 150 * (k % 2)) for k, (h, w) in enumerate(sides)]
    planes, _ = conceal(method, lambda frame: flat, lost, after=after)
    assert all(map(np.array_equal, planes, flat))


@pytest.mark.parametrize("method", FOLLOWERS)
def test_a_pan_is_followed_in_every_plane(method):
    lost = flags((2, slice(1, 5)), (3, 3))
    planes, _ = conceal(method, pan, lost)
    for plane, true, old in zip(planes, pan(2), pan(1), strict=True):
        hole = pixels(lost, plane)
        error, frozen = (
            np.abs(each[hole] - true[hole].astype(int)).mean() for each in (plane, old)
        )
        # A seam one pixel wide can favour a wrong vector, and `best` blends several.
        assert error <= (frozen / 4 if method.startswith(("boundary", "best")) else 0)


@pytest.mark.parametrize(
    ("method", "timing"),
    [
        ("extrapolate", {"before": (0, 2), "frame": 5}),
        ("colocated", {"before": (0, 2), "frame": 5}),
        ("interpolate", {"before": (0,), "frame": 1, "after": 3}),
    ],
)
def test_a_whole_picture_is_moved_by_its_distance_in_time(method, timing):
    planes, notes = conceal(method, pan, ~flags(), **timing)
    inner = np.s_[24:-24, 40:-24]
    assert np.array_equal(planes[0][inner], pan(timing["frame"])[0][inner])
    assert not notes


def test_interpolation_weights_the_nearer_reference_more():
    def fade(frame):
        return (np.full((16 * ROWS, 16 * COLUMNS), 100 + 10 * frame),)

    (luma,), _ = conceal("interpolate", fade, ~flags(), before=(0,), frame=1, after=4)
    assert (luma == 110).all()


def test_best_turns_to_the_neighbours_at_a_cut():
    ramp = np.repeat(2 * np.arange(16 * ROWS)[:, None], 16 * COLUMNS, axis=1)
    (luma,), _ = conceal("best", lambda frame: (ramp,) if frame == 2 else pan(frame)[:1], flags(2))
    assert np.abs(luma - ramp)[32:48].mean() < 2


@pytest.mark.parametrize(
    ("method", "lost", "before", "note"),
    [
        ("edge", ~flags(), (1,), "copy stood in for 1 picture of which nothing arrived"),
        ("best", flags(1), (), "bilinear stood in for 1 picture without an earlier reference"),
        ("copy", ~flags(), (), "none stood in for 1 picture of which nothing arrived, without an"),
        ("interpolate", flags(1), (1,), "extrapolate stood in for 1 picture without a later"),
    ],
)
def test_a_substitute_is_named(method, lost, before, note):
    planes, (said,) = conceal(method, pan, lost, before)
    assert note in said
    assert all(map(np.array_equal, planes, conceal(note.split()[0], pan, lost, before)[0]))


def test_units_merge_with_those_of_their_size_to_the_right_and_below_once():
    vectors = np.arange(4 * 8 * 2, dtype=float).reshape(4, 8, 2)
    vectors[:, :4] = vectors[::2, :4:2].repeat(2, axis=0).repeat(2, axis=1)
    units, sizes = merge.partition(vectors, np.ones((4, 8), bool))
    assert sizes[0].tolist() == [2, 2, 2, 2, 1, 1, 1, 1]
    doubtful = np.ones((4, 8), bool)
    doubtful[2:, :2] = doubtful[2:, 4:] = False
    assert merge.merged(units, sizes, doubtful).tolist() == [
        [0, 0, 0, 0, 4, 4, 6, 6],
        [0, 0, 0, 0, 4, 4, 6, 6],
        [16, 16, 0, 0, 20, 21, 22, 23],
        [16, 16, 0, 0, 28, 29, 30, 31],
    ]


def test_merge_replaces_a_vector_that_predicted_badly():
    def flicker(frame):  # Frame 0 lacks a patch, so frame 1 cannot find its motion there.
        luma = pan(frame)[0].copy()
        luma[36:48, 44:56] = luma[36:48, 44:56] if frame else TEXTURE[:12, :12]
        return (luma,)

    merged, colocated = (conceal(name, flicker, flags(2))[0][0] for name in ("merge", "colocated"))
    errors = [np.abs(each - pan(2)[0].astype(int))[:, 16:-16].sum() for each in (merged, colocated)]
    assert errors[0] < errors[1] / 2
