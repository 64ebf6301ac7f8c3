"""No decision depends on what becomes known later."""

from dataclasses import replace
from datetime import time, timedelta
from functools import cache

import numpy as np
import pytest

from tests.support import ALL_MARKETS, FIRST_DAY, make_history, make_site, trade
from trader.accounting.costs import Expectation
from trader.inputs.history import IssuedForecast
from trader.inputs.market_time import DAY
from trader.inputs.timeline import Series
from trader.markets.bids import Bid
from trader.site.readings import Setpoint

# The rules, written out a second time: hours from the delivery day's start.
PUBLISHED = {
    Series.GAS: -24,
    Series.FCR: -15.5,
    Series.AFRR_UP: -14.5,
    Series.AFRR_DOWN: -14.5,
    Series.AFRR_UP_MEAN: -14.5,
    Series.AFRR_DOWN_MEAN: -14.5,
    Series.EXAA: -13.5,
    Series.PRICE: -11,
    Series.IDA1: -9 + 1 / 3,
    Series.IDA2: -2 + 1 / 3,
    Series.IDA3: 10 + 1 / 3,
}


def changed_after(history, moment):
    """Scrambles what becomes known after `moment`."""
    site, random = history.site, np.random.default_rng(0)
    calendar, count = site.calendar, history.length
    starts = [history.start + index * calendar.step for index in range(count)]

    def known_at(series, start):
        if series in PUBLISHED:
            return calendar.at(calendar.day_of(start), time(0)) + timedelta(hours=PUBLISHED[series])
        if series in (Series.IMBALANCE, Series.INTRADAY_INDEX) or site.metering == "lagged":
            return start + calendar.step
        return start

    def scrambled(values, later):
        return np.where(later, values * random.uniform(0.2, 0.9, count) + 1, values)

    columns = {
        series: scrambled(values, [known_at(series, start) > moment for start in starts])
        for series, values in history.columns.items()
    }
    forecasts = [
        replace(f, values=scrambled(f.values, f.issued_at_s > moment.timestamp()))
        for f in history.forecasts
    ]
    return replace(history, columns=columns, forecasts=forecasts)


def decisions(ledger, until):
    bids = [bid for bid in ledger.of(Bid) if bid.made_at <= until]
    expectations = ledger.of(Expectation)[: sum(bid.market == "da" for bid in bids)]
    return bids, expectations, [s for s in ledger.of(Setpoint) if s.issued_at <= until]


def issue(history, series, values, hours_ahead):
    step_s = history.site.calendar.step.total_seconds()
    starts_s = history.start.timestamp() + step_s * np.arange(history.length)
    history.forecasts.append(IssuedForecast(series, values, starts_s - 3600 * hours_ahead))


@cache
def day_ahead_run(metering):
    market = {"interval_minutes": 30, "imbalance": {"rule": "recorded"}}
    history, period = make_history(make_site(metering=metering, market=market), days=3)
    issue(history, Series.PV_FORECAST, history.columns[Series.PV] * 0.9, 6)
    return history, period, trade(history, period)


@cache
def run_in_every_market():
    history, period = make_history(make_site(market=ALL_MARKETS), days=2)
    columns = history.columns
    columns[Series.EXAA] = columns[Series.PRICE] + np.random.default_rng(1).normal(0, 5, 32 * 24)
    columns[Series.AFRR_UP_MEAN] = 0.8 * columns[Series.AFRR_UP]
    columns[Series.AFRR_DOWN_MEAN] = 0.8 * columns[Series.AFRR_DOWN]
    issue(history, Series.regressor("wind_mw"), 900 - 3 * columns[Series.PRICE], 30)
    return history, period, trade(history, period)


def check(history, period, original, hours):
    moment = history.site.calendar.start_of(FIRST_DAY) + timedelta(hours=hours)
    changed = trade(changed_after(history, moment), period)
    assert decisions(original, moment) == decisions(changed, moment)
    assert decisions(original, moment)[0]
    assert decisions(original, moment + 2 * DAY) != decisions(changed, moment + 2 * DAY)


@pytest.mark.parametrize("metering", ["instant", "lagged"])
@pytest.mark.parametrize("hours", [-12.25, 6, 11.75, 12.5, 13, 23.5])
def test_in_the_day_ahead_market(metering, hours):
    check(*day_ahead_run(metering), hours)


@pytest.mark.parametrize("hours", [8.49, 9.49, 10.33, 12.99, 15.33, 22.33, 29.99])
def test_up_to_the_last_moment_before_each_markets_results(hours):
    check(*run_in_every_market(), hours)
