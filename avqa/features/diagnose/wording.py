"""Its verdict in words, for the terminal and the page."""

from collections.abc import Mapping
from typing import Any

from avqa.support.monitor import plural

_SIGNS = {
    "packet_gap": "a gap in the packets' numbers at {}",
    "lost_picture": "pictures missing from the headers' count before {}",
    "lost_slices": "lost or corrupt slices in {}",
    "no_output": "pictures that did not decode next to {}",
    "pixels": "the pixels of {}",
}


def diagnosis_verdict(document: Mapping[str, Any]) -> str:
    counts, findings = document["counts"], document["findings"]
    frames = plural(sum(counts.values()), "frame")
    if not findings:
        doubtful = counts["transmission"] + counts["compression"]
        aside = f", apart from {plural(doubtful, 'doubtful one')}" * (doubtful > 0)
        return f"The {frames} show{'s' * (frames == '1 frame')} no damage{aside}."
    culprits = {"transmission": "the network", "compression": "the encoder"}
    found = " and ".join(
        f"{counts[kind]:,} show{'s' * (counts[kind] == 1)} {kind} damage" for kind in findings
    )
    blame = f"Blame {' and '.join(culprits[kind] for kind in findings)}: of {frames}, {found}."
    evidence = document["evidence"]
    if "transmission" not in findings or len(evidence) == 1:
        return blame
    signs = (text.format(plural(evidence[k], "frame")) for k, text in _SIGNS.items() if evidence[k])
    return f"{blame} The evidence: {'; '.join(signs)}."
