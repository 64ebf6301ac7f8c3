"""Forecasts one whole day of a series, and says how the same method erred on earlier days.

The forecast is a baseline of recent similar days, plus a regression on how the latest data
departed from their own baseline. It is refitted for every forecast, from known history alone.
"""

from dataclasses import dataclass

import numpy as np

from strategies.forecasting.days import DayLayout
from strategies.forecasting.fitting import (
    ages,
    fading,
    regress,
    weighted_mean,
)
from strategies.forecasting.temperature import NO_WEATHER, demand_by_weather
from trader.arrays import Floats, Ints
from trader.inputs.timeline import Series

_WORKDAY, _SATURDAY, _SUNDAY = 0, 1, 2
_KIND_OF_WEEKDAY = np.array([_WORKDAY] * 5 + [_SATURDAY, _SUNDAY])
# The numbers in this file are set by judgement, and the regression corrects for them.
# How much a day of one kind says about a day of another.
_LIKENESS = np.array([[1.0, 0.01, 0.01], [0.03, 1.0, 0.3], [0.02, 0.3, 1.0]])
_RECENT_HALF_LIFE_DAYS = 2.0
_METER_HALF_LIFE_DAYS, _METER_PRIOR_DAYS = 21.0, 2.0


@dataclass(frozen=True)
class _Habits:
    half_life_days: float
    weekly: bool  # workdays differ from weekends
    proportional: bool  # departures scale with the usual level, rather than adding to it


_HABITS = {
    Series.PRICE: _Habits(half_life_days=10.0, weekly=True, proportional=False),
    Series.LOAD: _Habits(half_life_days=10.0, weekly=True, proportional=True),
    Series.PV: _Habits(half_life_days=7.0, weekly=False, proportional=True),
    Series.WIND: _Habits(half_life_days=14.0, weekly=False, proportional=False),
    Series.EV: _Habits(half_life_days=10.0, weekly=True, proportional=True),
    Series.HEAT: _Habits(half_life_days=4.0, weekly=False, proportional=True),
}


@dataclass(frozen=True)
class DailyForecast:
    """Arrays are [day, slot], up to the forecast day. An earlier day is forecast as of its time."""

    values: Floats
    errors: Floats  # actual less forecast; NaN where either is missing
    shape: Floats  # the relative size of errors
    has_history: bool

    def replaced_by(self, outside: Floats, actual: Floats) -> "DailyForecast":
        """By an outside forecast as it stands, wherever that has a value."""
        is_given = ~np.isnan(outside)
        errors = np.where(is_given, actual - outside, self.errors)
        values, has_history = np.where(is_given, outside, self.values), bool(is_given[-1].any())
        return DailyForecast(values, errors, self.shape, self.has_history or has_history)


def day_kinds(layout: DayLayout) -> Ints:
    return _KIND_OF_WEEKDAY[layout.weekdays]


def forecast_day(
    series: Series,
    layout: DayLayout,
    day: int,
    lead_days: int,
    known: Floats,
    outside: Floats,
    weather: Floats = NO_WEATHER,
    as_given: bool = False,
) -> DailyForecast:
    """Forecast row `day` from the whole days at least `lead_days` before it.

    With a lead of two, what is known of the day in between is used as well. `outside` is a
    third party's forecast, NaN where there is none.
    """
    if as_given:
        own = forecast_day(series, layout, day, lead_days, known, outside * np.nan, weather)
        past = np.where(np.arange(day + 1)[:, None] < day, layout.table(known)[: day + 1], np.nan)
        return own.replaced_by(layout.table(outside)[: day + 1], past)
    habits = _HABITS[series]
    actual, outside = layout.table(known)[: day + 1], layout.table(outside)[: day + 1]
    actual[day] = np.nan
    age_days = ages(day + 1, lead_days)
    weights = fading(age_days, habits.half_life_days)
    if habits.weekly:
        kinds = day_kinds(layout)[: day + 1]
        weights = weights * _LIKENESS[kinds[:, None], kinds]
    baseline = weighted_mean(weights, actual)
    trained = ~np.isnan(baseline)
    baseline = np.where(trained, baseline, _first_guess(series, actual))
    shape = np.ones_like(baseline)
    if habits.proportional:
        shape = np.abs(baseline) + 0.05 * np.abs(baseline).mean(axis=1, keepdims=True) + 1e-3

    departures = np.where(trained, actual - baseline, np.nan)
    features = _features(departures, shape, age_days, lead_days)
    if habits.weekly:
        weekdays = layout.weekdays[: day + 1]
        same_weekday = fading(age_days, 4 * habits.half_life_days) * (weekdays[:, None] == weekdays)
        features.append((np.nan_to_num(weighted_mean(same_weekday, departures)), 0.0))
    if weather.size:
        lasting, foreseen = demand_by_weather(layout, weather, actual, weights, lead_days)
        profile = shape / shape.mean(axis=1, keepdims=True)
        features.append((lasting * profile, 0.2))
        outside = np.where(np.isnan(outside), baseline + foreseen * profile, outside)
    values = baseline + regress(features, departures)
    if not np.isnan(outside[day]).all():
        if series is Series.PV:
            outside = outside * _meter_ratio(actual, outside, age_days)
        # Where it exists, an outside forecast is believed until history shows how far it should be.
        informed = [(feature, 0.0) for feature, _ in features] + [(outside - baseline, 1.0)]
        usable = ~np.isnan(outside) & ~np.isnan(outside[day])
        values = np.where(usable, baseline + regress(informed, departures), values)
    if series not in (Series.PRICE, Series.LOAD):
        values = np.maximum(values, np.minimum(baseline, 0.0))
    errors = np.where(trained, actual - values, np.nan)
    has_history = not (np.isnan(actual).all() and np.isnan(outside[day]).all())
    return DailyForecast(values, errors, shape, has_history)


