"""A router that sheds a share of the bits (--reduce)."""

from avqa.dropping.extractor import FeatureExtractor
from avqa.dropping.models import Model, read_model
from avqa.dropping.policies import shed
from avqa.inputs.opening import Inputs
from avqa.network.packets import Mask, Packets
from avqa.results.types import Reduction
from avqa.settings.groups import RouterSettings
from avqa.support.monitor import Monitor, plural


def open_model(name: str | None, inputs: Inputs) -> Model | None:
    """That of --model, if given."""
    return read_model(inputs.local(name), name) if name else None


class Router:
    def __init__(self, settings: RouterSettings, inputs: Inputs) -> None:
        self._share, self._policy = settings.reduce or 0.0, settings.policy
        self._model = open_model(settings.model, inputs)
        self._extractor = FeatureExtractor(
            f"--policy {self._policy}", inputs.settings.fps, inputs.monitor
        )
        self._last: tuple[Packets, object, tuple[Mask, Reduction]] | None = None
        """A sweep asks again for each seed."""

    def drop(
        self, packets: Packets, protected: Mask, seed: int, monitor: Monitor
    ) -> tuple[Mask, Reduction]:
        """The packets that it drops, none of them `protected`, and what that achieves."""
        question = protected.tobytes(), seed * (self._policy == "random-b")
        if not (self._last and self._last[0] is packets and self._last[1] == question):
            answer = shed(
                packets,
                self._share,
                self._policy,
                protected=protected,
                seed=seed,
                extractor=self._extractor,
                model=self._model,
                monitor=monitor,
            )
            self._last = packets, question, answer
        lost, done = self._last[2]
        stream = packets.stream
        if self._policy.startswith("visibility"):
            self._extractor.warn_of_range(stream, f"--policy {self._policy} was", monitor)
        if done.gops_short:
            has_b = (stream.pictures["type"] == b"B").any() or self._policy.startswith(
                ("best", "tail")
            )
            monitor.warn(
                f"--reduce {done.asked * 100:g}%: in {done.gops_short:,} of "
                f"{plural(done.gops, 'GOP')}, all that --policy {done.policy} may drop is less; "
                f"{done.achieved:.1%} was dropped in all" + "; there are no B frames" * (not has_b)
            )
        return lost.copy(), done
