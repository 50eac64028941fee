"""How far a stamp moves the score that it helps to measure, under the same losses."""

import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
from common import CLIPS, FOOTAGE, ffmpeg, table

import avqa

SEEDS = int(sys.argv[1]) if len(sys.argv) > 1 else 100
SMALLER = (
    "scale='min(352,iw)':'min(352,ih)':force_original_aspect_ratio=decrease:force_divisible_by=2"
)
STAMPS = ("edge", "margin")


def trials(clip, folder, **settings):
    """Each seed's luma PSNR, and the bit rate."""
    study = {"clips": [clip], "slices": "row", "loss": "5%", "metrics": ["psnr"], "seeds": SEEDS}
    found = avqa.sweep(study | settings, folder, report=False).trials
    return found["psnr_y"], found["bitrate"][0]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    rows, means = [], []
    for name, path in (CLIPS | FOOTAGE).items():
        with tempfile.TemporaryDirectory() as folder:
            clip = Path(folder, "clip.y4m")
            ffmpeg("-i", path, "-frames:v", 60, "-vf", SMALLER, "-pix_fmt", "yuv420p", clip)
            plain, rate = trials(clip, folder, align="timestamp")
            found = [trials(clip, folder, stamp=stamp) for stamp in STAMPS]
        gaps = [scores - plain for scores, _ in found]
        means.append([gap.mean() for gap in gaps])
        cells = [f"{gap.mean():+.2f} ({gap.std(ddof=1) / SEEDS**0.5:.2f})" for gap in gaps]
        rows.append([name, *cells, *(f"{1 - rate / its:.1%}" for _, its in found)])
        print(*rows[-1], file=sys.stderr)
    for label, pool in (("mean", np.mean), ("lowest", np.min), ("highest", np.max)):
        rows.append([f"**{label}**", *(f"{x:+.3f}" for x in pool(means, axis=0)), "", ""])
    table(("scene", *STAMPS, *(f"bits for {stamp}" for stamp in STAMPS)), rows)
