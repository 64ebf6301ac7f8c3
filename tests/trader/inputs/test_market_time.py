from datetime import UTC, date, datetime, timedelta

import numpy as np
import pytest

from trader.inputs.market_time import calendar_for
from trader.inputs.timeline import Series, Timeline

BERLIN = calendar_for("Europe/Berlin", 60)
NOON = datetime(2025, 6, 1, 12, tzinfo=UTC)
HOUR = timedelta(hours=1)


@pytest.mark.parametrize("minutes", [15, 30, 60])
@pytest.mark.parametrize(
    ("day", "hours"), [(date(2025, 3, 30), 23), (date(2025, 6, 1), 24), (date(2025, 10, 26), 25)]
)
def test_day_lengths(minutes, day, hours):
    assert calendar_for("Europe/Rome", minutes).intervals_in(day) == hours * 60 // minutes


def test_the_wall_clock_skips_and_repeats_an_hour():
    assert BERLIN.clock_slots(date(2025, 3, 30))[:4].tolist() == [0, 1, 3, 4]
    assert BERLIN.clock_slots(date(2025, 10, 26))[:5].tolist() == [0, 1, 2, 2, 3]


def test_a_timeline_shows_the_newest_version_known_at_the_time():
    timeline = Timeline(BERLIN)
    timeline.add(Series.PV_FORECAST, NOON, np.array([2.0, np.nan]), NOON - HOUR)
    timeline.add(Series.PV_FORECAST, NOON, np.array([1.0, 1.0]), NOON - 3 * HOUR)

    def seen(hours_before):
        return timeline.read(Series.PV_FORECAST, NOON - HOUR, 4, NOON - hours_before * HOUR)

    np.testing.assert_array_equal(seen(4), [np.nan] * 4)
    np.testing.assert_array_equal(seen(2), [np.nan, 1, 1, np.nan])
    np.testing.assert_array_equal(seen(1), [np.nan, 2, 1, np.nan])


def test_a_timeline_forgets_only_what_it_is_told_to():
    timeline = Timeline(BERLIN)
    timeline.add(Series.LOAD, NOON, np.array([1.0, 2.0, 3.0]), NOON)
    timeline.forget_before(NOON + HOUR)
    np.testing.assert_array_equal(timeline.read(Series.LOAD, NOON, 3, NOON), [np.nan, 2, 3])
