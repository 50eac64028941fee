"""What `score` says of clean and of mismatched recordings, and how well --register undoes those.

`recordings.py [clean|mismatched|cost]`
"""

import sys
import tempfile
import time
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from unittest import mock

import numpy as np
from common import AVQA, CLIPS, FOOTAGE, ffmpeg, measure, table

import avqa
from avqa.align.spatial.mismatch import Mismatch

FRAMES = 60
SMALLER = (
    "scale='min(640,iw)':'min(640,ih)':force_original_aspect_ratio=decrease:force_divisible_by=4"
)
X264 = ("-c:v", "libx264", "-preset", "veryfast", "-threads", 1)
CLEAN = {"CRF 23": ("null", 23), "CRF 38": ("null", 38), "twice the rate": ("fps=60", 23)}
# The filter, and a word that avqa must then say.
MISMATCHED = {
    "shifted by 2, 2": ("pad=iw+2:ih+2:2:2,crop=iw-2:ih-2:0:0", "--register"),
    "shifted by 1, 0": ("format=yuv444p,pad=iw+1:ih:1:0,crop=iw-1:ih:0:0", "--register"),
    "shrunk inside bars": ("scale=iw-48:ih-32,pad=iw+48:ih+32:24:16", "--register"),
    "cropped and zoomed": ("crop=iw-60:ih-40:40:10,scale=iw+60:ih+40", "--register"),
    "frames 20 to 39": ("trim=start_frame=20:end_frame=40,setpts=PTS-STARTPTS", "--overlap"),
    "looped, from frame 25": ("loop=1:60,trim=start_frame=25,setpts=N/30/TB", "loops"),
    "2 s stall": ("loop=60:1:30,setpts=N/30/TB", "stalls"),
    "gain 0.95": ("lutyuv=y=val*0.95+0.5", "levels"),
    "gamma 1.2": ("lutyuv=y='pow(val/255,1.2)*255'", "levels"),
}


def true_corners(name, width, height):
    """Where the source's top left and bottom right are in the video."""
    across, down = width / (width - 60), height / (height - 40)
    return {
        "shifted by 2, 2": [[2, 2], [width + 2, height + 2]],
        "shifted by 1, 0": [[1, 0], [width + 1, height]],
        "shrunk inside bars": [[24, 16], [width - 24, height - 16]],
        "cropped and zoomed": [
            [-40 * across, -10 * down],
            [(width - 40) * across, (height - 10) * down],
        ],
    }[name]


def source_of(path, folder, filters):
    source = Path(folder, "source.y4m")
    timed = f"{filters},setpts=N/30/TB"
    ffmpeg("-i", path, "-frames:v", FRAMES, "-vf", timed, "-r", 30, "-pix_fmt", "yuv420p", source)
    return source


def recording(source, filters, crf=23):
    video = source.with_name("video.mp4")
    ffmpeg(
        "-i",
        source,
        "-vf",
        filters,
        "-r",
        60 if "fps=60" in filters else 30,
        *X264,
        "-crf",
        crf,
        "-pix_fmt",
        "yuv420p",
        video,
    )
    return video


def scored(source, video, **settings):
    """The result if there is one, and all that was said."""
    try:
        result = avqa.score(source, video, metrics="psnr", **settings)
    except avqa.AvqaError as error:
        return None, [str(error)]
    return result, result.warnings + result.notes


def clean(path):
    counts = Counter()
    with tempfile.TemporaryDirectory() as folder:
        source = source_of(path, folder, "crop=trunc(iw/2)*2:trunc(ih/2)*2")
        for name, how in CLEAN.items():
            result, said = scored(source, recording(source, *how))
            words = {word for _, word in MISMATCHED.values()}
            wrong = [line for line in said if any(word in line for word in words)]
            counts[name] += bool(wrong or result.playback.harmonic_fps < 29)
            if counts[name]:
                print(path.name, name, wrong, result.playback, file=sys.stderr)
    return counts


def mismatched(path):
    counts = Counter()
    with tempfile.TemporaryDirectory() as folder:
        source = source_of(path, folder, SMALLER)
        for name, (filters, word) in MISMATCHED.items():
            video = recording(source, filters)
            said = scored(source, video)[1]
            counts[name, "named"] += any(word in line for line in said)
            if not counts[name, "named"]:
                print(path.name, name, "not named:", said, file=sys.stderr)
            if word == "--register" and (result := scored(source, video, register=True)[0]):
                found, size = (
                    result.alignment.registration,
                    (result.source.width, result.source.height),
                )
                corners = np.multiply([(0, 0), size], found["scale"]) + found["shift"]
                error = np.abs(corners - true_corners(name, *size)).max()
                counts[name, "undone"] += bool(error < 0.25)
            if word == "--register" and not counts[name, "undone"]:
                print(path.name, name, "not undone:", result and (error, found), file=sys.stderr)
    return counts


def cost(name):
    """Timed inside one `score`, since the difference between two would drown in the noise."""
    spent, report = [], Mismatch.report

    def timed(*arguments):
        start = time.perf_counter()
        found = report(*arguments)
        spent.append(time.perf_counter() - start)
        return found

    with tempfile.TemporaryDirectory() as folder, mock.patch.object(Mismatch, "report", timed):
        source = source_of((CLIPS | FOOTAGE)[name], folder, "null")
        video, shares = recording(source, "null"), []
        for _ in range(5):
            start = time.perf_counter()
            avqa.score(source, video)
            shares.append(spent[-1] / (time.perf_counter() - start))
        command = min(measure([*AVQA, "score", source, video]).seconds for _ in range(3))
    seconds = np.median(spent)
    return name, f"{1000 * seconds:.0f}", f"{seconds / command:.1%}", f"{np.median(shares):.1%}"


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = sys.argv[1:] or ["clean", "mismatched", "cost"]
    with ProcessPoolExecutor() as pool:
        if "clean" in parts:
            total = sum(pool.map(clean, FOOTAGE.values()), Counter())
            table(("clean", f"false alarms in {len(FOOTAGE)}"), [(n, total[n]) for n in CLEAN])
        if "mismatched" in parts:
            total = sum(pool.map(mismatched, FOOTAGE.values()), Counter())
            rows = [
                (name, total[name, "named"], total[name, "undone"] if word == "--register" else "")
                for name, (_, word) in MISMATCHED.items()
            ]
            table((f"of {len(FOOTAGE)}", "named", "undone"), rows)
    if "cost" in parts:
        rows = map(cost, ("carphone", "foreman", "bigbuckbunny", "people_laptop"))
        table(("clip", "ms for the checks", "share of the command", "of `avqa.score`"), rows)
