"""The delays of test packets, by the period in which they were sent."""

import pytest

from topologies.emulation.delivery import Arrival, times_by_period


def test_each_period_has_its_own_delay_jitter_and_reordering():
    steady = [Arrival(time, 0.002, False) for time in (1, 2, 11, 21)]
    detoured = [Arrival(3, 0.001, False), Arrival(12, 0.031, True), Arrival(13, 0.011, False)]
    times = times_by_period([steady, detoured], [(10, 20)])
    before, during, after = (times[period] for period in ("before", "during", "after"))
    assert [one.packets for one in (before, during, after)] == [3, 3, 1]
    assert [one.reordered for one in (before, during, after)] == [0, 1, 0]
    assert before.jitter_ms == 0
    assert after.delay_ms == 2
    assert (during.delay_ms, during.most_delay_ms) == pytest.approx((44 / 3, 31))
    assert during.jitter_ms == pytest.approx((0 + 30 + 20) / 3)
