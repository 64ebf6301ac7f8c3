"""From samples and counters to an interval's energy."""

from datetime import UTC, datetime, timedelta

import pytest

from adapters.mqtt.counting import CounterWatch
from adapters.mqtt.metering import Meter, Stamped
from trader.accounting.counters import Count, Counters
from trader.inputs.market_time import calendar_for
from trader.site.readings import Sample

START = datetime(2025, 6, 2, 10, tzinfo=UTC)
MINUTE = timedelta(minutes=1)


def at(minute):
    return START + minute * MINUTE


def metered(*samples):
    meter = Meter(hold=6 * MINUTE)
    for minute, sample, *counters in samples:
        meter.add(Stamped(at(minute), sample, tuple(counters) or None))
    return meter.close(START, at(15))


def test_a_meter_weighs_samples_by_time_and_counts_starts():
    off, on = Sample(0.0, on=False), Sample(30.0, on=True)
    result = metered((-1, off), (5, on), (10, on), (16, off))
    assert (result.power_kw, result.starts, result.on) == (20, 1, True)
    assert result.running_share == pytest.approx(2 / 3)


def test_a_gap_leaves_an_interval_unmetered_unless_counters_span_it():
    assert metered((0, Sample(8.0)), (15, Sample(8.0))) is None
    assert metered((0, Sample(8.0), 100, 50), (15, Sample(8.0), 106, 51)).power_kw == 20
    assert metered((0, Sample(8.0), 100, 50), (15, Sample(8.0), 1, 0)) is None


def test_counters_read_off_the_edges_are_carried_to_them_by_the_power():
    assert metered((-3, Sample(20.0), 100, 50), (12, Sample(40.0), 106, 51)).power_kw == 24


@pytest.mark.parametrize(("rests_unseen", "power_kw"), [(True, 12), (False, 30)])
def test_a_partly_seen_interval_says_how_much_was_seen(rests_unseen, power_kw):
    meter = Meter(2 * MINUTE, rests_unseen)
    for minute in (0, 2, 4):
        meter.add(Stamped(at(minute), Sample(30.0, on=True, available_kw=45.0)))
        meter.condense(START, at(15))
    assert len(meter.memory.stream) == 1
    result = meter.close(START, at(15), min_coverage=0)
    assert (result.power_kw, result.coverage, result.available_kw) == (power_kw, 0.4, 45)
    assert result.running_share == power_kw / 30


def counted(*messages):
    """A message is a minute, the two counters and the power, or a minute at which to close."""
    counters = Counters()
    watch = CounterWatch(calendar_for("UTC", 15), 2 * MINUTE, 100, counters.add)
    for minute, *values in messages:
        watch.take(Count(at(minute), *values[:2]), values[2]) if values else watch.close(at(minute))
    return [counters.mean(at(first), at(first + 15)) for first in (0, 15)]


def test_an_edge_is_interpolated_or_else_carried_on_from_the_last_message():
    first, second = counted((-1, 9, 5, 0), (1, 11, 5, 0), (14, 20, 6, -60), (15,), (30, 20, 9, 0))
    assert first == (4 * ((20 - 10) - (7 - 5)), True)
    assert second == (4 * -(9 - 7), True)


def test_a_gap_across_an_edge_is_spread_evenly_and_is_not_exact():
    first, second = counted((0, 0, 0, 0), (10, 1, 0, 0), (15,), (20, 11, 2, 0), (30, 12, 2, 0))
    assert (first, second) == ((4 * (1 + 4), False), (4 * (4 + 1), False))


def test_an_impossible_count_is_ignored_until_more_rise_from_it():
    before, after = [(0, 50, 0, 0), (5, 0, 0, 0)], [(15, 55, 0, 0), (30, 56, 0, 0)]
    assert counted(*before, *after) == [(20, True), (4, True)]
    assert counted(*before, (6, 0.1, 0, 0), (15, 5, 0, 0), (30, 6, 0, 0)) == [None, (4, True)]


@pytest.mark.parametrize("stuck_kwh", [0, 50, 4294967.295])
def test_the_power_stands_in_for_counters_that_are_stuck_and_the_next_count_makes_up(stuck_kwh):
    stuck = [(minute, stuck_kwh, 0, 20) for minute in range(1, 20)]
    live = [(minute, 57 + (minute - 20) / 2, 0, 30) for minute in range(20, 31)]
    assert counted((0, 50, 0, 20), *stuck, *live) == [(20, True), (4 * (62 - 55), True)]


@pytest.mark.parametrize(("power_kw", "means"), [(0, [(0, False)] * 2), (20, [None] * 2)])
def test_an_unchanged_count_bridges_a_gap_unless_it_was_stuck(power_kw, means):
    before = [(minute, 50, 0, power_kw) for minute in range(10)]
    assert counted(*before, (30, 50, 0, power_kw)) == means


def test_a_count_long_after_a_gap_overwrites_no_metered_interval():
    stuck = [(minute, 0, 0, 20) for minute in range(5, 25)]
    assert counted((0, 50, 0, 20), *stuck, (30, 60, 0, 20)) == [None, None]


@pytest.mark.parametrize(("rise_kwh", "is_taken"), [(25.9, True), (26.1, False)])
def test_a_counter_may_rise_no_faster_than_the_site_could_draw(rise_kwh, is_taken):
    assert bool(counted((0, 0, 0, 0), (15, rise_kwh, 0, 0))[0]) == is_taken


def test_the_count_before_what_is_remembered_is_kept():
    counters = Counters()
    for minute in (-30, -15, 15):
        counters.add(Count(at(minute), minute + 30, 0))
    counters.forget_before(START)
    assert counters.mean(START, at(15)) == (60, False)
    assert counters.mean(at(-30), at(-15)) is None
