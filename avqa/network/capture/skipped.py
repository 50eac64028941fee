"""Counting what a capture holds that was not used."""

from collections import Counter
from dataclasses import dataclass, field

from avqa.bitstream.payloads import Tally
from avqa.support.monitor import plural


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
