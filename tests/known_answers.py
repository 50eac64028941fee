"""Closed forms for repair under random loss, each beside a simulation that measures it.

The tests run them briefly, and benchmarks/delivery.py with millions of packets.
"""

from fractions import Fraction
from itertools import product
from math import comb

import numpy as np

from avqa.network.models import Bernoulli, Gilbert
from avqa.network.timed.clock import MILLISECOND as MS
from avqa.network.timed.clock import NEVER
from avqa.network.timed.plan import Plan
from avqa.network.timed.route import DOOMED, ORDINARY, Route, Wire
from avqa.network.timed.schemes import parse_scheme
from avqa.network.timed.session import Outgoing, Session

DELAY, PERIOD, PER_FRAME = 20 * MS, 10 * MS, 10


def simulate(packets, model=None, *, doomed=(), route=None, fec="none", seed=1, **more):
    """The log for frames of ten packets of 1,000 bytes, and when each packet is due."""
    plan = Plan(route or Route(DELAY), fec=parse_scheme(fec), **more)
    session = Session(plan, Wire(plan.route, model, seed, packets), Fraction(100), plan.pacer_rate)
    due = np.minimum(np.arange(packets) // PER_FRAME * PERIOD + plan.deadline, NEVER - 1)
    treatments = np.where(np.isin(np.arange(packets), list(doomed)), DOOMED, ORDINARY)
    for first in range(0, packets, PER_FRAME):
        own = [each[first : first + PER_FRAME].tolist() for each in (treatments, due)]
        session.send(first // PER_FRAME * PERIOD, Outgoing([1000] * len(own[0]), *own, False))
    return session.finish(), due


def _lost(model, **more):
    def measure(packets):
        log, due = simulate(packets, model, **more)
        return log.arrived > due

    return measure


def _transmissions(model, **more):
    return lambda packets: np.bincount(simulate(packets, model, **more)[0].datagrams["packet"])


def _reed_solomon(n, k, p):
    return p * sum(comb(n - 1, j) * p**j * (1 - p) ** (n - 1 - j) for j in range(n - k, n))


def _in_bursts(n, k, p, burst):
    """Over all patterns of a block, from the steady state."""
    total, chances = 0, {True: 1 - 1 / burst, False: p / (burst * (1 - p))}
    for pattern in product((False, True), repeat=n):
        if sum(pattern) > n - k:
            odds = (p, *(chances[lost] for lost in pattern))
            chance = np.prod([x if lost else 1 - x for x, lost in zip(odds, pattern, strict=False)])
            total += chance * sum(pattern[:k]) / k
    return total


def cases(p):
    """By name: the expected mean, and a function from a number of packets to its samples."""
    q, loss, bursts, asks = 1 - p, Bernoulli(p), Gilbert(p, 3), Route(DELAY, feedback_loss=p)
    found = {
        "a frame of 10 packets is incomplete": (
            1 - q**10,
            lambda packets: _lost(loss)(packets).reshape(-1, PER_FRAME).any(axis=1),
        ),
        "2 resends": (p**3, _lost(loss, resends=2)),
        "2 resends, requests lost too": (p * (1 - q * q) ** 2, _lost(loss, resends=2, route=asks)),
        "2 resends, with a pacer and jitter": (
            p**3,
            _lost(loss, resends=2, route=Route(DELAY, MS // 1000), pacer_rate=20_000_000),
        ),
        "transmissions a packet, 2 resends": ((1 - p**3) / q, _transmissions(loss, resends=2)),
        # A gap shows within 10 ms, and the timer repeats a request after 40 to 50.
        "10 resends, a deadline for 1": (p**2, _lost(loss, resends=10, deadline=DELAY + 75 * MS)),
        "10 resends, a deadline for 2": (p**3, _lost(loss, resends=10, deadline=DELAY + 115 * MS)),
        "xor:5": (p * (1 - q**5), _lost(loss, fec="xor:5")),
        "smpte:8x5": (p * (1 - q**5), _lost(loss, fec="smpte:8x5")),
        "rs:10+2": (_reed_solomon(12, 10, p), _lost(loss, fec="rs:10+2")),
        "rs:10+4": (_reed_solomon(14, 10, p), _lost(loss, fec="rs:10+4")),
        "rs:20%": (_reed_solomon(12, 10, p), _lost(loss, fec="rs:20%")),
        "late, jitter 10 ms, slack 4 ms": (
            (10 - 4) / 20,
            _lost(None, route=Route(DELAY, 10 * MS), deadline=DELAY + 4 * MS),
        ),
    }
    for n, k in ((6, 5), (12, 10), (14, 10)):
        scheme = f"rs:{k}+{n - k}"
        found[f"{scheme}, bursts of 3"] = _in_bursts(n, k, p, 3), _lost(bursts, fec=scheme)
    if p <= 0.05:  # The first two terms of a series.
        found["smpte2d:5x5"] = p**3 + 24 * p**4, _lost(loss, fec="smpte2d:5x5")
    return found


def mean_and_error(samples):
    """The standard error comes from 40 stretches, as neighbours share their fate."""
    means = [part.mean() for part in np.array_split(samples, 40)]
    return samples.mean(), np.std(means, ddof=1) / np.sqrt(40)
