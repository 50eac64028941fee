"""`avqa run` against the three ffmpeg commands that it replaces. Use an idle machine."""

import os
import tempfile
from pathlib import Path
from statistics import median

from common import AVQA, CLIPS, FFMPEG, ffmpeg, measure, table

ROUNDS = 3
X264 = "qp=28:keyint=30:min-keyint=30:scenecut=0:bframes=0:slice-max-size=1200"
SCORES = "[0]split[a][b];[1]split[c][d];[a][c]psnr;[b][d]ssim"


def with_ffmpeg(source, folder):
    """Encoding, and scoring before and after the network, on all the cores that ffmpeg takes."""
    coded = folder / "coded.264"
    encode = [*FFMPEG, "-i", source, "-c:v", "libx264", "-x264-params", X264, coded]
    score = [*FFMPEG, "-i", coded, "-i", source, "-lavfi", SCORES, "-f", "null", "-"]
    return sum(measure(command).seconds for command in (encode, score, score))


def with_avqa(source, folder, *flags):
    return measure([*AVQA, "run", source, "--loss", "5%", *flags, "-o", folder / "out"]).seconds


def one_round(source, folder):
    """The seconds of ffmpeg, then of a first and a later run, by default and with `best`."""
    times = [with_ffmpeg(source, folder)]
    for flags in ((), ("--conceal", "best")):
        os.environ["NUMBA_CACHE_DIR"] = tempfile.mkdtemp(dir=folder)
        times += [with_avqa(source, folder, *flags) for _ in range(2)]
    return times


if __name__ == "__main__":
    rows = []
    with tempfile.TemporaryDirectory() as name:
        for clip in ("foreman", "bigbuckbunny"):
            ffmpeg("-i", CLIPS[clip], source := Path(name, "source.y4m"))
            rounds = [one_round(source, Path(name)) for _ in range(ROUNDS)]
            figures = [(f, b, b / f, a - b, c - d) for f, a, b, c, d in rounds]
            rows.append([clip, *(f"{median(each):.1f}" for each in zip(*figures, strict=True))])
    header = ("ffmpeg, s", "`run`, s", "ratio", "first run, s more", "with `--conceal best`")
    table(("clip", *header), rows)
