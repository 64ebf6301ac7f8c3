"""The realistic plant itself."""

from datetime import timedelta

import numpy as np
import pytest

from adapters.simulation.realistic.behaviour import Unrest
from adapters.simulation.realistic.weather import Weather
from tests.field.bench import Bench
from tests.support import make_history, make_site
from trader.errors import InputError


def test_the_weather_flickers_and_keeps_each_intervals_energy():
    site = make_site(market={"interval_minutes": 15})
    history, period = make_history(site)
    noon = site.calendar.start_of(period.first_day) + timedelta(hours=12)
    weather = Weather(site.calendar, history.conditions, Unrest(), seed=3)
    powers_kw = np.array([weather(noon + timedelta(seconds=s)) for s in range(900)])
    assert powers_kw.mean(axis=0) == pytest.approx(history.conditions(noon))
    assert (powers_kw.std(axis=0)[:2] > 0.02 * powers_kw.mean(axis=0)[:2]).all()


def test_a_behaviour_for_an_asset_that_the_site_lacks_is_refused(tmp_path):
    bench = Bench(tmp_path, behaviour={"meters": {"turbine": {}}})
    with pytest.raises(InputError, match="meters: the site has no 'turbine'"):
        bench.run(None)
