"""Every concealment method on every clip, with the same losses. It takes twenty minutes."""

import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from common import AVQA, CLIPS, TUNING_CLIPS, aligned, delivered, measure, sending, table

from avqa.conceal.names import BUILT_IN
from avqa.metrics.kernels import mse

METHODS = ("ffmpeg", *BUILT_IN)
# With whole frames lost, a method that needs neighbours is `copy`, and `interpolate` has no later
# reference.
FOR_WHOLE = ("ffmpeg", *(name for name, each in BUILT_IN.items() if each.needs == ("earlier",)))
SCENARIOS = {
    "H.264 rows": ({"slices": "row"}, METHODS),
    "H.264 frames": ({"slices": "frame"}, FOR_WHOLE),
    "H.264 frames, 2 B": (
        {"slices": "frame", "bframes": 2},
        ("ffmpeg", "copy", "extrapolate", "interpolate", "best"),
    ),
    "HEVC": ({"codec": "hevc", "slices": 4}, METHODS),
    "HEVC, `temporal-mvp=0`": (
        {"codec": "hevc", "slices": 4, "encoder_params": "temporal-mvp=0"},
        ("ffmpeg", "copy", "best"),
    ),
}
THESIS = {"codec": "hevc", "slices": 4, "gop": 20, "frames": 120, "protect": "intra"}
THESIS_METHODS, THESIS_LOSSES = ("copy", "colocated", "merge", "best"), (0.01, 0.03, 0.05, 0.1)
HELD_OUT = [name for name in CLIPS if name not in TUNING_CLIPS]


def trials(clip, keywords, methods, losses):
    """For each method, loss rate and seed: each frame's PSNR, the frames hit, and the CPU time."""
    if clip == "carphone" and keywords["slices"] == 4:
        keywords = keywords | {"slices": 3}  # It has only three rows of blocks.
    with sending(CLIPS[clip], **keywords) as sent:
        source = [frame.luma.copy() for frame in sent.source.frames()]
        for loss, seed in ((a, b) for a in losses for b in range(max(4, 400 // sent.count))):
            lost = delivered(sent, loss=loss, seed=seed, protect=keywords.get("protect")).lost
            for method in methods:
                start, errors, scoring = time.process_time(), [], 0
                frames = aligned(sent, lost, method).repaired("previous")
                for true, frame in zip(source, frames, strict=True):
                    scoring -= time.process_time()
                    errors.append(mse(true, frame.luma[:, : true.shape[1]]))
                    scoring += time.process_time()
                psnr = np.minimum(10 * np.log10(255**2 / np.maximum(errors, 1e-9)), 60)
                seconds = time.process_time() - start - scoring
                yield method, loss, psnr, sent.packets.of_picture("frame")[lost], seconds


def means(scenario, clip):
    """By method, the mean PSNR and the median milliseconds a frame."""
    keywords, methods = SCENARIOS[scenario]
    found = {method: [] for method in methods}
    for method, _, psnr, _, seconds in trials(clip, keywords, methods, [0.05]):
        found[method].append((psnr.mean(), 1000 * seconds / len(psnr)))
    return {m: (np.mean(rows, axis=0)[0], np.median(rows, axis=0)[1]) for m, rows in found.items()}


def first_frames(clip):
    """By method and loss rate, the mean PSNR of the first damaged frame of each GOP."""
    found = {(method, loss): [] for method in THESIS_METHODS for loss in THESIS_LOSSES}
    for method, loss, psnr, hit, _ in trials(clip, THESIS, THESIS_METHODS, THESIS_LOSSES):
        found[method, loss] += list(psnr[hit[np.unique(hit // 20, return_index=True)[1]]])
    return {key: np.mean(values) for key, values in found.items()}


def compare(pool):
    results = {
        name: dict(zip(CLIPS, pool.map(partial(means, name), CLIPS), strict=True))
        for name in SCENARIOS
    }

    def cell(scenario, method):
        by_clip = results[scenario]
        if method not in by_clip["foreman"]:
            return ""
        tuned, held = (
            np.mean([by_clip[c][method][0] for c in x]) for x in (TUNING_CLIPS, HELD_OUT)
        )
        return f"{tuned:.2f} / {held:.2f} ({by_clip['bigbuckbunny'][method][1]:.0f})"

    table(["method", *SCENARIOS], ([f"`{m}`", *(cell(s, m) for s in SCENARIOS)] for m in METHODS))
    order = [*TUNING_CLIPS, *HELD_OUT]
    table(
        ["`best` less `ffmpeg`", *order],
        (
            [name, *(f"{each[c]['best'][0] - each[c]['ffmpeg'][0]:+.2f}" for c in order)]
            for name, each in results.items()
        ),
    )


def thesis(pool):
    by_clip = list(pool.map(first_frames, CLIPS))
    table(
        ["loss", *(f"{loss:.0%}" for loss in THESIS_LOSSES)],
        (
            [f"`{m}`", *(f"{np.mean([c[m, loss] for c in by_clip]):.2f}" for loss in THESIS_LOSSES)]
            for m in THESIS_METHODS
        ),
    )


def speed(pool):
    """The whole command on one core, with the other idle."""

    def rows(folder):
        sent, received, repeated = (folder / f"{name}.264" for name in "abc")
        for slices in ("row", "1200B", "frame"):
            measure([*AVQA, "encode", CLIPS["bigbuckbunny"], "--slices", slices, "-o", sent])
            for times in (1, 5):
                repeated.write_bytes(sent.read_bytes() * times)
                measure([*AVQA, "drop", repeated, "--loss", "5%", "-o", received])
                command = [*AVQA, "decode", received, "--conceal", "best", "-o", folder / "a.yuv"]
                seconds, peak_mb = measure(command, one_core=True)
                yield slices, 132 * times, f"{132 * times / seconds:.0f}", f"{peak_mb:.0f}"

    with tempfile.TemporaryDirectory() as folder:
        table(["slices", "frames", "frames a second", "peak MB"], rows(Path(folder)))


if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:
        for part in (compare, thesis, speed):
            if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
                part(pool)
