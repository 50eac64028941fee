"""How well frames and videos were diagnosed, against what the simulation did to them."""

from typing import NamedTuple

import numpy as np

from avqa.features.diagnose.labels import LABELS
from benchmarks.common import table
from training.diagnosis_data import CLEAN_QP, COARSE_QP, DAMAGED_DB

NONE, COMPRESSION, TRANSMISSION = range(3)


class Judged(NamedTuple):
    facts: dict
    """A sample's, with its `scene`."""
    channel_db: np.ndarray
    codes: dict
    """By method. The first is ours."""
    verdict: str


def _share(flags):
    return f"{np.mean(flags):.1%}" if len(flags) else "-"


def _truths(video):
    """By frame, or -1 where no label is plainly right."""
    qp = video.facts["qp"]
    if "loss" in video.facts:
        return np.where((video.channel_db < DAMAGED_DB) & (qp < COARSE_QP), TRANSMISSION, -1)
    return np.full(len(video.channel_db), {CLEAN_QP: NONE, COARSE_QP: COMPRESSION}.get(qp, -1))


def _kind(video):
    """What it is, and the verdicts that are right for it."""
    if video.channel_db.min() < DAMAGED_DB:
        return "with a damaged frame", {"transmission"}
    if "loss" in video.facts:
        return "with light damage or none, after losses", set()
    qp = video.facts["qp"]
    right = {CLEAN_QP: {"none"}, COARSE_QP: {"compression"}}.get(qp, {"none", "compression"})
    return f"QP {qp} without loss", right


def _rates(truth, found):
    """Sensitivity and specificity by class, as the paper's equation 6 has them."""
    truth, found = truth[truth >= 0], found[truth >= 0]
    hits = [np.mean(found[truth == k] == k) for k in range(3)]
    return hits, [np.mean(found[truth != k] != k) for k in range(3)]


def _joined(videos, method="ours"):
    pairs = ((_truths(video), video.codes[method]) for video in videos)
    return map(np.concatenate, zip(*pairs, strict=True))


def _print_methods(videos):
    rows = []
    for name in videos[0].codes:
        truth, found = _joined(videos, name)
        for k, rates in enumerate(zip(*_rates(truth, found), strict=True)):
            called = (f"{count:,}" for count in np.bincount(found[truth == k], minlength=3))
            rows.append([name * (k == 0), LABELS[k], *called, *(f"{x:.1%}" for x in rates)])
        rows.append(
            ["", "mean", "", "", "", *(f"**{np.mean(x):.1%}**" for x in _rates(truth, found))]
        )
    table(["method", "truth", *(f"called {x}" for x in LABELS), "sensitivity", "specificity"], rows)


def _print_by(fact, videos):
    rows = []
    for name in dict.fromkeys(video.facts[fact] for video in videos):
        own = [video for video in videos if video.facts[fact] == name]
        truth, found = _joined(own)
        means = [f"{np.mean(x):.1%}" for x in _rates(truth, found)] if NONE in truth else "--"
        are_right = [video.verdict in right for video in own if (right := _kind(video)[1])]
        hits = (_share(found[truth == k] == k) for k in range(3))
        alarms = _share(found[truth == NONE] == TRANSMISSION)
        rows.append([name, *hits, *means, alarms, f"{sum(are_right)} of {len(are_right)}"])
    table([fact, *LABELS, "sensitivity", "specificity", "false alarms", "verdicts"], rows)


def _print_frames(videos):
    def fact(name):
        values = [str(video.facts.get(name, "")) for video in videos]
        return np.repeat(values, [len(video.channel_db) for video in videos])

    (truth, found), qp = _joined(videos), fact("qp").astype(int)
    decibels, is_lossy = np.concatenate([v.channel_db for v in videos]), fact("loss") != ""
    is_hurt, is_untouched = truth == TRANSMISSION, np.isinf(decibels)
    is_light = (decibels >= DAMAGED_DB) & ~is_untouched & (qp < COARSE_QP)
    is_whole = is_hurt & (fact("slices") == "frame") & (fact("receiver") == "")
    groups = {
        "clean": truth == NONE,
        "clean, with cuts": fact("edit") == "cuts",
        "clean, letterboxed": fact("edit") == "letterboxed",
        "QP 28 without loss": ~is_lossy & (qp == 28),
        "untouched, in a stream with losses": is_lossy & is_untouched,
        "lightly damaged: 32 dB or more": is_light,
        "damaged, QP 15": is_hurt & (qp == CLEAN_QP),
        "damaged, QP 28": is_hurt & (qp == 28),
        "damaged, QP 45": (decibels < DAMAGED_DB) & (qp == COARSE_QP),
        "damaged, whole frames lost and repeated": is_whole & (fact("squeezed") == ""),
        "damaged, whole frames lost and left out": is_whole & (fact("squeezed") != ""),
    }
    rows = [
        [name, f"{group.sum():,}", *(_share(found[group] == k) for k in range(3))]
        for name, group in groups.items()
    ]
    table(["frames", "count", *(f"called {label}" for label in LABELS)], rows)


def _print_verdicts(videos):
    rows = []
    for kind in sorted({_kind(video)[0] for video in videos}):
        verdicts = [video.verdict for video in videos if _kind(video)[0] == kind]
        rows.append([kind, len(verdicts), *map(verdicts.count, LABELS)])
    table(["videos", "count", *(f"verdict {label}" for label in LABELS)], rows)
    are_right = [video.verdict in right for video in videos if (right := _kind(video)[1])]
    print(f"Right verdicts: {sum(are_right)} of {len(are_right)}, {_share(are_right)}")


def print_tables(videos):
    _print_methods(videos)
    _print_by("case", videos)
    _print_by("scene", videos)
    _print_frames(videos)
    _print_verdicts(videos)
