from fractions import Fraction

import numpy as np
import pytest

from avqa.metrics.playback import dips, evalvid_mos, playback


def seen(missing, count=100, fps=25):
    flags, psnr = np.zeros(count, bool), np.full(count, 40.0)
    return playback(np.array(missing, int), flags, psnr, Fraction(fps), damaged_is_estimate=False)


def test_smooth_playback_has_the_sources_rate():
    smooth = seen([])
    assert (smooth.freeze_count, smooth.harmonic_fps, smooth.damaged_share) == (0, 25, 0)


def test_a_freeze_lasts_150_ms_more_than_the_average_frame():
    # At 25 fps, 160 ms is under 44 + 150 ms, and 200 ms is over 45.3 + 150 ms.
    assert seen([50, 51, 52]).freeze_count == 0
    assert seen([50, 51, 52, 53]).freeze_count == 1


def test_at_a_low_rate_a_freeze_lasts_three_average_frames():
    assert seen([50, 51], fps=2).freeze_count == 0  # 3 frame times against 3 x 32/30.
    assert seen([50, 51, 52], fps=2).freeze_count == 1


def test_freezes_add_up():
    result = seen([*range(11, 20), *range(71, 90)])
    assert (result.freeze_count, result.freeze_longest_s) == (2, 0.8)
    assert result.freeze_total_s == pytest.approx(1.2)
    assert result.harmonic_fps == pytest.approx(4 / (0.4**2 + 0.8**2 + 70 * 0.04**2))
    assert result.damaged_share == 0.28


def test_missing_frames_at_either_end_freeze_too():
    assert seen([*range(9), *range(91, 100)]).freeze_total_s == pytest.approx(0.8)


def test_evalvids_steps():
    psnr = np.array([15, 20, 20.1, 25, 25.1, 31, 31.1, 37, 37.1])
    assert evalvid_mos(psnr).tolist() == [1, 1, 2, 2, 3, 3, 4, 4, 5]


def test_a_dip_is_4_db_under_the_frames_around_it():
    assert np.flatnonzero(dips(np.array([38.0] * 20 + [35, 33] + [38] * 20))).tolist() == [21]
