"""Made-up prices, PV and load for the demo and the tests. They resemble no real place."""

from collections.abc import Sequence
from datetime import date
from functools import lru_cache
from itertools import accumulate

import numpy as np

from adapters.simulation.machines import Conditions
from trader.arrays import Floats
from trader.inputs.history import History
from trader.inputs.market_time import DAY
from trader.inputs.timeline import Series
from trader.markets.venues import DAY_AHEAD, USUAL_RULES
from trader.site import Site
from trader.site.names import HEAT, PV

SYNTHETIC_PAST_DAYS = 42  # of history before a synthetic period
_CALLED_SHARE = 0.04
_LOAD_NEEDS_KW = 80  # behind a smaller connection, the load is scaled down


def synthetic_history(site: Site, first_day: date, days: int, seed: int) -> History:
    """Sunny days push noon prices down, at times below zero, so the series are correlated."""
    random = np.random.default_rng(seed)
    calendar = site.calendar
    dates = [first_day + number * DAY for number in range(days)]
    slots = [calendar.clock_slots(day) for day in dates]
    hour = (np.concatenate(slots) + 0.5) * site.market.interval_hours

    def daily(values: Floats | Sequence[float]) -> Floats:
        return np.repeat(np.asarray(values, dtype=float), [len(day) for day in slots])

    def drift(count: int, persistence: float) -> Floats:
        shocks = random.normal(size=count) * np.sqrt(1 - persistence**2)
        return np.fromiter(accumulate(shocks, lambda last, new: persistence * last + new), float)

    def bump(centre_hour: float, width_hours: float) -> Floats:
        return np.exp(-(((hour - centre_hour) / width_hours) ** 2))

    def wobble() -> Floats:
        return drift(len(hour), 0.7**site.market.interval_hours)

    workday = daily([day.weekday() < 5 for day in dates])
    clearness = np.clip(0.65 + 0.22 * daily(drift(days, 0.5)) + 0.08 * wobble(), 0.08, 1.0)
    sun = np.maximum(0.0, np.cos((hour - 13) / 15 * np.pi)) ** 2 * (np.abs(hour - 13) < 7.5)
    level = 78 + 10 * workday + 14 * daily(drift(days, 0.6))
    peaks = (30 * bump(7.5, 1.5) + 65 * bump(20, 1.8)) * (1 + 0.25 * daily(drift(days, 0.3)))
    price = level + peaks - 115 * sun * clearness + 7 * wobble()
    per_product = site.market.intervals_per_product
    columns = {Series.PRICE: price.reshape(-1, per_product).mean(axis=1).repeat(per_product)}
    load_kw = (12 + 45 * workday * bump(12, 4.5) + 10 * bump(19, 2)) * np.exp(0.1 * wobble())
    gas_eur_mwh = 42 + 2 * daily(drift(days, 0.9))
    columns |= {
        Series.PV: 0.9 * site.rating_kw(PV) * sun * clearness,
        Series.LOAD: load_kw * min(1.0, site.grid.import_limit_kw / _LOAD_NEEDS_KW),
    }
    columns |= dict.fromkeys(site.contract.own_series, 0.8 * columns[Series.PRICE])
    if site.needs_gas_prices:
        columns[Series.GAS] = gas_eur_mwh
    if site.market.imbalance.rule == "recorded":
        columns[Series.IMBALANCE] = price + 40 * random.standard_t(4, len(hour))
    if site.wind:
        speed = np.maximum(0.0, 0.6 + 0.25 * drift(len(hour), 0.97**site.market.interval_hours))
        columns[Series.WIND] = site.wind.peak_kw * np.minimum(1.0, speed**3)
    if site.ev:
        rush = (0.5 * bump(9, 2) + 0.65 * bump(17.5, 2.5) + 0.04) * np.exp(0.3 * wobble())
        columns[Series.EV] = site.ev.max_kw * np.minimum(1.0, rush)
    if site.heat:
        day_of_year = daily([day.timetuple().tm_yday for day in dates])
        air_c = 10 - 9 * np.cos(2 * np.pi * (day_of_year - 20) / 365)
        air_c += 3.5 * drift(len(hour), 0.985**site.market.interval_hours)
        columns[Series.TEMPERATURE] = air_c = air_c + 4 * np.cos((hour - 15) / 12 * np.pi)
        habit = (1 + 0.3 * bump(7, 2) + 0.15 * bump(18, 2.5)) * np.exp(0.05 * wobble())
        share = (0.05 + 0.014 * np.maximum(15 - air_c, 0.0)) * habit
        columns[Series.HEAT] = site.rating_kw(HEAT) * share
    columns |= _further_prices(site, columns[Series.PRICE], hour, sun * clearness, seed)
    unused = {
        Series.PV: not site.pv,
        Series.LOAD: not site.has_load,
        Series.PRICE: Series.PRICE not in site.price_series,
    }
    rounded = {
        series: (values * site.money_scale if series.endswith("_eur_mwh") else values).round(2)
        for series, values in columns.items()
        if not unused.get(series)
    }
    return History(site, calendar.start_of(first_day), rounded)


def _further_prices(
    site: Site, day_ahead: Floats, hour: Floats, sunshine: Floats, seed: int
) -> dict[Series, Floats]:
    """Each energy market moves on from the last, and adds noise of its own."""
    if not site.further_markets:
        return {}
    random, count = np.random.default_rng([seed, 1]), len(hour)
    columns, level = {}, day_ahead

    def by_product(values: Floats, minutes: int) -> Floats:
        is_first = np.diff(hour * 60 // minutes, prepend=-1) != 0
        is_first |= (np.diff(hour, prepend=0) <= 0) & ((minutes <= 60) | (hour < 1))
        return np.asarray(values[np.flatnonzero(is_first)][np.cumsum(is_first) - 1])

    for name, venue in USUAL_RULES.items():
        news, noise = (
            np.convolve(random.normal(size=count), 0.3 * 0.95 ** np.arange(60))[:count],
            random.normal(size=count),
        )
        if venue.is_reserve:
            usual = (
                5 + 22 * sunshine * venue.is_down + 0.1 * day_ahead.clip(0) * (not venue.is_down)
            )
            prices = usual * np.exp(0.4 * noise)
        else:
            level = level + 5 * news * (name != DAY_AHEAD)
            prices = level + (4 if venue.is_auction else 15) * noise
        if name in site.further_markets:
            prices = by_product(prices, site.venue(name).product_minutes)
            columns[venue.series] = np.where(hour < venue.first_delivery.hour, np.nan, prices)
    for name in site.called_names:
        for series in filter(None, site.venue(name).call_series):
            columns[series] = random.exponential(_CALLED_SHARE, count).clip(max=1.0)
    return columns


def synthetic_conditions(site: Site, seed: int = 1) -> Conditions:
    """Load and PV for any moment, made up a month at a time."""

    @lru_cache(maxsize=2)
    def month(first_day: date) -> History:
        return synthetic_history(site, first_day, 31, seed + first_day.toordinal())

    return lambda now: month(site.calendar.day_of(now).replace(day=1)).conditions(now)
