"""Dropping a share of each GOP's bits, as a congested router would."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from avqa.dropping.features import Features
from avqa.dropping.models import VISIBILITY, Model
from avqa.errors import AvqaError
from avqa.network.packets import Mask, Packets, as_frames
from avqa.results.types import Reduction


def shed(
    packets: Packets,
    share: float,
    policy: str,
    *,
    protected: Mask,
    seed: int,
    features_of: Callable[[Packets], Features],
    model: Model,
) -> tuple[Mask, Reduction]:
    """In each GOP, drop in the policy's order until the share is reached or passed."""
    stream, sizes = packets.stream, packets.table["bytes"]
    owners = packets.owners
    gops = np.cumsum(stream.pictures["is_key"])[owners]
    droppable = ~protected & packets.carrying(stream.is_slice)
    if policy == "tail":
        groups, costs = np.arange(len(packets)), -np.arange(len(packets), dtype=float)
    elif policy == "best":
        # Whole frames: slices that are lost here and there cost more than the model's sum.
        groups, costs = owners, model.predict(features_of(as_frames(stream)))[owners]
    else:
        if packets.transport == "ts":
            raise AvqaError(
                f"--policy {policy} drops whole frames, which share datagrams with others in "
                "--transport ts; use rtp, or --policy best or tail"
            )
        rows = stream.pictures[owners]
        droppable &= (rows["type"] == b"B") & ~rows["is_reference"]
        groups = owners - rows["is_second_field"]
        costs = _frame_costs(packets, groups, policy, seed, features_of)
    lost, short = np.zeros(len(packets), bool), 0
    starts = np.flatnonzero(np.diff(gops, prepend=-1))
    for gop in np.split(np.arange(len(packets)), starts[1:]):
        needed, queue = share * sizes[gop].sum(), gop[droppable[gop]]
        if policy == "best":
            costs[queue] = _ranks(groups[queue], costs[queue], sizes[queue], needed)
        queue = queue[np.lexsort((groups[queue], costs[queue]))]
        is_needed = np.cumsum(sizes[queue]) - sizes[queue] < needed
        lost[queue[np.isin(groups[queue], groups[queue[is_needed]])]] = True
        short += bool(sizes[queue].sum() < needed)
    achieved = float(sizes[lost].sum() / sizes.sum())
    return lost, Reduction(policy, share, achieved, len(starts), short)


def _ranks(
    groups: NDArray[Any], harms: NDArray[np.float64], sizes: NDArray[Any], needed: float
) -> NDArray[np.float64]:
    """For each packet, its group's turn: by the least harm for each byte that is still needed."""
    _, firsts, members = np.unique(groups, return_index=True, return_inverse=True)
    harms, totals, turns = harms[firsts], np.bincount(members, sizes), np.full(len(firsts), np.inf)
    for turn in range(len(firsts)):
        if needed <= 0:
            break
        index = np.where(turns < turn, np.inf, harms / totals.clip(max=needed)).argmin()
        turns[index], needed = turn, needed - totals[index]
    return turns[members]


def _frame_costs(
    packets: Packets,
    pictures: NDArray[Any],
    policy: str,
    seed: int,
    features_of: Callable[[Packets], Features],
) -> NDArray[np.float64]:
    """For each packet, that of its picture. The cheapest go first."""
    count = len(packets.stream.pictures)
    sizes = np.bincount(pictures, packets.table["bytes"], count).astype(float)
    if policy == "random-b":
        costs = np.random.PCG64([seed, 1]).random_raw(count).astype(float)
    elif policy == "largest-b":
        costs = -sizes
    else:
        costs = VISIBILITY[policy.split("-")[1]].predict(features_of(as_frames(packets.stream)))
        costs = costs / sizes.clip(min=1) if policy.endswith("per-bit") else costs
    chosen: NDArray[np.float64] = costs[pictures]
    return chosen
