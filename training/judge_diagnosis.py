"""Judges the shipped model of `avqa diagnose` on the scenes that were set aside.

python -m training.judge_diagnosis
"""

import tempfile
from itertools import chain
from multiprocessing import get_context
from pathlib import Path

from avqa.features.diagnose.labels import findings
from avqa.features.diagnose.methods import Fitted, Published
from avqa.features.diagnose.paper import Paper
from avqa.support.cores import usable_cores
from benchmarks.scenes import SET_ASIDE
from training.diagnosis_data import for_judging
from training.diagnosis_tables import Judged, print_tables

PAPER = {f"paper, {name}": Published(Paper(name), {}) for name in ("printed", "swapped")}


def each(function, items):
    """In forked processes, which see the globals that have been set so far."""
    with get_context("fork").Pool(usable_cores()) as pool:
        return pool.map(function, items, 1)


def judged(sample):
    methods, scratch = {"ours": Fitted(), **PAPER}, Path(tempfile.gettempdir())
    found = {name: method.judge(sample.pictures, scratch) for name, method in methods.items()}
    verdict = [*findings(found["ours"].codes, found["ours"].confidence), "none"][0]
    codes = {name: judgement.codes for name, judgement in found.items()}
    return Judged(sample.facts | {"scene": sample.scene}, sample.channel_db, codes, verdict)


def _judged_scene(scene):
    return list(map(judged, for_judging(scene)))


def judge(scenes):
    print_tables(list(chain.from_iterable(each(_judged_scene, scenes))))


if __name__ == "__main__":
    judge(SET_ASIDE)
