"""What `diagnose` has found."""

from collections import deque
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from avqa.features.diagnose import labels
from avqa.features.diagnose.evidence import Evidence
from avqa.features.diagnose.methods import Judgement, Method
from avqa.results.document import Document
from avqa.results.tables import Columns
from avqa.video.frame import Frame, Video

_SHOWN, _APART, _LEAD_IN = 3, 15, 4


class Suspect(NamedTuple):
    number: int
    frame: Frame
    blocky: NDArray[np.bool_]


@dataclass(frozen=True)
class Diagnosis:
    video: Video
    method: Method
    judgement: Judgement
    findings: list[str]
    document: Document
    evidence: Evidence | None

    @property
    def columns(self) -> Columns:
        """Those of frames.csv."""
        codes = self.judgement.codes
        return {
            "frame": np.arange(len(codes)),
            "label": np.array(labels.LABELS, "S")[codes],
            "confidence": self.judgement.confidence.round(4),
            **self.judgement.numbers,
            **({"evidence": self.evidence.names} if self.evidence else {}),
        }

    def suspects(self) -> list[Suspect]:
        """The worst frames, which takes a second reading of the video up to the last of them."""
        codes, chosen = self.judgement.codes, list[int]()
        for number in map(int, np.lexsort((self.judgement.severity, codes))[::-1]):
            if not codes[number] or len(chosen) == _SHOWN:
                break
            chosen += [number] * all(abs(number - other) >= _APART for other in chosen)
        found, recent = {}, deque[Any](maxlen=_LEAD_IN)
        for number, frame in enumerate(self.video.head(max(chosen, default=-1) + 1).frames()):
            recent.append(frame.luma.copy())
            if number in chosen:
                blocky = self.method.blocky_map(recent, labels.LABELS[codes[number]])
                found[number] = Suspect(number, Frame(tuple(map(np.copy, frame.planes))), blocky)
        return [found[number] for number in chosen]
