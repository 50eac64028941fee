import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from avqa.align import repair
from avqa.align.repair import Placed, Repair
from avqa.video.frame import Frame, VideoFormat

FORMAT = VideoFormat(2, 2, "gray")


def repaired(numbers, count, fill):
    """Picture k has the level 100 + k."""
    pictures = (Placed(Frame((np.full((2, 2), 100 + k),)), n) for k, n in enumerate(numbers))
    return [int(frame.luma[0, 0]) for frame in Repair(pictures, count, fill, FORMAT)]


@pytest.mark.parametrize(
    ("fill", "expected"),
    [
        ("previous", [100, 100, 100, 101, 101]),
        ("next", [100, 100, 101, 101, 101]),
        ("black", [16, 100, 16, 101, 16]),
        ("white", [235, 100, 235, 101, 235]),
    ],
)
def test_each_fill(fill, expected):
    assert repaired([1, 3], 5, fill) == expected


def test_a_late_picture_is_counted_and_discarded():
    numbers = np.array([0, 2, 1, 3])
    assert repaired(numbers, 4, "previous") == [100, 100, 101, 103]
    assert (repair.late(numbers, 4), repair.missing(numbers, 4).tolist()) == (1, [1])


@given(st.lists(st.none() | st.integers(0, 25), max_size=30), st.integers(1, 20))
def test_the_missing_list_names_exactly_the_filled_frames(numbers, count):
    levels = repaired(numbers, count, "black")
    found = np.array([-1 if number is None else number for number in numbers], int)
    assert len(levels) == count
    assert repair.missing(found, count).tolist() == [n for n in range(count) if levels[n] == 16]
