"""Counting what a capture holds that was not used."""

from collections import Counter
from dataclasses import dataclass, field

from avqa.support.monitor import plural

Tally = Counter[tuple[str, str]]
"""Counts by a noun and the words that follow it."""


@dataclass(frozen=True)
class Skipped:
    harmless: Tally = field(default_factory=Counter)
    doubtful: Tally = field(default_factory=Counter)
    """What may have been video."""

    def facts(self) -> dict[str, int]:
        both = self.doubtful + self.harmless
        return {f"{noun}s {words}": count for (noun, words), count in both.items()}


def in_words(tally: Tally) -> str:
    """'2 frames without IP; 1 packet of RTCP'."""
    return "; ".join(f"{plural(n, noun)} {words}" for (noun, words), n in tally.items() if n)
