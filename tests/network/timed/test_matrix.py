from pathlib import Path

import numpy as np
import pytest

from avqa.network.models import Bernoulli, Gilbert
from avqa.network.timed.clock import NEVER
from tests.helpers import program
from tests.known_answers import simulate


@pytest.mark.parametrize("model", [Bernoulli(0.15), Gilbert(0.15, 3)])
@pytest.mark.parametrize(
    ("columns", "rows", "has_rows"),
    [(5, 4, 0), (1, 7, 0), (10, 10, 0), (5, 5, 1), (4, 6, 1), (20, 5, 1)],
)
def test_2022_1_restores_the_packets_that_gstreamer_does(model, columns, rows, has_rows):
    """The same datagrams are lost. The last matrix only carries the columns of the one before."""
    count, judged = 1200 + columns * rows, 1200 // (columns * rows) * columns * rows
    log, _ = simulate(count, model, fec=f"smpte{'2d' * has_rows}:{columns}x{rows}")
    lost = np.flatnonzero(log.datagrams["arrived"] < 0)
    script = Path(__file__).parents[2] / "gst_matrix.py"
    told = program("/usr/bin/python3", script, columns, rows, has_rows, count, *lost)
    order, given = (list(map(int, line.split())) for line in told.splitlines())
    assert log.datagrams["packet"][: len(order)].tolist() == order
    ours = np.flatnonzero(log.arrived[:judged] != NEVER).tolist()
    assert ours == [packet for packet in given if packet < judged]
    assert 0.85 * judged < len(ours) < judged
