"""The speed of `avqa diagnose` on 1080p that needs no decoding, on one core, and its memory."""

import tempfile
from pathlib import Path

from common import AVQA, CLIPS, ffmpeg, measure, table

if __name__ == "__main__":
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        video = Path(folder, "hd.y4m")
        scaled = ("-s", "1920x1080", "-frames:v", 600)
        ffmpeg("-stream_loop", -1, "-i", CLIPS["bigbuckbunny"], *scaled, video)
        measure([*AVQA, "diagnose", video, "--frames", 2])  # Compiles the kernels.
        for frames in (60, 600):
            used = measure([*AVQA, "diagnose", video, "--frames", frames], one_core=True)
            rows.append([frames, f"{frames / used.seconds:.0f}", f"{used.peak_mb:.0f}"])
    table(["frames", "frames a second", "peak MB"], rows)
