"""Its verdict in words, for the terminal and the page."""

from collections.abc import Mapping
from typing import Any

from avqa.support.monitor import plural


def diagnosis_verdict(document: Mapping[str, Any]) -> str:
    counts, findings = document["counts"], document["findings"]
    frames = plural(sum(counts.values()), "frame")
    if not findings:
        doubtful = counts["transmission"] + counts["compression"]
        aside = f", apart from {doubtful:,} doubtful ones" * (doubtful > 0)
        return f"The {frames} show no damage{aside}."
    culprits = {"transmission": "the network", "compression": "the encoder"}
    found = " and ".join(f"{counts[kind]:,} show {kind} damage" for kind in findings)
    return f"Blame {' and '.join(culprits[kind] for kind in findings)}: of {frames}, {found}."
