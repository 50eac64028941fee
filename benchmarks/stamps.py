"""How often each stamp misplaces a picture, over clips, encodings and loss rates.

`stamps.py [extreme] [STAMP ...]`, where `extreme` takes black, white and screen content instead.
"""

import sys
import tempfile
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from pathlib import Path

from common import CLIPS, alignments, ffmpeg, table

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
        late, wrong = repair.late(truth, count), repair.misplaced(found, truth, count)
        for qp in ("all", keywords["qp"]):
            counts[stamp, qp, loss, "on time"] += len(truth) - late
            counts[stamp, qp, loss, "late"] += late
            counts[stamp, qp, loss, "misplaced"] += wrong
        if wrong and stamp != "pixel":
            print(f"{wrong} misplaced: {keywords}, loss {loss}, seed {seed}", file=sys.stderr)
    return counts


def extreme_clips(folder):
    inputs = {
        "black": ("-f", "lavfi", "-i", "color=c=black:s=176x144:r=30:d=4"),
        "white": ("-f", "lavfi", "-i", "color=c=white:s=352x288:r=30:d=2"),
        "screen": ("-i", CLIPS["screen"], "-vf", "crop=352:288:300:200"),
    }
    for name, flags in inputs.items():
        ffmpeg(*flags, "-pix_fmt", "yuv420p", path := Path(folder, f"{name}.y4m"))
        yield path


if __name__ == "__main__":
    scratch = tempfile.TemporaryDirectory()
    if "extreme" in sys.argv:
        sys.argv.remove("extreme")
        GRID["clip"] = list(extreme_clips(scratch.name))
    stamps = sys.argv[1:] or ["edge", "margin", "pixel"]
    cases = [
        (seed, (stamp, *values))
        for stamp in stamps
        for seed, values in enumerate(product(*GRID.values()))
    ]
    with ProcessPoolExecutor() as pool:
        total = sum(pool.map(tally, cases), Counter())

    def placed_right(*key):
        return f"{1 - total[*key, 'misplaced'] / total[*key, 'on time']:.3%}"

    rows = [
        [
            f"`{stamp}`, QP {qp}".replace("QP all", "every QP"),
            *(placed_right(stamp, qp, loss) for loss in LOSSES),
        ]
        for stamp in stamps
        for qp in (["all"] if stamp != "pixel" else GRID["qp"])
    ]
    for kind in ("on time", "late", "misplaced"):
        counts = (f"{total[stamps[0], 'all', loss, kind]:,}" for loss in LOSSES)
        rows.append([f"`{stamps[0]}`: pictures {kind}", *counts])
    table(("loss", *(f"{loss:.0%}" for loss in LOSSES)), rows)
