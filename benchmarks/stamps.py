"""How often each stamp misplaces a picture, over clips, encodings and loss rates."""

import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from itertools import product

from common import CLIPS, alignments, table

from avqa.align import repair

LOSSES = (0.01, 0.05, 0.1, 0.3, 0.5)
GRID = {
    "clip": [path for path in CLIPS.values() if "cif" in path.name],
    "qp": (26, 32, 38, 44),
    "gop": (12, 36, 60, 84),
    "bframes": (0, 2),
    "slices": ("frame", "row"),
}


def tally(case):
    seed, (stamp, *values) = case
    keywords = dict(zip(GRID, values, strict=True))
    counts = Counter()
    for loss, count, found, truth in alignments(
        losses=LOSSES, seeds=[seed], stamp=stamp, **keywords
    ):
        counts[stamp, loss, "pictures"] += len(truth)
        counts[stamp, loss, "late"] += repair.late(truth, count)
        counts[stamp, loss, "misplaced"] += (wrong := repair.misplaced(found, truth, count))
        if wrong and stamp == "margin":
            print(f"{wrong} misplaced: {keywords}, loss {loss}, seed {seed}", file=sys.stderr)
    return counts


if __name__ == "__main__":
    stamps = sys.argv[1:] or ["margin", "pixel"]
    cases = [
        (seed, (stamp, *values))
        for stamp in stamps
        for seed, values in enumerate(product(*GRID.values()))
    ]
    with ProcessPoolExecutor() as pool:
        total = sum(pool.map(tally, cases), Counter())
    rows = []
    for stamp, loss in product(stamps, LOSSES):
        pictures, late, wrong = (total[stamp, loss, k] for k in ("pictures", "late", "misplaced"))
        right = 1 - wrong / (pictures - late)
        rows.append((stamp, f"{loss:.0%}", f"{pictures:,}", late, f"{wrong:,}", f"{right:.3%}"))
    table(("stamp", "loss", "pictures", "late", "misplaced", "placed right"), rows)
