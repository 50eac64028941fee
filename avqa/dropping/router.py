"""From the settings to a stream's features, its predictions, and a router that drops by them."""

import numpy as np

from avqa.bitstream.index import Stream
from avqa.codec.analysis import analysed, check_analysable
from avqa.codec.decode import stated_format
from avqa.dropping.features import Features, Survey
from avqa.dropping.models import THESIS_VQM, VISIBILITY, Model, read_model, shipped_model
from avqa.dropping.policies import Reduction, shed
from avqa.inputs.opening import Workspace
from avqa.network.packets import Mask, Packets, as_frames
from avqa.results.tables import Columns
from avqa.results.types import describe_stream
from avqa.support.monitor import Monitor, plural


def open_model(space: Workspace) -> Model:
    name = space.settings.model
    return read_model(space.local(name), name) if name else shipped_model()


class Appraiser:
    """Decodes each stream once, however often it is asked."""

    def __init__(self, space: Workspace, purpose: str) -> None:
        self._fps, self._monitor, self._purpose = space.settings.fps, space.monitor, purpose
        self._survey: Survey | None = None

    def features(self, packets: Packets) -> Features:
        stream = packets.stream
        if self._survey is None or self._survey.stream is not stream:
            check_analysable(stream, self._purpose)
            count = len(stream.pictures)
            self._survey = Survey(stream, self._monitor.track("Analysing", analysed(stream), count))
            if unseen := count - self._survey.seen:
                self._monitor.warn(
                    f"{stream.name}: {plural(unseen, 'picture')} do not decode, so the features "
                    "of their content are 0"
                )
        return self._survey.features(packets, float(stated_format(stream, self._fps).fps))

    def warn_of_range(self, stream: Stream, models: str, monitor: Monitor) -> None:
        """If the stream is unlike those that the thesis fitted its models on."""
        format, types = stated_format(stream, self._fps), stream.frames["type"].tobytes()
        bitrate = describe_stream(stream, format).bitrate
        unlike = {
            format.size: not (640 <= format.width <= 768 and 480 <= format.height <= 576),
            f"{bitrate / 1e6:.2f} Mbit/s": not 1.4e6 <= bitrate <= 3.2e6,
            "another GOP structure": b"BBP" not in types or b"BBB" in types,
        }
        if reasons := [reason for reason, applies in unlike.items() if applies]:
            monitor.warn(
                f"{models} fitted on SD at 2.1 Mbit/s with IBBP, but {stream.name} has "
                f"{', '.join(reasons)}"
            )


def predictions(
    appraiser: Appraiser, packets: Packets, features: Features, model: Model
) -> Columns:
    """Visibility is that of losing the whole frame, and NaN unless that is a B frame."""
    frames = appraiser.features(as_frames(packets.stream))
    has_video = features["NAL_num"] > 0
    columns = {
        "predicted_vqm": model.predict(features) * has_video,
        "thesis_vqm": THESIS_VQM.predict(features) * has_video,
    }
    for name, published in VISIBILITY.items():
        visibility = np.where(frames["IsBFrame"], published.predict(frames), np.nan)
        columns[f"visibility_{name}"] = visibility[packets.owners]
    return columns


class Router:
    """Carries out --reduce."""

    def __init__(self, space: Workspace, share: float) -> None:
        self._share, self._policy = share, space.settings.policy
        self._model, self._appraiser = (
            open_model(space),
            Appraiser(space, f"--policy {self._policy}"),
        )
        self.last: Reduction | None = None

    def __call__(self, packets: Packets, protected: Mask, seed: int) -> Mask:
        lost, self.last = shed(
            packets,
            self._share,
            self._policy,
            protected=protected,
            seed=seed,
            features_of=self._appraiser.features,
            model=self._model,
        )
        return lost

    def report(self, stream: Stream, monitor: Monitor) -> None:
        if self._policy.startswith("visibility"):
            self._appraiser.warn_of_range(stream, f"--policy {self._policy} was", monitor)
        if (done := self.last) and done.gops_short:
            has_b = (stream.pictures["type"] == b"B").any() or self._policy in ("best", "tail")
            monitor.warn(
                f"--reduce {done.asked * 100:g}%: in {done.gops_short:,} of "
                f"{plural(done.gops, 'GOP')}, all that --policy {done.policy} may drop is less; "
                f"{done.achieved:.1%} was dropped in all" + "; there are no B frames" * (not has_b)
            )
