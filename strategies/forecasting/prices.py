"""Prices for days whose auction has not cleared, and for gas."""

import numpy as np

from strategies.forecasting.daily import DailyForecast, forecast_day
from strategies.forecasting.days import layout_for
from trader.arrays import Floats
from trader.inputs.timeline import Knowledge, Series
from trader.site import Site


def forecast_prices(knowledge: Knowledge, day: int) -> DailyForecast:
    layout = layout_for(knowledge, Series.PRICE)
    known = knowledge.values(Series.PRICE)
    lead_days = 2 if np.isnan(known[layout.starts[day] - 1]) else 1
    outside = knowledge.values(Series.PRICE_FORECAST)
    return forecast_day(Series.PRICE, layout, day, lead_days, known, outside)


def prices_ahead(knowledge: Knowledge, start: int, count: int) -> Floats:
    """Cleared prices where they are known, and a forecast where they are not."""
    prices = knowledge.values(Series.PRICE)[start : start + count]
    if not np.isnan(prices).any():
        return prices
    layout = layout_for(knowledge, Series.PRICE)
    days = range(layout.today, len(layout.starts))
    forecast = np.concatenate(
        [layout.unfold(forecast_prices(knowledge, day).values[day], day) for day in days]
    )
    first = start - layout.starts[layout.today]
    return np.where(np.isnan(prices), forecast[first : first + count], prices)


def gas_ahead(site: Site, knowledge: Knowledge, start: int, count: int) -> Floats:
    """The latest known gas price stands until there is a newer one."""
    if not site.needs_gas_prices:
        return np.full(count, site.gas.price_eur_mwh if site.gas else 0.0)
    known = knowledge.values(Series.GAS)[: start + count]
    if not np.isnan(known[start:]).any():
        return known[start:]
    latest = np.maximum.accumulate(np.where(np.isnan(known), 0, np.arange(len(known))))
    prices = known[latest[start:]]
    if np.isnan(prices).any():
        raise ValueError("no gas price is known; supply one, or set [gas] price_eur_mwh")
    return prices
