"""What the counters tell of losses and swaps in bare UDP: `python -m benchmarks.bare_ts`."""

import random
import tempfile
from itertools import pairwise
from pathlib import Path

import numpy as np

from avqa.network.capture.reading import read_capture
from avqa.network.capture.story import loss_counts
from avqa.support.monitor import Monitor
from benchmarks.common import CLIPS, ffmpeg, table
from tests.captures import capture

NETWORKS = ((0.01, 0), (0.05, 0), (0.2, 0), (0, 0.02), (0, 0.1), (0.02, 0.02))


def trial(sent, loss, swaps, seed, folder):
    """Datagrams lost and found lost, and neighbours out of order before and after."""
    rng = random.Random(seed)
    order = [n for n in range(len(sent)) if rng.random() > loss or n in (0, len(sent) - 1)]
    for at in (at for at in range(len(order) - 4) if rng.random() < swaps):
        other = at + rng.randint(1, 3)
        order[at], order[other] = order[other], order[at]
    path = capture((sent[number] for number in order), folder / "c.pcap")
    (flow,) = read_capture(path, "", [], folder / "store", Monitor()).flows
    mended = [order[at] for at in flow.rows["sequence"].argsort(kind="stable")]
    descents = (sum(a > b for a, b in pairwise(each)) for each in (order, mended))
    return len(sent) - len(order), loss_counts(flow)["lost"], *descents


def rows(folder):
    coding = ("-c:v", "libx264", "-preset", "ultrafast", "-threads", 1, "-b:v", "1M")
    ffmpeg("-i", CLIPS["foreman"], "-f", "lavfi", "-i", "sine=d=10", *coding, folder / "s.ts")
    data = (folder / "s.ts").read_bytes()
    for loss, swaps in NETWORKS:
        cells = []
        for size in (1316, 1472):
            sent = [data[at : at + size] for at in range(0, len(data), size)]
            sums = np.sum([trial(sent, loss, swaps, seed, folder) for seed in range(4)], axis=0)
            cells += ["{1:,} for {0:,}".format(*sums), "{3:,} of {2:,}".format(*sums)]
        yield f"{loss:.0%}, {swaps:.0%}", *cells


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        header = ("lost, swapped", "1316 bytes: found lost", "left out of order")
        table((*header, "1472 bytes: found lost", header[-1]), rows(Path(name)))
