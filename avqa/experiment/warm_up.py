"""Steps that load or compile a trial's kernels early, by using them on a tiny picture."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from avqa.align import stamps
from avqa.conceal.methods import Concealer
from avqa.conceal.names import BUILT_IN
from avqa.metrics.comparison import Comparison
from avqa.settings.groups import Settings
from avqa.support.monitor import Monitor
from avqa.video.frame import VideoFormat, flat_frame

_FORMAT = VideoFormat(64, 64)
_BLACK, _WHITE = (flat_frame(_FORMAT, white=white) for white in (False, True))


def warm_up_steps(settings: Settings) -> Iterator[Callable[[], object]]:
    """For video of 8 bits."""
    if settings.alignment.align in (None, "stamp"):
        yield lambda: stamps.plainness(stamps.DEFAULT, _FORMAT)(_BLACK, 0)
    yield partial(_score, [name for name in settings.metrics if name not in ("vmaf", "vqm")])
    if isinstance(method := settings.concealment.conceal, str) and method in BUILT_IN:
        yield partial(_conceal, method)


def _score(metrics: list[str]) -> None:
    comparison = Comparison(_FORMAT, metrics, Monitor())
    comparison.add(_BLACK, _WHITE, like=comparison.add(_BLACK, _BLACK))


def _conceal(method: str) -> None:
    from avqa.conceal.picture import Coding, Damage, Picture, samplers

    lost = np.zeros((4, 4), bool)
    lost.flags.writeable = False  # As in the decoder's loop. numba tells the two kinds apart.
    earlier = Picture(_BLACK.planes, 8, 0, lost, Coding())
    (lost := np.eye(4, dtype=bool)).flags.writeable = False
    coding = Coding(False, None, samplers(earlier)[0], (1,))
    Concealer(method)(Damage(Picture(_WHITE.planes, 8, 1, lost, coding), (earlier,), ()))
