"""The simulation on made-up packets, against closed forms and sums done by hand."""

from array import array

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from avqa.network.models import Bernoulli
from avqa.network.timed.clock import MILLISECOND as MS
from avqa.network.timed.clock import NEVER
from avqa.network.timed.links import Queue, RateLink, TraceLink
from avqa.network.timed.receiver import MEDIA, REPAIR, RESEND
from avqa.network.timed.route import QUEUE_DROPPED, Route
from tests.known_answers import DELAY, cases, mean_and_error, simulate

HEAVY = cases(0.2)


@pytest.mark.parametrize("name", HEAVY)
def test_a_closed_form_holds(name):
    expected, measure = HEAVY[name]
    mean, error = mean_and_error(measure(60_000))
    assert abs(mean - expected) < 4 * error < 0.3 * expected


def test_rows_and_columns_leave_what_the_series_says():
    expected, measure = cases(0.05)["smpte2d:5x5"]
    mean, error = mean_and_error(measure(500_000))
    assert abs(mean - expected) < 4 * error < 0.7 * expected


def of_kind(log, kind):
    return log.datagrams[log.datagrams["kind"] == kind]


def test_a_gap_is_reported_at_once_but_a_frames_last_packet_only_when_the_next_comes():
    log, _ = simulate(30, doomed=(3, 9, 29), resends=5)
    assert log.arrived[[3, 9, 29]].tolist() == [3 * DELAY, 10 * MS + 3 * DELAY, NEVER]
    assert of_kind(log, RESEND)[["packet", "bytes"]].tolist() == [(3, 1002), (9, 1002)]


class Loses:
    def __init__(self, *datagrams):
        self.datagrams = datagrams

    def sample(self, count, seed):
        return np.isin(np.arange(count), self.datagrams)


def test_a_timer_of_20_ms_repeats_a_request_after_a_round_trip():
    log, _ = simulate(10, Loses(3, *range(10, 99)), route=Route(15 * MS), resends=4)
    asked_ms = [15, 60, 100, 140]
    assert of_kind(log, RESEND)["sent"].tolist() == [(ms + 15) * MS for ms in asked_ms]
    assert log.settled[3] == (140 + 30) * MS


def test_what_fec_has_restored_is_not_asked_for():
    log, _ = simulate(20, doomed=[9], fec="xor:5", resends=3)
    assert (log.arrived[9], log.means[9], len(of_kind(log, RESEND))) == (DELAY, REPAIR, 0)


def test_a_resend_lets_fec_restore_the_rest_of_its_block():
    log, _ = simulate(10, Loses(1, 2, 13), fec="xor:5", resends=1)
    assert log.means[[1, 2]].tolist() == [RESEND, REPAIR]
    assert log.arrived[[1, 2]].tolist() == [3 * DELAY] * 2


def test_the_pacer_spaces_packets_and_lets_resends_go_first():
    log, _ = simulate(40, doomed=[0], resends=1, pacer_rate=4_000_000)  # 2 ms each
    assert of_kind(log, MEDIA)["sent"][:21].tolist() == [2 * n * MS for n in range(21)]
    assert of_kind(log, RESEND)["sent"].tolist() == [2 * MS + 2 * DELAY]


@pytest.mark.parametrize(
    ("fec", "repairs", "size"),
    [
        ("xor:7", 15, 1014),
        ("rs:8+3", 39, 1014),
        ("rs:11%", 20, 1014),
        ("smpte:5x10", 10, 1016),
        ("smpte2d:5x4", 25 + 20, 1016),
    ],
)
def test_each_scheme_sends_its_share_of_repair_packets(fec, repairs, size):
    assert of_kind(simulate(100, fec=fec)[0], REPAIR)["bytes"].tolist() == [size] * repairs


def test_columns_repair_a_burst_of_their_number_and_no_longer():
    for burst, left in ((5, []), (6, [7, 12])):
        log, _ = simulate(100, doomed=range(7, 7 + burst), fec="smpte:5x4")
        assert np.flatnonzero(log.arrived == NEVER).tolist() == left


def test_a_link_sends_one_packet_after_another_and_drops_the_tail():
    log, _ = simulate(10, route=Route(DELAY, link=RateLink(8_000_000), queue=6))
    expected = [DELAY + n * MS for n in range(1, 8)] + [QUEUE_DROPPED] * 3
    assert log.datagrams["arrived"].tolist() == expected


def test_netems_limit_counts_what_it_merely_delays():
    log, _ = simulate(30, route=Route(15 * MS, netem_limit=14))
    assert np.flatnonzero(log.arrived == NEVER).tolist() == list(range(14, 20))


def test_jitter_reorders_unless_netem_has_a_rate():
    for rate, keeps_order in ((None, False), (10**9, True)):
        log, _ = simulate(200, route=Route(DELAY, 9 * MS, netem_limit=1000, netem_rate=rate))
        assert (np.diff(log.arrived) > 0).all() == keeps_order


def step_by_step(times, packets, limit):
    """A link that goes from chance to chance, as Mahimahi's does."""
    departures, waiting, left, current = {}, [], 0, None
    coming = list(enumerate(packets))
    chances = (cycle * times[-1] + time for cycle in range(10**6) for time in times)
    while coming or waiting or left:
        now, budget = next(chances), 1500
        while coming and coming[0][1][0] < now:
            index, (_, size) = coming.pop(0)
            waiting += [(index, size)] * (len(waiting) < limit)
        while budget and (left or waiting):
            if not left:
                current, left = waiting.pop(0)
            budget, left = max(budget - left, 0), max(left - budget, 0)
            departures[current] = now
    return [departures.get(index) for index in range(len(packets))]


@given(
    st.lists(st.integers(0, 30), min_size=1, max_size=8).map(sorted).filter(any),
    st.lists(st.tuples(st.integers(0, 100), st.integers(40, 3500)), max_size=30).map(sorted),
    st.integers(1, 6),
)
def test_a_trace_link_equals_one_that_goes_step_by_step(times, packets, limit):
    queue = Queue(TraceLink(array("q", times)), limit)
    found = [queue.departure(time, size, False) for time, size in packets]
    assert found == step_by_step(times, packets, limit)


def test_a_seed_repeats_and_another_does_not():
    def arrivals(seed):
        route = Route(DELAY, 5 * MS, RateLink(10**7), feedback_loss=0.3)
        return simulate(500, Bernoulli(0.1), route=route, resends=2, seed=seed)[0].arrived.tolist()

    assert arrivals(1) == arrivals(1) != arrivals(2)
