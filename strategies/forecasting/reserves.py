"""The prices that each block of a reserve may clear at, and what it is best to ask."""

from dataclasses import replace

import numpy as np

from strategies.forecasting.daily import DailyForecast, forecast_day, with_outside
from strategies.forecasting.days import DayLayout, layout_for
from strategies.forecasting.fitting import regress
from trader.arrays import Floats, Ints
from trader.inputs.market_time import DAY
from trader.inputs.timeline import FORECAST_OF, MEAN_OF, Knowledge, Series
from trader.markets.venues import Venue
from trader.memo import remember
from trader.site import Site

# Tuned on German prices between November 2024 and 15 March 2026.
_ERROR_DAYS = 60
_LEVELS = (np.arange(100) + 0.5) / 100
_FIRST_SPREAD = 0.4  # of the logarithm, until errors are known


def reserve_prices(site: Site, knowledge: Knowledge, venue: Venue, day: int) -> Floats | None:
    """Equally likely prices as [block, case], rising by case. None without any history."""
    cells = layout_for(knowledge, Series.PRICE).cells[
        : day + 1, :: venue.product_minutes // site.market.interval_minutes
    ]
    # The mean of the offers taken is steadier than the dearest, and FCR clears a moment before.
    names = [venue.series, *filter(None, [MEAN_OF.get(venue.series)])]
    names += [Series.FCR] * (venue.series is not Series.FCR and "fcr" in site.venues)
    # Reserve prices move by factors, and spike.
    own, *hints = (np.log1p(knowledge.values(name)[cells].clip(0)) for name in names)
    outside = np.log1p(knowledge.values(FORECAST_OF[venue.series])[cells].clip(0))
    if np.isnan(own[:day]).all() and np.isnan(outside[day]).any():
        return None
    own[day] = np.nan
    layout = layout_for(knowledge, Series.PRICE)
    known = np.array([hint for hint in hints if not np.isnan(hint).all()])
    forecast = _with_hints(layout.weekdays[: day + 1], own, known)
    forecast = with_outside(forecast, outside, own, knowledge.as_given)
    recent = forecast.errors[-_ERROR_DAYS - 1 :]
    recent = recent[~np.isnan(recent)]
    is_ample = len(recent) >= 3 * own.shape[1]
    misses = np.quantile(recent, _LEVELS) if is_ample else _FIRST_SPREAD * (2 * _LEVELS - 1)
    cases = np.expm1(forecast.values[-1][:, None] + misses).clip(0)
    if spread := knowledge.spread(venue.series, knowledge.first_day + day * DAY):
        given = np.quantile(
            spread.cases()[:, cells[day] - layout.starts[day]],
            _LEVELS,
            axis=0,
            method="inverted_cdf",
        ).T
        given = np.expm1(np.log1p(given.clip(0)) + (forecast.values[-1] - outside[day])[:, None])
        cases = np.where(np.isnan(given), cases, given.clip(0))
    return np.asarray(cases)


@remember
def _with_hints(weekdays: Ints, own: Floats, hints: Floats) -> DailyForecast:
    forecast = _forecast(weekdays, own)
    values, features = forecast.values, []
    for table in hints:
        expected = _forecast(weekdays, table).values
        features.append((expected - values - (expected - values).mean(), 0.0))
        if not np.isnan(table[-1]).any():
            features.append((np.nan_to_num(table - expected), 0.0))
    if not features:
        return forecast
    correction = regress(features, forecast.errors)
    return replace(forecast, values=values + correction, errors=forecast.errors - correction)


@remember
def _forecast(weekdays: Ints, table: Floats) -> DailyForecast:
    """Of the last row of a table of days and blocks."""
    day, cells = len(table) - 1, np.arange(table.size).reshape(table.shape)
    layout = DayLayout(cells, [], cells[:, 0], weekdays, day)
    lead_days = 2 if np.isnan(table[day - 1, -1]) else 1
    return forecast_day(
        Series.PRICE, layout, day, lead_days, table.ravel(), np.full(table.size, np.nan)
    )


def best_ask(venue: Venue, cases: Floats, forgone: float) -> tuple[float, float, float]:
    """The price to ask for a block, its chance, and the mean gain over what is `forgone`.

    Where all are paid the cleared price, the true cost is the best ask. Where each is paid what it
    asked, a higher ask is weighed against its smaller chance.
    """
    kept = 1 - venue.pool_share
    forgone /= kept
    if venue.pricing == "cleared":
        gain = kept * float((cases - forgone).clip(0).mean())
        return forgone, float((cases >= forgone).mean()), gain
    chances = 1 - (np.arange(len(cases)) + 0.5) / len(cases)
    best = int(np.argmax(gains := chances * (cases - forgone)))
    if gains[best] <= 0:
        return forgone, 0.0, 0.0
    return float(cases[best]), float(chances[best]), kept * float(gains[best])


def expected_prices(venue: Venue, cases: Floats, forgone: float) -> Floats:
    """By block: what a MW set aside for this market earns in an hour, whether or not it is sold."""
    asks = (best_ask(venue, block, forgone) for block in cases)
    return np.array([gain + (forgone if chance > 0.1 else 0.0) for _, chance, gain in asks])
