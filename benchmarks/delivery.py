"""Delivery in time: closed forms, and its speed. python -m benchmarks.delivery [PART ...]"""

import sys
import tempfile
import tracemalloc
from pathlib import Path

import numpy as np

from avqa.experiment.archive import Archive
from avqa.experiment.decoding import Whole
from avqa.experiment.deliver import open_network
from avqa.experiment.loss_free import LossFree
from avqa.experiment.scorer import Scorer
from avqa.experiment.send import packets_of
from avqa.experiment.shortcuts import shortened
from avqa.experiment.trial import run_trial
from avqa.inputs.opening import open_inputs
from avqa.results.delivery import describe_delivery
from avqa.settings.parsing import parse_settings
from avqa.support.monitor import Monitor
from benchmarks.common import CLIPS, seconds, sending, table
from tests.known_answers import cases, mean_and_error

BASE = {"loss": "5%", "delay": "40ms", "deadline": "200ms", "retransmit": 2, "fec": "rs:10+2"}
NETWORKS = {
    "resends and rs:10+2": {},
    "resends and smpte2d:5x5": {"fec": "smpte2d:5x5"},
    "rs:10+2, a link and bursts": {"link_rate": "8M", "burst": 3},
    "and a pacer": {"link_rate": "8M", "burst": 3, "pacing": 2.5},
    "and a jitter of 10 ms": {"link_rate": "8M", "burst": 3, "pacing": 2.5, "jitter": "10ms"},
}


def forms():
    def row(name, expected, measure):
        mean, error = mean_and_error(measure(4_000_000))
        return name, f"{expected:.4%}", f"{mean:.4%}", f"{(mean - expected) / error:+.1f}"

    rows = (row(name, *case) for name, case in cases(0.05).items())
    table(["at 5% loss", "closed form", "simulated", "standard errors apart"], rows)


def deliverer(packets, inputs, given):
    network = open_network(parse_settings("run", given), inputs)

    def deliver(seed=0):
        delivery = network.with_seed(seed).deliver(packets, 30, Monitor())
        return delivery, describe_delivery(delivery.timeline, slice(None), [])

    return deliver


def speed():
    """On foreman at 4 Mbit/s, repeated."""
    settings, rows = parse_settings("run", BASE), []
    with (
        sending(CLIPS["foreman"], bitrate="4M") as sent,
        open_inputs(settings.input, Monitor()) as inputs,
    ):
        streams = []
        for repeats in (10, 100):
            (path := inputs.scratch / f"{repeats}.264").write_bytes(
                sent.stream.path.read_bytes() * repeats
            )
            streams.append(packets_of(inputs.open_stream(path), settings, inputs.scratch))
        for name, more in NETWORKS.items():
            delivers, peaks = [deliverer(each, inputs, BASE | more) for each in streams], []
            times = np.median([[seconds(each) for each in delivers] for _ in range(5)], axis=0)
            for deliver in delivers:
                tracemalloc.start()
                count = deliver()[1].datagrams
                peaks.append(tracemalloc.get_traced_memory()[1])
                tracemalloc.stop()
            ratios = f"{times[1] / times[0]:.1f}", f"{peaks[1] / peaks[0]:.1f}"
            rows.append([name, f"{count / times[1]:,.0f}", *ratios, f"{peaks[1] / count:.0f}"])
    table(
        ["", "datagrams a second", "time at 10 times", "memory at 10 times", "bytes a datagram"],
        rows,
    )


def share():
    """Of a sweep's trial, with its shortcuts, on foreman with the default encoding."""
    settings, rows = parse_settings("run", BASE), []
    with (
        sending(CLIPS["foreman"], transport="rtp") as sent,
        open_inputs(settings.input, Monitor()) as inputs,
        tempfile.TemporaryDirectory() as folder,
    ):
        LossFree(sent, settings.metrics, "previous").write_archive(Path(folder, "a"), Monitor())
        scorer = Scorer(sent, settings.metrics, archive := Archive(Path(folder, "a"), sent))
        decoding = shortened(Whole(sent, settings.concealment), archive, settings.concealment)
        plain = open_network(parse_settings("run", {"loss": "5%"}), inputs)

        def trial(delivery):
            return seconds(run_trial, delivery, decoding, "previous", scorer, Monitor())

        unrepaired = np.mean(
            [trial(plain.with_seed(n).deliver(sent.packets, 30, Monitor())) for n in range(21)][1:]
        )
        for name, more in NETWORKS.items():
            deliver = deliverer(sent.packets, inputs, BASE | more)
            own = np.mean([seconds(deliver, seed) for seed in range(40)])
            repaired = np.mean([trial(deliver(seed)[0]) for seed in range(40)])
            rows.append([name, f"{own / unrepaired:.1%}", f"{own / repaired:.1%}"])
    table(["", "of a trial at 5% loss", "of the trial of what the repair leaves"], rows)


if __name__ == "__main__":
    for part in sys.argv[1:] or ("forms", "speed", "share"):
        {"forms": forms, "speed": speed, "share": share}[part]()
