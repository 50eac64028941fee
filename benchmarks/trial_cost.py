"""For each codec, what a sweep's trial costs beside the bare decoding and scoring of its frames."""

import tempfile
from pathlib import Path

import numpy as np
from common import CLIPS, delivered, seconds, sending, table

from avqa.codec.decode import Decoder
from avqa.codec.registry import all_codecs
from avqa.experiment.archive import Archive
from avqa.experiment.decoding import Whole
from avqa.experiment.loss_free import LossFree
from avqa.experiment.scorer import Scorer
from avqa.experiment.shortcuts import shortened
from avqa.experiment.trial import run_trial
from avqa.metrics.comparison import Comparison
from avqa.settings.groups import ConcealmentSettings
from avqa.support.monitor import Monitor

METRICS, SEEDS = ("psnr", "ssim"), range(12)


def ratios(codec, clip):
    """With the receiver that freezes, and with the one that conceals."""
    with (
        sending(CLIPS[clip], codec=codec.name, transport="rtp") as sent,
        tempfile.TemporaryDirectory() as folder,
    ):
        LossFree(sent, METRICS, "previous").write_archive(Path(folder, "a"), Monitor())
        scorer = Scorer(sent, METRICS, archive := Archive(Path(folder, "a"), sent))
        decoding = shortened(Whole(sent, ConcealmentSettings()), archive, ConcealmentSettings())

        def bare(seed):
            for _ in Decoder(codec.name).pictures(sent.stream.access_units()):
                pass
            Comparison(sent.scored_area, METRICS, Monitor()).add_all(
                (a, b.frame) for a, b in archive
            )

        def trial(receiver):
            given = {"loss": "2%", "receiver": receiver}
            return lambda seed: run_trial(
                delivered(sent, **given, seed=seed), decoding, "previous", scorer, Monitor()
            )

        jobs = [bare, trial("freeze"), *[trial("conceal")] * (not codec.stops_at_a_loss)]
        times = np.array([[seconds(job, seed) for job in jobs] for seed in SEEDS])[1:].mean(axis=0)
    return " and ".join(f"{each / times[0]:.2f}" for each in times[1:])


if __name__ == "__main__":
    clips = ("foreman", "bigbuckbunny")
    table(
        ["", *clips],
        ([codec.title, *(ratios(codec, clip) for clip in clips)] for codec in all_codecs()),
    )
