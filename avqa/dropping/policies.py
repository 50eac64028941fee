"""Dropping a share of each GOP's bits, as a congested router would."""

from collections.abc import Callable
from itertools import cycle
from typing import Any

import numpy as np
from numpy.typing import NDArray

from avqa.dropping.extractor import FeatureExtractor
from avqa.dropping.features import Features
from avqa.dropping.freezes import measured_freezes, predicted_freezes
from avqa.dropping.least_harm import Indices, least_harmful
from avqa.dropping.models import VISIBILITY, Model, shipped_model
from avqa.dropping.rehearsal import best_of
from avqa.errors import AvqaError
from avqa.network.packets import Mask, Packets, as_frames
from avqa.results.types import Reduction
from avqa.support.monitor import Monitor

Chooser = Callable[[Indices, Indices, float], list[Indices]]
"""Takes each GOP in turn: its packets, those that may go, and the bytes that must.
Gives one way to drop those, or several to be tried."""

_WAYS = 3
_FOR_LASTING = 0.03
"""For each percent of its GOP that a loss reaches. Lasting losses together cost more than alone."""


def shed(
    packets: Packets,
    share: float,
    policy: str,
    *,
    protected: Mask,
    seed: int,
    extractor: FeatureExtractor,
    model: Model | None,
    monitor: Monitor,
) -> tuple[Mask, Reduction]:
    """In each GOP, drop until the share is reached or passed. `model` is the user's."""
    stream, sizes = packets.stream, packets.table["bytes"]
    gops = np.cumsum(stream.pictures["is_key"])[packets.owners]
    droppable = ~protected & packets.carrying(stream.is_slice)
    if policy.startswith("best"):
        model = shipped_model(is_parsed=True) if policy == "best-parsed" else model
        choose = _by_harm(packets, extractor, model)
    elif policy == "tail":
        choose = _tail(sizes)
    else:
        if packets.transport == "ts":
            raise AvqaError(
                f"--policy {policy} drops whole frames, which share datagrams with others in "
                "--transport ts; use rtp, or --policy best or tail"
            )
        rows = stream.pictures[packets.owners]
        droppable &= (rows["type"] == b"B") & ~rows["is_reference"]
        groups = packets.owners - rows["is_second_field"]
        choose = _in_order(sizes, groups, _frame_costs(packets, groups, policy, seed, extractor))
    plans, short = np.zeros((_WAYS, len(packets)), bool), 0
    starts = np.flatnonzero(np.diff(gops, prepend=-1))
    for gop in np.split(np.arange(len(packets)), starts[1:]):
        needed, queue = share * sizes[gop].sum(), gop[droppable[gop]]
        is_short = bool(sizes[queue].sum() < needed)
        for plan, way in zip(plans, cycle([queue] if is_short else choose(gop, queue, needed))):
            plan[way] = True
        short += is_short
    lost = plans[0]
    if policy == "best":
        lost = best_of(plans, packets, extractor.fps_of(stream), monitor)
    achieved = float(sizes[lost].sum() / sizes.sum())
    return lost, Reduction(policy, share, achieved, len(starts), short)


def _in_order(sizes: NDArray[Any], groups: NDArray[Any], costs: NDArray[Any]) -> Chooser:
    """Whole groups of packets, the cheapest first."""

    def choose(gop: Indices, queue: Indices, needed: float) -> list[Indices]:
        queue = queue[np.lexsort((groups[queue], costs[queue]))]
        is_needed = np.cumsum(sizes[queue]) - sizes[queue] < needed
        return [queue[np.isin(groups[queue], groups[queue[is_needed]])]]

    return choose


def _tail(sizes: NDArray[Any]) -> Chooser:
    return _in_order(sizes, np.arange(len(sizes)), -np.arange(len(sizes)))


def _by_harm(packets: Packets, extractor: FeatureExtractor, model: Model | None) -> Chooser:
    """Without a `model`, the shipped one prices slices, and the rest is measured."""
    stream, predict = packets.stream, (model or shipped_model()).predict_vqm

    def harm(features: Features) -> NDArray[np.float64]:
        lasting = _FOR_LASTING * features["ReachPercent"] * features["IsReference"]
        return predict(features) * (1 + lasting)

    harms = extractor.predicted(packets, harm)
    if model:
        freezes = predicted_freezes(stream, extractor, model)
    else:
        freezes = measured_freezes(stream, extractor)
    shown, fps = packets.of_picture("frame"), extractor.fps_of(stream)
    tail = _tail(packets.table["bytes"])

    def choose(gop: Indices, queue: Indices, needed: float) -> list[Indices]:
        frames = range(shown[gop].min(), shown[gop].max() + 1)
        ways = least_harmful(packets, queue, needed, frames, fps, harms, freezes)
        # In a transport stream, a GOP's last datagram can harm the next GOP.
        is_tried = not model and packets.transport != "ts"
        return ways + tail(gop, queue, needed) if is_tried else ways[:1]

    return choose


def _frame_costs(
    packets: Packets,
    pictures: NDArray[Any],
    policy: str,
    seed: int,
    extractor: FeatureExtractor,
) -> NDArray[np.float64]:
    """For each packet, that of its picture. The cheapest go first."""
    count = len(packets.stream.pictures)
    sizes = np.bincount(pictures, packets.table["bytes"], count).astype(float)
    if policy == "random-b":
        costs = np.random.PCG64([seed, 1]).random_raw(count).astype(float)
    elif policy == "largest-b":
        costs = -sizes
    else:
        model = VISIBILITY[policy.split("-")[1]]
        costs = extractor.predicted(as_frames(packets.stream), model.predict)
        costs = costs / sizes.clip(min=1) if policy.endswith("per-bit") else costs
    chosen: NDArray[np.float64] = costs[pictures]
    return chosen
