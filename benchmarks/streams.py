"""How quickly streams are indexed, and the memory that 2 GB take. It needs 10 GB of disk."""

import tempfile
import time
from pathlib import Path

from common import AVQA, CLIPS, ffmpeg, measure, table

from avqa.codec.registry import codec_named

# 1080p at 8 Mbit/s.
ENCODINGS = {
    "H.264, a slice a frame": ("h264", "frame"),
    "H.264, 8 slices a frame": ("h264", "8"),
    "H.264, slices of 1200 bytes": ("h264", "1200B"),
    "HEVC, a slice a frame": ("hevc", "frame"),
}


def repeated(path, size):
    content = path.read_bytes()
    with path.open("ab") as file:
        while file.tell() < size:
            file.write(content)
    return path


def encode(source, codec, slices):
    path = source.with_suffix(".264" if codec == "h264" else ".265")
    flags = ("--codec", codec, "--slices", slices, "--bframes", 2, "--preset", "ultrafast")
    measure([*AVQA, "encode", source, *flags, "--bitrate", "8M", "-o", path])
    return path


def megabytes_a_second(work, path):
    start = time.perf_counter()
    work()
    return path.stat().st_size / 1e6 / (time.perf_counter() - start)


def index_speed(path, codec):
    ours = megabytes_a_second(lambda: codec_named(codec).index(path, ""), path)
    theirs = megabytes_a_second(lambda: ffmpeg("-i", path, "-c", "copy", "-f", "null", "-"), path)
    return f"{ours:.0f}", f"{ours / theirs:.2f}"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        source, loss = Path(name, "source.y4m"), ("--loss", "1%", "-o")
        ffmpeg("-i", CLIPS["bigbuckbunny"], "-s", "1920x1080", "-frames", 120, source)
        rows = [
            (label, *index_speed(repeated(encode(source, codec, slices), 2e8), codec))
            for label, (codec, slices) in ENCODINGS.items()
        ]
        table(("stream", "MB/s", "times `ffmpeg -c copy`"), rows)
        big, out = repeated(encode(source, "h264", "1200B"), 2e9), Path(name, "out")
        commands = {
            "`drop` to Annex B": ("drop", big, *loss, f"{out}.264"),
            "`drop --transport ts`": ("drop", big, "--transport", "ts", *loss, f"{out}.ts"),
            "`drop --transport rtp` to a capture": (
                "drop",
                big,
                "--transport",
                "rtp",
                *loss,
                f"{out}.pcap",
            ),
            "`inspect` of that capture": ("inspect", f"{out}.pcap"),
            "`drop --transport ts` to a capture": (
                "drop",
                big,
                "--transport",
                "ts",
                *loss,
                f"{out}.pcap",
            ),
            "`inspect` of that one": ("inspect", f"{out}.pcap"),
        }
        rows = []
        for label, command in commands.items():
            seconds, peak_mb = measure([*AVQA, *command])
            rows.append((label, f"{seconds:.0f}", f"{peak_mb:.0f}"))
            for suffix in (".264", ".ts"):
                out.with_suffix(suffix).unlink(missing_ok=True)
        table(("2 GB with 1200-byte slices", "seconds", "peak MB"), rows)
