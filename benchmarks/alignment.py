"""How many pictures content alignment places correctly at 10% loss, beside the stamps."""

from concurrent.futures import ProcessPoolExecutor
from itertools import product

import numpy as np
from common import CLIPS, alignments, table

from avqa.align import repair

COLUMNS = {
    "content": {"align": "content"},
    "content, a slice a frame": {"align": "content", "slices": "frame"},
    "content, 2 B frames": {"align": "content", "bframes": 2},
    "stamp": {"stamp": "edge"},
}
APART = ("akiyo", "screen")


def tally(case):
    clip, column = case
    trials = alignments(CLIPS[clip], [0.1], range(10), **COLUMNS[column])
    return np.sum(
        [(repair.misplaced(found, truth, n), len(truth)) for _, n, found, truth in trials], 0
    )


if __name__ == "__main__":
    cases = list(product(CLIPS, COLUMNS))
    with ProcessPoolExecutor() as pool:
        counts = dict(zip(cases, pool.map(tally, cases), strict=True))
    moving = [clip for clip in CLIPS if clip not in APART]
    groups = {clip: [clip] for clip in moving} | {"**those six**": moving}
    groups |= {clip: [clip] for clip in APART} | {"**all eight**": list(CLIPS)}
    rows = []
    for label, clips in groups.items():
        sums = [sum(counts[clip, column] for clip in clips) for column in COLUMNS]
        rows.append([label, *(f"{1 - wrong / pictures:.2%}" for wrong, pictures in sums)])
    table(("clip", *COLUMNS), rows)
