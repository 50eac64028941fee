"""The two methods behind one face: numbers for each frame, and a map of the blocks to blame."""

from collections.abc import Iterable
from dataclasses import asdict
from pathlib import Path
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from avqa.features.diagnose import labels, model
from avqa.features.diagnose.blocks import BLOCK, Features
from avqa.features.diagnose.paper import Paper
from avqa.features.diagnose.pauses import WithoutPauses
from avqa.features.diagnose.pooling import Pool
from avqa.features.diagnose.surroundings import surroundings
from avqa.support.spool import spool
from avqa.video.frame import Plane

_CHUNK, _CONTEXT = 60, 30  # Over much longer spans than those of the fit, its memory drifts.
_MAPPED = {"transmission": ("damaged", 0.25), "compression": ("coarse", 0.5)}


class Judgement(NamedTuple):
    codes: labels.Codes
    confidence: labels.Confidence
    numbers: dict[str, NDArray[np.float64]]
    """What decides on transmission, and then on compression."""
    thresholds: tuple[float, float]
    severity: NDArray[np.float64]
    """Orders the frames of one label."""


class Method(Protocol):
    block: int
    least_size: tuple[int, int]
    flags: dict[str, str]
    """Those that choose it, as they were typed."""
    described: dict[str, object]
    """For result.json."""
    takes_evidence: bool
    """Whether what a coded stream shows of its losses counts beside the pixels."""

    def judge(self, lumas: Iterable[Plane], scratch: Path) -> Judgement:
        """`lumas` have 8 bits."""

    def blocky_map(self, recent: Iterable[Plane], label: str) -> NDArray[np.bool_]:
        """For the last of a few pictures in a row."""


class Fitted:
    block, least_size, takes_evidence = BLOCK, (96, 96), True
    flags, described = dict[str, str](method="model"), dict[str, object](method="model")

    def judge(self, lumas: Iterable[Plane], scratch: Path) -> Judgement:
        weights, parts = model.shipped_model(), [np.empty((3, 0), np.float32)]
        with spool(scratch) as rows:
            pool, shortened = Pool(), WithoutPauses(lumas)
            for shown in surroundings(shortened):
                rows.append(pool.add(model.block_beliefs(weights, shown), shown))
            for start in range(0, len(rows), _CHUNK):
                first = max(0, start - _CONTEXT)
                inputs = rows.rows(first, start + _CHUNK + _CONTEXT).T
                both = np.vstack((model.frame_chances(weights, inputs), inputs[0]))
                parts.append(both[:, start - first :][:, :_CHUNK])
        # Beyond these digits, processors differ.
        found = np.concatenate(parts, axis=1)[:, shortened.places].astype(float).round(4)
        numbers = {f"p_{cause}": found[k] for k, cause in enumerate(model.CAUSES)}
        codes, confidence = labels.by_chances(found[:2])
        return Judgement(
            codes, confidence, numbers, (0.5, 0.5), np.where(codes == 2, *found[2:0:-1])
        )

    def blocky_map(self, recent: Iterable[Plane], label: str) -> NDArray[np.bool_]:
        *_, shown = surroundings(recent)
        beliefs, (belief, least) = model.block_beliefs(model.shipped_model(), shown), _MAPPED[label]
        values: Features = beliefs[model.BELIEFS.index(belief)]
        return values > min(least, values.max() / 2)


class Published:
    takes_evidence = False

    def __init__(self, paper: Paper, typed: dict[str, str]) -> None:
        self._paper, self.block, self.least_size = paper, paper.block, paper.least_size
        self.flags = {"method": "paper", **typed}
        self.described: dict[str, object] = {"method": "paper", "constants": asdict(paper)}

    def judge(self, lumas: Iterable[Plane], scratch: Path) -> Judgement:
        paper = self._paper
        pairs = (paper.statistics(paper.blocky_map(luma)) for luma in lumas)
        te, ce = statistics = np.fromiter(pairs, np.dtype((float, 2))).T
        codes, confidence = labels.by_thresholds(statistics, paper.t1, paper.t2)
        numbers, thresholds = {"te": te, "ce": ce}, (paper.t1, paper.t2)
        return Judgement(codes, confidence, numbers, thresholds, np.where(codes == 2, te, ce))

    def blocky_map(self, recent: Iterable[Plane], label: str) -> NDArray[np.bool_]:
        return self._paper.blocky_map([*recent][-1])
