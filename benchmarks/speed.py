"""A sweep against the shell loop that it replaces, on the same streams and the same cores.

Name clips to run only those: `python benchmarks/speed.py foreman`. Use an idle machine.
"""

import json
import shutil
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import av
from common import AVQA, CLIPS, delivered, ffmpeg, measure, sending, table

from avqa.codec.mux import write_bare
from avqa.support.cores import usable_cores

CORES = usable_cores()
LOSSES, SEEDS = [0.005, 0.01, 0.03, 0.05], 25
GAUSSIAN_TRIALS = 4  # Of each core: that loop is too slow to run whole.
FILTERS = {
    "b": "split[d][e];[1]split[r][s];[d][r]psnr;[e][s]ssim",
    "c": r"null[d];[d][1]libvmaf=model='':feature='name=psnr|name=float_ssim\:scale=1'",
}


def write_streams(source, folder, single):
    """The study's axes, its damaged streams as files, and the picture's size."""
    with sending(source) as sent:
        if single:  # Packets in turn: an even spread of about 350.
            packets = range(0, len(sent.packets), max(1, len(sent.packets) // 350))
            axes = {"drop_packets": list(packets)}
            trials = [{"drop_packets": n} for n in packets]
        else:
            axes = {"loss": LOSSES, "seeds": SEEDS}
            trials = [{"loss": loss, "seed": seed} for seed in range(SEEDS) for loss in LOSSES]
        streams = [folder / f"{number}.264" for number in range(len(trials))]
        for path, changes in zip(streams, trials, strict=True):
            write_bare(
                path,
                sent.stream.codec,
                sent.coded_format,
                sent.packets.deliver(delivered(sent, **changes).lost),
            )
    return axes, streams, sent.source.format


def loop(streams, source, format, filters):
    """Trials a second, with one single-threaded ffmpeg on each core."""

    def trial(stream):
        inputs = ("-threads", 1, "-i", stream, "-threads", 1, "-i", source)
        graph = f"[0]crop={format.width}:{format.height}:0:0,{filters}"
        ffmpeg(
            "-v", "fatal", "-filter_complex_threads", 1, *inputs, "-lavfi", graph, "-f", "null", "-"
        )

    return rate(ThreadPoolExecutor, trial, streams)


def decode(stream):
    with av.open(str(stream)) as container:
        container.streams.video[0].codec_context.thread_count = 1
        for packet in container.demux():
            with suppress(av.FFmpegError):
                packet.decode()


def rate(executor, work, streams):
    start = time.perf_counter()
    with executor(CORES) as pool:
        list(pool.map(work, streams))
    return len(streams) / (time.perf_counter() - start)


def sweep(source, folder, axes):
    """The wall time of the whole command."""
    lines = (
        f"{key} = {json.dumps(value)}" for key, value in ({"clips": [str(source)]} | axes).items()
    )
    (folder / "study.toml").write_text("\n".join(lines))
    command = [*AVQA, "sweep", folder / "study.toml", "-o", folder / "out", "--no-report"]
    return measure(command).seconds


def compare(source, folder, *, single):
    """A row for each decoder."""
    axes, streams, format = write_streams(source, folder, single)
    rates = {}
    for decoder in ("ffmpeg", "steady"):
        study = axes | {"decoder": decoder}
        shutil.rmtree(folder / "out", ignore_errors=True)
        with_encode = len(streams) / sweep(source, folder, study)
        shutil.rmtree(folder / "out")
        sweep(source, folder, {})  # Leaves the encoding, and none of the trials.
        rates[decoder] = with_encode, len(streams) / sweep(source, folder, study)
    peer = loop(streams[:: 7 if single else 1], source, format, FILTERS["b"])
    gaussian = loop(streams[: GAUSSIAN_TRIALS * CORES], source, format, FILTERS["c"])
    bare = rate(ProcessPoolExecutor, decode, streams[:: 7 if single else 1])
    for decoder, (whole, encoded) in rates.items():
        ratios = ((1, 1), (peer, 2), (gaussian, 0), (bare, 2))
        yield decoder, *(f"{whole / by:.{n}f} ({encoded / by:.{n}f})" for by, n in ratios)


if __name__ == "__main__":
    rows = []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        sweep(CLIPS["carphone"], folder, {"loss": 0.05})  # Compiles the kernels.
        for clip in sys.argv[1:] or ["foreman", "bigbuckbunny"]:
            ffmpeg("-i", CLIPS[clip], source := folder / "source.y4m")
            for single, label in ((False, "0.5 to 5% loss"), (True, "single losses")):
                for row in compare(source, folder, single=single):
                    rows.append([f"{clip}, {label}", *row])
                    print(rows[-1], file=sys.stderr)
    table(("workload", "decoder", "trials a second", "times (b)", "times (c)", "times (d)"), rows)
