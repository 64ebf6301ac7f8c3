"""What improves the forecast of the day-ahead price, and when it may be used."""

from dataclasses import replace
from datetime import date, time

import numpy as np
import pandas as pd
import pytest

import plant_trader
from adapters.files.data_file import load_history
from strategies.forecasting.scenarios import make_scenarios
from tests.support import FIRST_DAY, bid_request, data_frame, make_history, make_site, write_data
from trader.inputs.market_time import DAY
from trader.inputs.timeline import Series

SITE = make_site()


def forecast(history, day=FIRST_DAY, series=Series.PRICE):
    outlook = make_scenarios(history.site, bid_request(history, day).knowledge, day).outlook
    return {Series.PRICE: outlook.price_eur_mwh, Series.LOAD: outlook.load_kw}[series].mean(axis=0)


def miss_eur_mwh(history):
    return np.abs(forecast(history) - history.columns[Series.PRICE][-24:]).mean()


def windy_history():
    """Each day's wind lowers its price, and the last day is a stormy one."""
    history, _ = make_history(SITE, days=1, past_days=60)
    wind_mw = np.append(np.random.default_rng(0).uniform(0, 30_000, 60), 45_000).repeat(24)
    history.columns[Series.PRICE] -= wind_mw / 400
    return history, wind_mw


def test_the_morning_auction_counts_from_half_past_ten():
    history, _ = windy_history()
    blind = miss_eur_mwh(history)
    history.columns[Series.EXAA] = history.columns[Series.PRICE] + 1
    assert miss_eur_mwh(history) < 2 < 40 < blind
    early = replace(history, site=make_site(market={"interval_minutes": 60, "gate_time": "10:30"}))
    assert miss_eur_mwh(early) == pytest.approx(blind)


@pytest.mark.parametrize("heading", ["wind_forecast_mw", "Solar (MW)", "national load kW", "x"])
@pytest.mark.parametrize(("issued", "helps"), [(time(9), True), (time(18), False)])
def test_any_further_column_is_a_regressor_once_it_is_issued(tmp_path, heading, issued, helps):
    history, wind_mw = windy_history()
    frame, calendar = data_frame(history), SITE.calendar
    eves = [calendar.at(calendar.day_of(t) - DAY, issued) for t in pd.to_datetime(frame["time"])]
    extra = pd.DataFrame({"time": frame["time"], "issued_at": eves, heading: wind_mw})
    files = [write_data(tmp_path / "a.csv", frame), write_data(tmp_path / "b.csv", extra)]
    loaded = load_history(SITE, files, None)
    assert f"the column {heading!r} is used to forecast prices" in loaded.notes[0]
    assert miss_eur_mwh(loaded) / miss_eur_mwh(history) == pytest.approx(
        0.2 if helps else 1, abs=0.2
    )

    in_memory = plant_trader.bid(SITE, plant_trader.read_data(files, SITE), FIRST_DAY).forecasts
    assert in_memory[Series.PRICE].to_numpy() == pytest.approx(forecast(loaded), abs=0.01)


@pytest.mark.parametrize(
    ("changes", "day", "rests"),
    [
        ({}, date(2025, 5, 29), True),  # Ascension Day
        ({"holidays": ""}, date(2025, 5, 29), False),
        ({}, date(2025, 6, 19), False),  # Corpus Christi, which only some states keep
        ({"holidays": "DE-BY"}, date(2025, 6, 19), True),
    ],
)
def test_a_public_holiday_is_forecast_like_a_sunday(changes, day, rests):
    site = make_site(market={"interval_minutes": 60, "zone": "DE-LU"}, **changes)
    noon_kw = forecast(make_history(site, first_day=day, past_days=14)[0], day, Series.LOAD)[12]
    assert (noon_kw < 35) == rests


def test_an_unknown_place_for_holidays_is_refused():
    with pytest.raises(ValueError, match="unknown place"):
        make_site(holidays="DE-XX")
