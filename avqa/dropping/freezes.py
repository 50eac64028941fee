"""What it costs to drop frames that nothing refers to, each of which freezes the one before."""

from collections.abc import Callable, Iterator, Sequence
from functools import cache, reduce
from itertools import accumulate, repeat

import numpy as np

from avqa.bitstream.index import Stream
from avqa.codec.decode import Decoder
from avqa.conceal.holes import CELL
from avqa.dropping.extractor import FeatureExtractor
from avqa.dropping.features import Features
from avqa.dropping.macroblocks import Values
from avqa.dropping.models import Model
from avqa.metrics.vqm import edge_errors, vqm_by_edges
from avqa.metrics.vqm_features import Sums, edge_sums
from avqa.network.packets import as_frames
from avqa.video.pyav import layout_of, writable_planes

Harm = Callable[[frozenset[int]], float]
"""Of freezing these frames."""
Freezes = Callable[[Sequence[range]], Harm]
"""For some slices of 0.2 s in a row. Each call is for later frames than the one before."""

_POOLING = 1.5  # VQM heeds the worst moment most, so it is less than the sum of single losses.
_VQM_A_DB = 0.1


def predicted_freezes(stream: Stream, extractor: FeatureExtractor, model: Model) -> Freezes:
    """From the model's VQM for the loss of each frame alone."""
    harms = _by_frame(stream, extractor, model.predict_vqm)
    return lambda _: lambda frozen: float(np.linalg.norm(harms[sorted(frozen)], _POOLING))


def measured_freezes(stream: Stream, extractor: FeatureExtractor) -> Freezes:
    """From the edges of the decoded pictures, as VQM would see them, and from the PSNR."""
    tolls, edges = _VQM_A_DB * _by_frame(stream, extractor, _lost_db), dict[int, Sums]()
    each = enumerate(_edges(stream))

    def prepare(slices: Sequence[range]) -> Harm:
        nonlocal edges
        start, stop = max(slices[0].start - 1, 0), slices[-1].stop
        edges = {frame: sums for frame, sums in edges.items() if frame >= start}
        while stop - 1 not in edges:
            frame, sums = next(each)
            edges |= {frame: sums} if frame >= start else {}

        @cache
        def errors(frames: range, shown: tuple[int, ...]) -> list[float]:
            reference, test = (reduce(np.add, [edges[f] for f in side]) for side in (frames, shown))
            return edge_errors(reference, test, len(frames))

        def harm(frozen: frozenset[int]) -> float:
            kept = (start if frame in frozen else frame for frame in range(start, stop))
            shown: list[int] = [*accumulate(kept, max)]
            found = [errors(s, tuple(shown[s.start - start : s.stop - start])) for s in slices]
            return vqm_by_edges(found) + float(tolls[sorted(frozen)].sum())

        return harm

    return prepare


def _by_frame(
    stream: Stream, extractor: FeatureExtractor, predict: Callable[[Features], Values]
) -> Values:
    whole, found = as_frames(stream), np.zeros(stream.frame_count)
    found[whole.of_picture("frame")] = extractor.predicted(whole, predict)
    return found


def _lost_db(features: Features) -> Values:
    """Roughly what a freeze takes from its GOP's mean PSNR. The QP tells the coding error."""
    ratio = np.square(features["Change"] / 100) * 24 / 2 ** (features["MeanQP"] / 3 - 2)
    decibels: Values = 10 * np.log10(1 + ratio) / features["GopFrames"]
    return decibels


def _edges(stream: Stream) -> Iterator[Sums]:
    """For each frame, without the blocks at the rim. One that does not decode gets the next's."""
    frame, sums = 0, np.zeros((4, 1, 1))
    for picture in Decoder(stream.codec, exports=True).pictures(stream.access_units()):
        if picture.pts is None or picture.pts < frame:
            continue
        luma = writable_planes(picture)[0]
        sums = edge_sums(luma, layout_of(picture.format.name)[1])
        sums = sums[:, 1:-1, 1:-1] if min(luma.shape) > 2 * CELL else sums
        yield from repeat(sums, picture.pts + 1 - frame)
        frame = picture.pts + 1
    yield from repeat(sums)
