"""Clips, and ways to read and write them that do not go through avqa."""

import csv
import os
import re
import shutil
import subprocess
from functools import cache
from pathlib import Path

import av
import imageio_ffmpeg
import numpy as np
import pytest

FIXTURES = Path(__file__).parent.parent / "fixtures"
PAN = FIXTURES / "pan_qcif.mp4"  # 60 frames
SCENES = FIXTURES / "scenes_cif.mp4"  # 120 frames, a cut at 40, still from 69 to 84


def ffmpeg(*arguments, level="error"):
    """Run the ffmpeg program, and give its log."""
    command = [imageio_ffmpeg.get_ffmpeg_exe(), "-v", level, "-nostdin", "-y", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True, errors="replace", check=False)
    assert done.returncode == 0, done.stderr
    return done.stderr


def program(name, *arguments):
    """Run one of the peers that CI installs, and give its output."""
    if not (path := shutil.which(name)):
        (pytest.fail if os.environ.get("AVQA_TEST_PEERS") else pytest.skip)(f"found no {name}")
    done = subprocess.run([path, *map(str, arguments)], capture_output=True, text=True, check=False)
    if "No module named 'gi'" in done.stderr and not os.environ.get("AVQA_TEST_PEERS"):
        pytest.skip("found no Python with GStreamer")
    assert done.returncode == 0, done.stderr
    return done.stdout


def traced(path, *fields):
    """The values of these header fields in stream order, by FFmpeg's trace_headers."""
    arguments = ("-i", path, "-map", "0:v:0", "-c", "copy", "-copyinkf", "-bsf:v", "trace_headers")
    log = ffmpeg(*arguments, "-f", "null", "-", level="info")
    log = log[log.index("Packet:") :]  # What comes before is a copy of the parameter sets.
    found = re.findall(rf" ({'|'.join(fields)}) +[01]+ = (-?\d+)", log)
    return {field: [int(value) for name, value in found if name == field] for field in fields}


def pictures(path):
    """Each frame of a 4:2:0 video as one array: luma, with the chroma planes below it."""
    with Path(path).open("rb") as file, av.open(file) as container:
        container.streams.video[0].codec_context.thread_count = 1
        return np.array([frame.to_ndarray() for frame in container.decode(video=0)])


def coded_frames(path):
    with av.open(str(path)) as container:
        return [bytes(packet) for packet in container.demux(video=0) if packet.size]


@cache
def clip(path):
    frames = pictures(path)
    frames.flags.writeable = False
    return frames


def write_y4m(path, frames, tags="F30:1 C420jpeg"):
    """Write arrays like those of `pictures`."""
    rows, columns = frames[0].shape
    header = f"YUV4MPEG2 W{columns} H{rows * 2 // 3} {tags}\n".encode()
    Path(path).write_bytes(header + b"".join(b"FRAME\n" + frame.tobytes() for frame in frames))
    return path


def luma_psnr(first, second, peak=255):
    """Frame by frame, for arrays like those of `pictures`."""
    rows = first.shape[1] * 2 // 3
    error = np.square(first[:, :rows].astype(float) - second[:, :rows]).mean(axis=(1, 2))
    return np.minimum(10 * np.log10(peak**2 / np.maximum(error, 1e-20)), 60)


def rows_of(path):
    with Path(path).open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def column(path, name, kind=float):
    return [kind(row[name]) for row in rows_of(path)]


def psnr_of(document):
    return document["scores"]["total"]["psnr_y"]["mean"]


def messages(document):
    return "\n".join(document["notes"] + document["warnings"])
