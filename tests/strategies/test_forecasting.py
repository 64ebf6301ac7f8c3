from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pytest

from strategies.forecasting.intraday import forecast_ahead
from strategies.forecasting.scenarios import make_scenarios
from tests.support import FIRST_DAY, bid_request, make_history, make_site
from trader.inputs.history import IssuedForecast
from trader.inputs.timeline import Series
from trader.markets.timetable import bid_time

SITE = make_site()


def scenarios_for(history, day=FIRST_DAY):
    return make_scenarios(history.site, bid_request(history, day).knowledge, day)


def test_scenarios_keep_the_link_between_sun_and_price_and_the_shape_of_a_day():
    outlook = scenarios_for(make_history(SITE, past_days=80)[0]).outlook
    assert outlook.shape == (60, 24)
    assert np.corrcoef(outlook.pv_kw[:, 13], outlook.price_eur_mwh[:, 13])[0, 1] < -0.5
    assert np.corrcoef(outlook.pv_kw[:, 11], outlook.pv_kw[:, 14])[0, 1] > 0.5
    assert (outlook.pv_kw[:, :4] == 0).all()
    assert 0 <= outlook.pv_kw.min() <= outlook.pv_kw.max() <= 100


def test_weekends_are_forecast_from_weekends():
    history, _ = make_history(SITE, days=7)
    monday, sunday = (scenarios_for(history, FIRST_DAY + timedelta(n)).outlook for n in (0, 6))
    assert monday.load_kw[:, 12].mean() > 45
    assert sunday.load_kw[:, 12].mean() < 20


@pytest.mark.parametrize(("day", "hours"), [(date(2025, 3, 30), 23), (date(2025, 10, 26), 25)])
def test_the_evening_peak_keeps_its_clock_time_when_clocks_change(day, hours):
    outlook = scenarios_for(make_history(SITE, first_day=day)[0], day).outlook
    assert outlook.shape[1] == hours
    assert SITE.calendar.clock_slots(day)[outlook.price_eur_mwh.mean(axis=0).argmax()] in (19, 20)


@pytest.mark.parametrize(
    ("past_days", "note"), [(0, "no history"), (1, "little history"), (5, "little history")]
)
def test_thin_history_works_and_says_so(past_days, note):
    scenarios = scenarios_for(make_history(SITE, past_days=past_days)[0])
    assert note in scenarios.notes[0]
    assert np.isfinite(scenarios.outlook.load_kw).all()


def test_ample_history_needs_no_note():
    assert scenarios_for(make_history(SITE)[0]).notes == ()


def test_a_forecast_column_counts_only_once_it_is_issued():
    history, _ = make_history(SITE, days=1)
    pv_kw = history.columns[Series.PV]
    pv_kw[-24:] *= 0.1

    def noon_pv_kw(issued_at):
        column = IssuedForecast(
            Series.PV_FORECAST, pv_kw, np.full(len(pv_kw), issued_at.timestamp())
        )
        return scenarios_for(replace(history, forecasts=[column])).outlook.pv_kw[:, 13].mean()

    moment = bid_time(SITE, FIRST_DAY)
    assert noon_pv_kw(moment) == pytest.approx(pv_kw[-11], abs=1)
    late = noon_pv_kw(moment + timedelta(seconds=1))
    assert late == scenarios_for(history).outlook.pv_kw[:, 13].mean() > 30


def test_a_dull_morning_lowers_the_afternoon():
    history, _ = make_history(SITE, past_days=60)
    now = SITE.calendar.start_of(FIRST_DAY) + timedelta(hours=11)
    knowledge = history.timeline(now).known_at(now, 91)
    dull, bright = (
        forecast_ahead(knowledge, Series.PV, knowledge.index(now), 13, kw)[0] for kw in (10.0, 80.0)
    )
    assert (dull[0], bright[0]) == (10, 80)
    assert dull[2] < bright[2] - 20
    assert dull[-1] == pytest.approx(0, abs=1)


def outside_pv(history, values, hours_early):
    """Issued that long before each day's bid."""
    calendar = history.site.calendar
    days = (calendar.day_of(history.start + n * calendar.step) for n in range(len(values)))
    issued_at_s = np.array([bid_time(history.site, day).timestamp() for day in days])
    return IssuedForecast(Series.PV_FORECAST, values, issued_at_s - 3600 * hours_early)


def test_an_outside_forecast_is_corrected_for_morning_shade():
    history = make_history(SITE, past_days=60)[0]
    unshaded_kw = history.columns[Series.PV].copy()
    history.columns[Series.PV].reshape(-1, 24)[:, :11] *= 0.4
    history = replace(history, forecasts=[outside_pv(history, unshaded_kw, 1)])
    actual_kw = history.columns[Series.PV].reshape(-1, 24)[60]
    np.testing.assert_allclose(scenarios_for(history).outlook.pv_kw.mean(axis=0), actual_kw, atol=2)


def test_later_versions_of_past_forecasts_do_not_narrow_the_scenarios():
    history = make_history(SITE, past_days=60)[0]
    actual_kw = history.columns[Series.PV]
    rough_kw = actual_kw * np.random.default_rng(1).uniform(0.7, 1.3, 62).repeat(24)
    early, late = outside_pv(history, rough_kw, 1), outside_pv(history, actual_kw, -10)
    alone, both = (scenarios_for(replace(history, forecasts=f)) for f in ([early], [early, late]))
    np.testing.assert_array_equal(both.outlook.pv_kw, alone.outlook.pv_kw)


def test_ensemble_members_become_the_pv_scenarios():
    knowledge = bid_request(make_history(SITE, past_days=80)[0]).knowledge
    sun_kw = make_scenarios(SITE, knowledge, FIRST_DAY).outlook.pv_kw.mean(axis=0)
    members_kw = np.outer([1.1, 0.9, 1.0], sun_kw)
    outlook = make_scenarios(SITE, replace(knowledge, pv_members_kw=members_kw), FIRST_DAY).outlook
    levels_kw, counts = np.unique(outlook.pv_kw[:, 13], return_counts=True)
    np.testing.assert_allclose(levels_kw / levels_kw[1], [0.9, 1.0, 1.1], rtol=0.01)
    assert counts.tolist() == [20, 20, 20]
    assert np.corrcoef(outlook.pv_kw[:, 13], outlook.price_eur_mwh[:, 13])[0, 1] < -0.5
