"""The largest difference between avqa's scores and published ones, or other programs'."""

import json
import re
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import av
import numpy as np
from common import CLIPS, DATA, ffmpeg, table
from skimage.metrics import structural_similarity

import avqa


def published():
    """Pairs of a score's name and its distance from the published value."""
    folder = DATA / "answers"
    answers = json.loads((folder / "expected.json").read_text())
    for case in answers["netflix"]:
        scores = avqa.score(folder / case["ref"], folder / case["dis"], metrics="psnr,vmaf").scores
        for name in scores["total"].keys() & case["published"].keys():
            yield name[:4], abs(scores["total"][name].mean - case["published"][name])
    pair = (folder / f"av-metrics/yuv420p8_{name}.y4m" for name in ("input", "output"))
    scores, case = avqa.score(*pair).scores["total"], answers["av-metrics"]["yuv420p8"]
    for index, plane in enumerate("yuv"):
        yield "psnr", abs(scores[f"psnr_{plane}"].mean - case["mean_of_frame_psnr"][index])
        yield "psnr", abs(scores[f"psnr_{plane}"].pooled - case["psnr_of_mean_mse"][index])


def ntia(scratch):
    """The same for VQM, but for the pair of which NTIA's program drops a slice by rounding."""
    folder = DATA / "answers/vqm"
    subprocess.run(
        [sys.executable, folder / "make_pairs.py", DATA / "clips", scratch],
        check=True,
        capture_output=True,
    )
    for name, case in json.loads((folder / "expected.json").read_text())["pairs"].items():
        if name != "mixed_25_4s8":
            pair = (Path(scratch, f"{name}_{part}.y4m") for part in ("ref", "test"))
            found = avqa.score(*pair, align="order", metrics="vqm").scores["total"]["vqm"].pooled
            label = "vqm, with edges at a threshold" if name == "compression" else "vqm"
            yield label, abs(found - case["cvqm"]["vqm"])


def lumas(path):
    with av.open(str(path)) as container:
        return [f.to_ndarray()[: f.height].astype(float) for f in container.decode(video=0)]


def against_programs(clip, folder):
    """The same for each of 30 frames at 5% loss, against scikit-image and the ffmpeg program."""
    keywords = {"frames": 30, "loss": 0.05, "metrics": "ssim,ssim-ffmpeg"}
    scores = avqa.run(clip, output=folder, save_video=True, **keywords).scores["total"]
    source, repaired, log = folder / "source.y4m", folder / "repaired.y4m", folder / "ssim.txt"
    ffmpeg("-i", clip, "-frames", 30, "-fps_mode", "passthrough", source)
    options = {"gaussian_weights": True, "use_sample_covariance": False, "data_range": 255}
    pairs = zip(lumas(source), lumas(repaired), strict=True)
    expected = [structural_similarity(*pair, sigma=1.5, **options) for pair in pairs]
    yield "ssim", np.abs(scores["ssim_y"].values - expected).max()
    inputs = ("-r", 30, "-i", repaired, "-r", 30, "-i", source)
    ffmpeg(*inputs, "-lavfi", f"ssim=f={log}", "-f", "null", "-")
    expected = np.array(re.findall(r"Y:(\S+)", log.read_text()), float)
    yield "ssim-ffmpeg", np.abs(scores["ssim_ffmpeg_y"].values - expected).max()


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    found = list(published())
    with tempfile.TemporaryDirectory() as folder:
        found += ntia(folder)
        for clip in CLIPS.values():
            found += against_programs(clip, Path(folder))
    names = dict.fromkeys(name for name, _ in found)
    rows = [(name, f"{max(d for n, d in found if n == name):.1e}") for name in names]
    table(("metric", "largest difference"), rows)
