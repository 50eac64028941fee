"""The estimate of the stamp's share of the bits, against encoding the whole clip without it."""

import tempfile
from pathlib import Path

import numpy as np
from common import CLIPS, FOOTAGE, ffmpeg, sending, table

from avqa.experiment.stamp_cost import is_weighed_whole, stamp_share
from avqa.support.monitor import Monitor

SETTINGS = {
    "the defaults": {},
    "`--bframes 2`": {"bframes": 2},
    "`--crf 26`": {"crf": 26},
    "`--gop 300 --qp 38`": {"gop": 300, "qp": 38},
}


def error(clip, settings):
    """In percentage points, or NaN for a clip so short that it is weighed whole."""
    with sending(clip, **settings) as sent, sending(clip, align="timestamp", **settings) as plain:
        truth = 1 - plain.stream.size / sent.stream.size
        if is_weighed_whole(sent.count, sent.encoding):
            return np.nan
        return 100 * abs(stamp_share(sent, Monitor()) - truth)


if __name__ == "__main__":
    errors = []
    with tempfile.TemporaryDirectory() as folder:
        for path in (*CLIPS.values(), *FOOTAGE.values()):
            small = ("-frames", 300, "-vf", "scale=256:-2", "-pix_fmt", "yuv420p")
            ffmpeg("-i", path, *small, "-fps_mode", "passthrough", clip := Path(folder, "a.y4m"))
            errors.append([error(clip, settings) for settings in SETTINGS.values()])
    found = (column[~np.isnan(column)] for column in np.array(errors).T)
    rows = [
        (name, len(e), f"{e.mean():.1f}", f"{e.max():.1f}")
        for name, e in zip(SETTINGS, found, strict=True)
    ]
    table(("settings", "scenes", "mean error, points", "largest"), rows)
