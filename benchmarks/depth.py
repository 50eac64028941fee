"""Tables 4.1 and 4.2 of Chang (2014): concealing lost I frames, and what sharing costs."""

import csv
import json
import tempfile
from multiprocessing.pool import ThreadPool
from pathlib import Path

import numpy as np
from common import AVQA, DATA, measure, table

FIXTURES, ROOM = Path(__file__).parent.parent / "fixtures", DATA / "depth/livingroom_synthetic"
PAIRS = {
    "living room": (ROOM / "image", ROOM / "depth"),
    "generated": (FIXTURES / "pan_qcif.mp4", FIXTURES / "pan_qcif_depth.mkv"),
}
METHODS = {
    "copy": ("aligned", "copy", 16),
    "average": ("offset", "average", 16),
    "median": ("offset", "median", 16),
    "shared, 16": ("shared", "shared", 16),
    "shared, 8": ("shared", "shared", 8),
}
GOP = 15


def tried(pair, method):
    """The PSNR by lost GOP and frame, that without loss, and the bit rate of both streams."""
    gops = []
    for lost in ([15, 45], [30]):  # No lost I frame follows a damaged GOP.
        with tempfile.TemporaryDirectory() as folder:
            flags = zip(("--scheme", "--conceal-intra", "--block"), METHODS[method], strict=True)
            command = [*AVQA, "depth", *PAIRS[pair], *(word for each in flags for word in each)]
            command += ["--gop", GOP, "--drop-frames", ",".join(map(str, lost))]
            measure([*command, "--metrics", "psnr", "--no-report", "-o", folder])
            result = json.loads(Path(folder, "result.json").read_text())
            with Path(folder, "texture/frames.csv").open() as file:
                psnr = [float(row["total_psnr_y"]) for row in csv.DictReader(file)]
        gops += [psnr[first : first + GOP] for first in lost]
    return (
        np.array(gops),
        result["texture"]["scores"]["coding"]["psnr_y"]["mean"],
        result["bitrate"],
    )


if __name__ == "__main__":
    rows = []
    for pair in PAIRS:
        with ThreadPool() as pool:
            gops, clean, rates = zip(
                *pool.starmap(tried, ((pair, m) for m in METHODS)), strict=True
            )
        rows += [
            [f"{pair} ({clean[0]:.2f} dB)", "I frame", *(f"{g[:, 0].mean():.2f}" for g in gops)],
            ["", "its GOP", *(f"{g.mean():.2f}" for g in gops)],
            [
                "",
                "bits",
                f"{rates[0] / 1000:,.0f} kbit/s",
                *(f"{r / rates[0] - 1:+.2%}" for r in rates[1:]),
            ],
        ]
    table(["without loss", "", *METHODS], rows)
