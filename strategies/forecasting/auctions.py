"""Forecasts each intraday auction from the auctions before it."""

from typing import NamedTuple

import numpy as np

from strategies.forecasting.daily import DailyForecast, with_outside
from strategies.forecasting.days import layout_for
from strategies.forecasting.fitting import (
    ages,
    fading,
    regress,
    smoothed,
    weighted_mean,
    within_hours,
)
from strategies.forecasting.prices import forecast_prices
from trader.arrays import Floats
from trader.inputs.timeline import FORECAST_OF, Knowledge, Series
from trader.markets.venues import CONTINUOUS, DAY_AHEAD, Venue
from trader.memo import remember
from trader.site import Site

# Tuned on German prices between November 2024 and 15 March 2026.
_FIT_HALF_LIFE_DAYS = 25.0
_CALM_EUR_MWH = 2.0
_RECORD_DAYS, _FEWEST_DAYS = 60, 20
_SURPRISE = 0.5  # times the forecast's mean miss
_WILDEST_GAP = 5.0  # likewise
_MOST_FAILURES = 0.02
_FAILURE_EUR_MWH = 100.0


def energy_auctions(site: Site) -> list[Venue]:
    return [venue for venue in site.venues.values() if venue.is_auction and not venue.is_reserve]


def forecast_auction(site: Site, knowledge: Knowledge, market: str, day: int) -> DailyForecast:
    """An earlier auction that has no prices, or none yet, stands at its own forecast."""
    layout, forecast = layout_for(knowledge, Series.PRICE), forecast_prices(knowledge, day)
    prior, earlier = forecast.values, list[Floats]()
    for venue in energy_auctions(site):
        actual = layout.table(knowledge.values(venue.series))[: day + 1]
        if venue.name != DAY_AHEAD:
            past = np.vstack([actual[:-1], actual[-1] * np.nan])
            outside = layout.table(knowledge.values(FORECAST_OF[venue.series]))[: day + 1]
            forecast = _forecast(prior, np.array(earlier), past)
            forecast = with_outside(forecast, outside, past, knowledge.as_given)
        if venue.name == market:
            return forecast
        earlier.append(np.where(np.isnan(actual), forecast.values, actual))
    raise ValueError(f"the site does not trade in {market}")


@remember
def _forecast(prior: Floats, earlier: Floats, actual: Floats) -> DailyForecast:
    """The last price, plus a regression on the usual gap and on what looks like noise in it."""
    last, age_days = earlier[-1], ages(len(actual))
    gaps, surprise = actual - last, last - prior

    def usual(table: Floats, half_life_days: float) -> Floats:
        return np.nan_to_num(weighted_mean(fading(age_days, half_life_days), table))

    own_shape, gap_shape = within_hours(last), within_hours(gaps)
    day_surprise = surprise.mean(axis=1, keepdims=True)
    place_in_hour = within_hours(np.arange(last.shape[1], dtype=float))
    features = [
        usual(gap_shape, 5),
        usual(gap_shape, 20),
        usual(gaps - gap_shape, 10),
        usual(within_hours(actual), 7),
        own_shape,
        last - smoothed(last),
        smoothed(surprise) - day_surprise,
        np.broadcast_to(day_surprise, last.shape),
        # An hourly price that climbs from hour to hour also climbs within each.
        np.gradient(smoothed(last - own_shape), axis=1) * place_in_hour,
        *(part for before in earlier[:-1] for part in (before - last, smoothed(before - last))),
    ]
    sizes = np.sqrt(np.nan_to_num(weighted_mean(np.ones(last.shape[1]), gaps.T**2))) + _CALM_EUR_MWH
    by_day = np.sqrt(fading(age_days, _FIT_HALF_LIFE_DAYS)[-1]) / sizes
    values = last + regress([(feature, 0.0) for feature in features], gaps, by_day)
    return DailyForecast(values, actual - values, np.ones_like(values), True)


class Reversal(NamedTuple):
    """Where a surprising price is worth leaning against, as later auctions take part of it back."""

    surprise_eur_mwh: float
    pays: Floats  # by slot: 1 where it does


def reversal(site: Site, knowledge: Knowledge, market: str, day: int) -> Reversal:
    """By the record of recent days, and only where a later market can be counted on."""
    layout, auctions = layout_for(knowledge, Series.PRICE), energy_auctions(site)
    place = [venue.name for venue in auctions].index(market)
    own, *later = (layout.table(knowledge.values(v.series))[:day] for v in auctions[place:])
    errors = forecast_auction(site, knowledge, market, day).errors[:day]
    following = np.full_like(own, np.nan)
    for prices in later:
        following = np.where(np.isnan(following), prices, following)
    gaps = following - own
    gaps = gaps - np.nan_to_num(weighted_mean(fading(ages(day), 20), gaps))
    is_scored = ~np.isnan(errors + gaps)[-_RECORD_DAYS:]
    if np.count_nonzero(is_scored.any(axis=1)) < _FEWEST_DAYS:
        return Reversal(0.0, np.zeros(own.shape[1]))
    errors, gaps = (np.where(is_scored, table[-_RECORD_DAYS:], 0.0) for table in (errors, gaps))
    miss_eur_mwh = float(np.abs(errors[is_scored]).mean())
    leaning = -np.sign(errors) * (np.abs(errors) > _SURPRISE * miss_eur_mwh)
    gains = (leaning * gaps.clip(-_WILDEST_GAP * miss_eur_mwh, _WILDEST_GAP * miss_eur_mwh)).sum(
        axis=1
    )
    # Less one standard error, over days, since a day's products err together.
    gain_eur_mwh = (gains.sum() - gains.std() * np.sqrt(len(gains))) / max(np.abs(leaning).sum(), 1)

    # Today's later auctions may be still to come, so it does not count.
    was_held = ~np.isnan(own[: layout.today])
    failures = ((was_held & np.isnan(following[: layout.today])).sum(axis=0) + 0.25) / (
        was_held.sum(axis=0) + 1
    )
    risk_eur_mwh = failures * _FAILURE_EUR_MWH
    is_covered = failures <= _MOST_FAILURES
    if CONTINUOUS in site.venues:  # which is always there, at its spread
        risk_eur_mwh, is_covered = failures * site.venues[CONTINUOUS].spread_eur_mwh, failures < 0.5
    return Reversal(_SURPRISE * miss_eur_mwh, 1.0 * (is_covered & (gain_eur_mwh > risk_eur_mwh)))
