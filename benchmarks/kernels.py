"""Gaussian SSIM of a 1080p frame against other packages, and `avqa score` against ffmpeg.

It needs `pip install fast-ssim`. Use an idle machine.
"""

import os
import tempfile
import timeit
from pathlib import Path

import av
import fast_ssim
from common import AVQA, CLIPS, FFMPEG, ffmpeg, measure, table
from skimage.metrics import structural_similarity

from avqa.metrics import kernels


def first_luma(path):
    with av.open(str(path)) as container:
        return next(container.decode(video=0)).to_ndarray()[:1080].copy()


def ssim_rows(x, y):
    gaussian = {"gaussian_weights": True, "use_sample_covariance": False, "data_range": 255}
    peers = {
        "avqa": lambda: kernels.ssim_terms(x, y, 8)[0],
        "scikit-image": lambda: structural_similarity(x, y, sigma=1.5, **gaussian),
        "fast-ssim, its default window": lambda: fast_ssim.ssim(x, y),
        "fast-ssim, 11x11": lambda: fast_ssim.ssim(x, y, win_size=11),
    }
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    seconds = {name: min(timeit.repeat(call, number=1, repeat=15)) for name, call in peers.items()}
    os.sched_setaffinity(0, cores)
    return [
        (name, f"{peers[name]():.6f}", f"{1000 * time:.1f}", f"{time / seconds['avqa']:.2f}")
        for name, time in seconds.items()
    ]


def score_rows(source, video):
    graph = "[0]split[a][b];[1]split[c][d];[a][c]psnr;[b][d]ssim"
    score = [*AVQA, "score", source, video, "--metrics", "psnr,ssim-ffmpeg"]
    commands = {
        "ffmpeg": [*FFMPEG, "-i", video, "-i", source, "-lavfi", graph, "-f", "null", "-"],
        "`avqa score --align order`": [*score, "--align", "order"],
        "`avqa score`, which matches the content first": score,
    }
    seconds = {name: min(measure(c).seconds for _ in range(3)) for name, c in commands.items()}
    return [(name, f"{s:.2f}", f"{s / seconds['ffmpeg']:.2f}") for name, s in seconds.items()]


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        source, coded, video = (Path(name, file) for file in ("a.y4m", "b.mp4", "b.y4m"))
        looped = ("-stream_loop", -1, "-i", CLIPS["bigbuckbunny"], "-frames", 600)
        ffmpeg(*looped, "-s", "1920x1080", source)
        ffmpeg("-i", source, "-preset", "ultrafast", "-qp", 30, coded)
        ffmpeg("-i", coded, video)
        header = ("SSIM of a 1080p frame", "value", "ms", "times avqa's")
        table(header, ssim_rows(first_luma(source), first_luma(video)))
        table(("600 frames of 1080p y4m", "seconds", "times ffmpeg's"), score_rows(source, video))