def with_outside(
    own: DailyForecast, outside: Floats, actual: Floats, as_given: bool
) -> DailyForecast:
    """An outside forecast is believed until history shows how far it should be."""
    if np.isnan(outside[-1]).all():
        return own
    if not as_given:
        departures = without_bias(outside, actual) - own.values
        outside = own.values + regress([(departures, 1.0)], own.errors)
    return own.replaced_by(outside, actual)


def without_bias(outside: Floats, actual: Floats) -> Floats:
    """Less the mean by which it missed earlier days, once several days have shown that."""
    misses = actual - outside
    counts = (~np.isnan(misses)).sum(axis=1)
    daily = np.nansum(misses, axis=1) / np.maximum(counts, 1)
    weights = fading(ages(len(actual), 2), _METER_HALF_LIFE_DAYS) * (counts > 0)
    return np.asarray(outside + (weights @ daily / (weights.sum(axis=1) + 1))[:, None])


def _meter_ratio(actual: Floats, outside: Floats, age_days: Ints) -> Floats:
    """Metered over forecast PV on earlier days, by time of day: shade, dirt and wrong angles."""
    both = ~np.isnan(actual) & ~np.isnan(outside)
    weights = fading(age_days, _METER_HALF_LIFE_DAYS)
    metered, forecast = (weights @ np.where(both, table, 0.0) for table in (actual, outside))
    # Each ratio starts from a coarser one, as if that had been seen for a few average days.
    prior = _METER_PRIOR_DAYS * np.nan_to_num(outside).mean(axis=1, keepdims=True) + 1e-6
    overall = (metered.mean(axis=1, keepdims=True) + prior) / (
        forecast.mean(axis=1, keepdims=True) + prior
    )
    return np.asarray((metered + prior * overall) / (forecast + prior))


def _first_guess(series: Series, actual: Floats) -> Floats:
    """For times of day that no whole day has shown yet."""
    by_slot = weighted_mean(np.ones(len(actual)), actual)
    if series is Series.PV or np.isnan(by_slot).all():
        return np.nan_to_num(by_slot)
    return np.nan_to_num(by_slot, nan=float(np.nanmean(by_slot)))


def _features(
    departures: Floats, shape: Floats, age_days: Ints, lead_days: int
) -> list[tuple[Floats, float]]:
    """Predictors of each day's departure from its baseline, each with its prior weight."""
    slots = departures.shape[1]
    last_two_hours = np.arange(slots) >= slots * 11 // 12

    def earlier(table: Floats, days: int) -> Floats:
        return np.vstack([np.zeros((days, slots)), table[:-days]])

    def level(days: int, where: np.ndarray | bool = True) -> Floats:
        """The relative departure of an earlier day, carried over to this day's shape."""
        seen = ~np.isnan(departures) & where
        ratio = np.where(seen, departures, 0).sum(axis=1) / ((shape * seen).sum(axis=1) + 1e-9)
        return shape * earlier(np.repeat(ratio[:, None], slots, axis=1), days)

    recent = weighted_mean(fading(age_days, _RECENT_HALF_LIFE_DAYS), departures / shape)
    features = [
        (shape * earlier(np.nan_to_num(departures / shape), lead_days), 0.1),
        (level(lead_days), 0.1),
        (shape * np.nan_to_num(recent), 0.1),
    ]
    if lead_days == 1:
        fade = np.exp(-np.arange(slots) / (slots / 4))
        features += [(level(1, last_two_hours) * fade, 0.3), (level(1, last_two_hours), 0.0)]
    else:
        # Earlier days may use only as much of their eve as is known of this one's.
        features.append((level(1, ~np.isnan(departures[-2])), 0.2))
    return features
