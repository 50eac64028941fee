"""Reading a capture through all its layers, and choosing among its flows."""

from dataclasses import dataclass
from pathlib import Path

from avqa.codec.registry import codec_titles
from avqa.errors import AvqaError
from avqa.network.capture import kinds
from avqa.network.capture.bare_ts import number_datagrams, step_of
from avqa.network.capture.files import read_frames
from avqa.network.capture.flows import VIDEO_KINDS, Flow, Store
from avqa.network.capture.ip import endpoint, transported
from avqa.network.capture.repair import repair_flows
from avqa.network.capture.sdp import Media, formats_for
from avqa.network.capture.sequence import counts_up, join_runs, number_packets
from avqa.network.capture.skipped import Skipped, in_words
from avqa.network.capture.sorting import NO_MEDIA, sort_into_flows
from avqa.network.capture.tcp import with_tcp_opened
from avqa.network.capture.turns import in_turn, mark_pauses
from avqa.support.monitor import Monitor, plural


@dataclass(frozen=True)
class Capture:
    name: str
    flows: list[Flow]
    """Those over UDP in the order in which they begin, then those over TCP."""
    store: Path
    skipped: Skipped

    def choose(self, number: int | None, monitor: Monitor) -> list[Flow]:
        """The flow of that number, or else the only video, which may have had several SSRCs."""
        if number is not None:
            if number >= len(self.flows):
                raise AvqaError(f"{self.name}: has no flow {number}, only these: {self.listing()}")
            return [self.flows[number]]
        own = [flow for flow in self.flows if not flow.only_repairs]
        videos = [flow for flow in own if flow.kind in VIDEO_KINDS]
        chosen = videos or [flow for flow in own if flow.is_video] or own
        if (turns := in_turn(chosen)) is None:
            lack = "" if videos else f", none with readable {', '.join(codec_titles())} or MPEG-TS"
            raise AvqaError(
                f"{self.name}: holds several flows{lack}; pick one with --flow N: {self.listing()}"
            )
        if len(chosen) > 1:
            monitor.note(
                f"{self.name}: joined the {len(chosen):,} SSRCs that follow each other to "
                f"{endpoint(*chosen[0].route[2:])}; --flow N takes one alone"
            )
        if len(own) > len(chosen):
            monitor.note(f"{self.name}: took the only flow with video, out of {self.listing()}")
        return turns

    def listing(self) -> str:
        return "; ".join(
            f"{index}: {flow.kind if flow.kind in VIDEO_KINDS else flow.content or flow.kind}, "
            f"{endpoint(*flow.route[:2])} to {endpoint(*flow.route[2:])}, "
            f"{plural(len(flow.rows), 'packet')}"
            for index, flow in enumerate(self.flows[:12])
        ) + "; `avqa inspect` lists the rest" * (len(self.flows) > 12)


def read_capture(
    path: Path, name: str, given: list[Media], store: Path, monitor: Monitor
) -> Capture:
    """`given` are the user's session descriptions. The packets go to the file `store`."""
    skipped, described = Skipped(), list(given)
    frames = monitor.track("Reading the capture", read_frames(path, name, monitor), None)
    datagrams = with_tcp_opened(transported(frames, name, skipped), name, skipped)
    with store.open("w+b") as file:
        found, packets = sort_into_flows(datagrams, described, file, skipped), Store(file)
        sure = {flow for flow in found if _understand(flow, described, packets)}
        mark_pauses(found)
        repair_flows([flow for flow in found if flow in sure or flow.payload_types], packets)
    flows = [flow for flow in found if flow in sure or flow.repair_types]
    for flow in flows:
        join_runs(flow)
    # --flow numbers are a promise, and these kinds of flows have come later.
    flows.sort(key=lambda flow: flow.is_tcp or flow not in sure)
    skipped.harmless[NO_MEDIA] += sum(len(flow.rows) for flow in {*found} - {*flows})
    if not flows:
        rest = in_words(skipped.doubtful + skipped.harmless)
        raise AvqaError(
            f"{name}: holds {f'no RTP and no MPEG-TS, only {rest}' if rest else 'no packets'}"
        )
    if skipped.doubtful:
        monitor.warn(f"{name}: any video in these counts as lost: {in_words(skipped.doubtful)}")
    types = {type for media in given for type in media.formats}
    if given and not any(types & {*flow.payload_types} for flow in flows):
        monitor.warn(f"{name}: no flow has a payload type that --sdp describes")
    return Capture(name, flows, store, skipped)


def _understand(flow: Flow, described: list[Media], store: Store) -> bool:
    """Number its packets and tell what they carry. False if it may be no flow at all."""
    if flow.ssrc is None:
        if not (step := step_of(store.payloads(flow.rows))):
            return False
        (flow.kind, flow.content, flow.is_video), flow.payload_types = kinds.TS, [33]
        number_datagrams(flow, store, step)
        return True
    is_counting = counts_up(flow.rows)
    if not (is_counting or len(flow.rows) < 100):
        return False
    flow.formats = formats_for(described, flow.route, flow.ssrc, int(flow.rows["offset"][0]))
    number_packets(flow)
    kinds.recognise(flow, store)
    flow.is_video &= is_counting or flow.kind == "ts"
    return is_counting or flow.kind == "ts"
