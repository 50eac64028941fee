"""How well frames were diagnosed, against what the simulation did to them."""

import numpy as np

from avqa.features.diagnose.labels import LABELS, by_chances, by_thresholds, findings
from avqa.features.diagnose.paper import Paper
from benchmarks.common import table

NONE, COMPRESSION, TRANSMISSION = range(3)


def _share(flags):
    return f"{np.mean(flags):.1%}" if len(flags) else "-"


def _rates(truth, found):
    """Sensitivity and specificity by class, as the paper's equation 6 has them."""
    hits = [np.mean(found[truth == k] == k) for k in range(3) if k in truth]
    return hits, [np.mean(found[truth != k] != k) for k in range(3)]


def print_tables(samples, chances):
    lengths = [len(sample.channel_db) for sample in samples]
    fact = lambda name: np.repeat([str(s.facts.get(name, "")) for s in samples], lengths)  # noqa: E731
    clip, qp = np.repeat([s.clip for s in samples], lengths), fact("qp").astype(int)
    decibels, is_lossy = np.concatenate([s.channel_db for s in samples]), fact("loss") != ""
    truth = np.select(
        [~is_lossy & (qp == 15), ~is_lossy & (qp == 45), (decibels < 32) & (qp < 45)], range(3), -1
    )
    by_sample = [by_chances(each) for each in chances]
    ours, paper = np.concatenate([labels for labels, _ in by_sample]), Paper()
    statistics = np.concatenate([sample.paper for sample in samples])
    methods = {"ours": ours}
    for k, reading in enumerate(("printed", "swapped")):
        methods[f"paper, {reading}"] = by_thresholds(statistics[:, k].T, paper.t1, paper.t2)[0]
    counted, rows = truth >= 0, []
    for name, found in methods.items():
        for k, rates in enumerate(zip(*_rates(truth[counted], found[counted]), strict=True)):
            called = np.bincount(found[truth == k], minlength=3)
            rows.append([name * (k == 0), LABELS[k], *called, *(f"{x:.1%}" for x in rates)])
        means = (f"**{np.mean(x):.1%}**" for x in _rates(truth[counted], found[counted]))
        rows.append(["", "mean", "", "", "", *means])
    table(["method", "truth", *(f"called {x}" for x in LABELS), "sensitivity", "specificity"], rows)
    rows = [
        [name, *(_share(ours[(clip == name) & (truth == k)] == k) for k in range(3))]
        for name in dict.fromkeys(clip)
    ]
    for row in rows:
        row.append(_share(ours[(clip == row[0]) & (truth == NONE)] == TRANSMISSION))
    table(["left out", *LABELS, "clean called transmission"], rows)
    is_hurt, is_untouched = truth == TRANSMISSION, np.isinf(decibels)
    groups = {
        "clean": truth == NONE,
        "clean, with cuts": fact("edit") == "cuts",
        "clean, letterboxed": fact("edit") == "letterboxed",
        "QP 28 without loss": ~is_lossy & (qp == 28),
        "untouched, in a stream with losses": is_lossy & is_untouched,
        "lightly damaged: 32 dB or more": (decibels >= 32) & ~is_untouched & (qp < 45),
        "damaged, FFmpeg's concealment": is_hurt & (fact("conceal") == "ffmpeg"),
        "damaged, `copy`": is_hurt & (fact("conceal") == "copy"),
        "damaged, QP 15": is_hurt & (qp == 15),
        "damaged, QP 28": is_hurt & (qp == 28),
        "damaged, QP 45": (decibels < 32) & (qp == 45),
    }
    rows = [
        [name, f"{group.sum():,}", *(_share(ours[group] == k) for k in range(3))]
        for name, group in groups.items()
    ]
    table(["frames", "count", *(f"called {label}" for label in LABELS)], rows)
    blamed = np.array(["transmission" in findings(*each) for each in by_sample])
    worst = np.array([sample.channel_db.min() for sample in samples])
    kinds = {"without loss": np.isinf(worst), "with a damaged frame": worst < 32}
    rows = [[name, kind.sum(), blamed[kind].sum()] for name, kind in kinds.items()]
    table(["videos", "count", "verdict: transmission"], rows)
