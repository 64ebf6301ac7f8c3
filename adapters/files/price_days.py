"""Finds the days whose day-ahead prices cannot be taken as they are."""

from datetime import UTC, date, datetime

import numpy as np

from adapters.files.resampling import Resampler
from adapters.formats.document import Track
from adapters.formats.zones import MARKET_CALENDAR
from trader.arrays import Floats
from trader.inputs.market_time import Period
from trader.markets.rules import Market

_FAR_FROM_ZERO_EUR_MWH = 20.0
_LIMITS_MAY_WIDEN = 1.0  # of themselves; the auction moves them after prices come near


def faulty_days(prices: Track) -> dict[date, str]:
    """What is wrong with each, by the auction's day. A day without any price is not among them."""
    if not len((prices := prices.given()).values):
        return {}
    calendar, resampler = MARKET_CALENDAR, Resampler.around(MARKET_CALENDAR, [prices])
    values, faults = resampler.fit(prices), {}
    for day in Period(
        calendar.day_of(resampler.start), calendar.day_of(resampler.time(resampler.length - 1))
    ).days():
        of_day = values[
            resampler.index(calendar.start_of(day)) : resampler.index(calendar.end_of(day))
        ]
        if 0 < (priced := np.count_nonzero(~np.isnan(of_day))) < len(of_day):
            faults[day] = (
                f"{day} is a partial day, priced for {priced / 4:g} of its {len(of_day) // 4} hours"
            )
        elif _has_false_zeros(of_day):
            faults[day] = f"{day} has zeros for its repeated hour, which look false"
    return faults


def unusable_days(prices: Track, market: Market) -> dict[date, str]:
    """Of a service, which knows better than the site file whether the limits have moved."""
    return faulty_days(prices) | days_beyond_limits(prices, market, _LIMITS_MAY_WIDEN)


def days_beyond_limits(prices: Track, market: Market, widened: float = 0.0) -> dict[date, str]:
    floor, cap = market.price_floor_eur_mwh, market.price_cap_eur_mwh
    low, high = floor - widened * abs(floor), cap + widened * abs(cap)
    beyond = prices.where((prices.values < low) | (prices.values > high))
    days = (
        MARKET_CALENDAR.day_of(datetime.fromtimestamp(s, UTC)) for s in beyond.starts_s.tolist()
    )
    return {
        day: f"{day} has a price of {price:g}, beyond the market's limits"
        for day, price in zip(days, beyond.values.tolist(), strict=True)
    }


def without_days(prices: Track, days: list[date]) -> Track:
    kept = np.ones(len(prices.values), dtype=bool)
    for day in days:
        start_s, end_s = (
            MARKET_CALENDAR.start_of(day).timestamp(),
            MARKET_CALENDAR.end_of(day).timestamp(),
        )
        kept &= (prices.starts_s < start_s) | (prices.starts_s >= end_s)
    return prices.where(kept)


def _has_false_zeros(quarters: Floats) -> bool:
    """Publishers have padded one or both of autumn's two 02:00 hours with zeros."""
    if len(quarters) != 100:
        return False
    hours = np.abs(quarters.reshape(25, 4))
    return bool(hours[2:4].max(axis=1).min() == 0 and hours[[1, 4]].min() > _FAR_FROM_ZERO_EUR_MWH)
