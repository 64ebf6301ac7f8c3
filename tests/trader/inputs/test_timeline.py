from datetime import timedelta

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support import FIRST_DAY, make_site
from trader.inputs.market_time import DAY
from trader.inputs.timeline import Series, Timeline

CALENDAR = make_site().calendar
HOURS = st.integers(0, 30).map(lambda hours: CALENDAR.start_of(FIRST_DAY) + timedelta(hours=hours))


@settings(deadline=None)
@given(st.lists(st.tuples(HOURS, HOURS, st.lists(HOURS, max_size=4)), max_size=6))
def test_what_is_known_does_not_depend_on_what_was_asked_before(steps):
    timeline = Timeline(CALENDAR)
    for number, (start, known_at, moments) in enumerate(steps):
        timeline.add(Series.PRICE, start, np.full(3, float(number)), known_at)
        for now in moments:
            known, first = timeline.known_at(now, 1), CALENDAR.start_of(CALENDAR.day_of(now) - DAY)
            afresh = timeline.read(Series.PRICE, first, known.length, now)
            np.testing.assert_array_equal(known.series[Series.PRICE], afresh)
            known.series[Series.PRICE][:] = -1
