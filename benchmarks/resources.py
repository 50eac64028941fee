"""Memory and time as clips grow longer, and start-up time. Run it on an idle machine."""

import statistics
import sys
import tempfile
from pathlib import Path

import numpy as np
from common import AVQA, CLIPS, ffmpeg, measure, table

from avqa.align.path import read_numbers
from avqa.align.signature import DESIGNS, Signature
from avqa.video.frame import Frame, VideoFormat


def run_1080p(folder, frames):
    clip = folder / "1080p.mp4"
    looped = ("-stream_loop", -1, "-i", CLIPS["bigbuckbunny"], "-an", "-frames", frames)
    ffmpeg(*looped, "-s", "1920x1080", "-preset", "ultrafast", "-crf", 16, clip)
    return measure([*AVQA, "run", clip, "--loss", "5%", "-o", folder / "out", "--no-report"])


def content_720p(folder, frames, suffix="mp4"):
    """Both sides in one format, with every tenth frame dropped from the video."""
    source, video = folder / f"source.{suffix}", folder / f"video.{suffix}"
    looped = ("-stream_loop", -1, "-i", CLIPS["bigbuckbunny"], "-an", "-frames", frames)
    ffmpeg(*looped, "-preset", "veryfast", source)
    dropping = "select='mod(n+1,10)',setpts=N/25/TB"
    ffmpeg("-i", source, "-vf", dropping, "-preset", "veryfast", "-crf", 28, video)
    command = [*AVQA, "score", source, video, "--align", "content", "--metrics", "psnr"]
    return measure(command, one_core=True)


def content_720p_y4m(folder, frames):
    return content_720p(folder, frames, "y4m")


def read_stamps(count):
    """Draw and read the stamps of `count` frames, every tenth of them lost."""
    signature = Signature(VideoFormat(16, 288), DESIGNS["edge"])

    def frames():
        for number in range(count):
            if number % 10 != 5:
                signature.draw(luma := np.full((288, 16), 128, np.uint8), number)
                yield Frame((luma,), time_s=number)

    placed = read_numbers(frames(), signature, count, may_repeat=True)
    return sum(frame.time_s != number for frame, number in placed)


def stamps(_, frames):
    return measure([sys.executable, __file__, frames])


if __name__ == "__main__":
    if sys.argv[1:]:
        sys.exit(read_stamps(int(sys.argv[1])) > 0)
    measure([*AVQA, "run", CLIPS["carphone"], "--align", "content"])  # Compiles the kernels.
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for work, short in (
            (run_1080p, 132),
            (content_720p, 396),
            (content_720p_y4m, 132),
            (stamps, 100_000),
        ):
            for frames in (short, 10 * short):
                seconds, peak_mb = work(Path(folder), frames)
                rate = f"{frames / seconds:,.0f}"
                rows.append((work.__name__, f"{frames:,}", rate, f"{peak_mb:.0f}"))
    table(("work", "frames", "frames a second", "peak MB"), rows)
    times = [measure([*AVQA, "--help"]).seconds for _ in range(11)]
    print(f"avqa --help: {statistics.median(times):.2f} s")
