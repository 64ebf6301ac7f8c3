"""Forecasts one whole day of a series, and says how the same method erred on earlier days.

The forecast is a baseline of recent similar days, plus a regression on how the latest data
departed from their own baseline. It is refitted for every forecast, from known history alone.
"""

from dataclasses import dataclass

import numpy as np

from strategies.forecasting.days import DayLayout
from strategies.memo import remember
from trader.arrays import Floats, Ints
from trader.inputs.timeline import Series

_WORKDAY, _SATURDAY, _SUNDAY = 0, 1, 2
_KIND_OF_WEEKDAY = np.array([_WORKDAY] * 5 + [_SATURDAY, _SUNDAY])
# How much a day of one kind says about a day of another.
_LIKENESS = np.array([[1.0, 0.01, 0.01], [0.03, 1.0, 0.3], [0.02, 0.3, 1.0]])
_RECENT_HALF_LIFE_DAYS = 2.0
# The regression starts from its prior weights as if they had been seen on this many days.
_PRIOR_DAYS = 5.0
_OUTLIER_DEVIATIONS = 1.5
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
}


@dataclass(frozen=True)
class DailyForecast:
    """Arrays are [day, slot], up to the forecast day. An earlier day is forecast as of its time."""

    values: Floats
    errors: Floats  # actual less forecast; NaN where either is missing
    shape: Floats  # the relative size of errors
    has_history: bool


def day_kinds(layout: DayLayout) -> Ints:
    return _KIND_OF_WEEKDAY[layout.weekdays]


@remember
def forecast_day(
    series: Series, layout: DayLayout, day: int, lead_days: int, known: Floats, outside: Floats
) -> DailyForecast:
    """Forecast row `day` from the whole days at least `lead_days` before it.

    With a lead of two, what is known of the day in between is used as well. `outside` is a
    third party's forecast, NaN where there is none.
    """
    habits = _HABITS[series]
    actual, outside = layout.table(known)[: day + 1], layout.table(outside)[: day + 1]
    actual[day] = np.nan
    age_days = np.arange(day + 1)[:, None] - np.arange(day + 1) - lead_days
    weights = _fading(age_days, habits.half_life_days)
    if habits.weekly:
        kinds = day_kinds(layout)[: day + 1]
        weights = weights * _LIKENESS[kinds[:, None], kinds]
    baseline = _weighted_mean(weights, actual)
    trained = ~np.isnan(baseline)
    baseline = np.where(trained, baseline, _first_guess(series, actual))
    shape = np.ones_like(baseline)
    if habits.proportional:
        shape = np.abs(baseline) + 0.05 * np.abs(baseline).mean(axis=1, keepdims=True) + 1e-3

    departures = np.where(trained, actual - baseline, np.nan)
    features = _features(departures, shape, age_days, lead_days)
    if habits.weekly:
        weekdays = layout.weekdays[: day + 1]
        same_weekday = _fading(age_days, 4 * habits.half_life_days) * (
            weekdays[:, None] == weekdays
        )
        features.append((np.nan_to_num(_weighted_mean(same_weekday, departures)), 0.0))
    values = baseline + _regress(features, departures)
    if not np.isnan(outside[day]).all():
        if series is Series.PV:
            outside = outside * _meter_ratio(actual, outside, age_days)
        # Where it exists, an outside forecast is believed until history shows how far it should be.
        informed = [(feature, 0.0) for feature, _ in features] + [(outside - baseline, 1.0)]
        usable = ~np.isnan(outside) & ~np.isnan(outside[day])
        values = np.where(usable, baseline + _regress(informed, departures), values)
    if series not in (Series.PRICE, Series.LOAD):
        values = np.maximum(values, np.minimum(baseline, 0.0))
    errors = np.where(trained, actual - values, np.nan)
    has_history = not (np.isnan(actual).all() and np.isnan(outside[day]).all())
    return DailyForecast(values, errors, shape, has_history)


def _fading(age_days: Ints, half_life_days: float) -> Floats:
    by_age = np.append(0.5 ** (np.arange(len(age_days)) / half_life_days), 0.0)
    return by_age[np.maximum(age_days, -1)]  # days that are not yet known weigh nothing


def _weighted_mean(weights: Floats, table: Floats) -> Floats:
    present = ~np.isnan(table)
    with np.errstate(invalid="ignore"):
        return np.asarray(weights @ np.where(present, table, 0.0) / (weights @ (1.0 * present)))


def _meter_ratio(actual: Floats, outside: Floats, age_days: Ints) -> Floats:
    """Metered over forecast PV on earlier days, by time of day: shade, dirt and wrong angles."""
    both = ~np.isnan(actual) & ~np.isnan(outside)
    weights = _fading(age_days, _METER_HALF_LIFE_DAYS)
    metered, forecast = (weights @ np.where(both, table, 0.0) for table in (actual, outside))
    # Each ratio starts from a coarser one, as if that had been seen for a few average days.
    prior = _METER_PRIOR_DAYS * np.nan_to_num(outside).mean(axis=1, keepdims=True) + 1e-6
    overall = (metered.mean(axis=1, keepdims=True) + prior) / (
        forecast.mean(axis=1, keepdims=True) + prior
    )
    return np.asarray((metered + prior * overall) / (forecast + prior))


def _first_guess(series: Series, actual: Floats) -> Floats:
    """For times of day that no whole day has shown yet."""
    by_slot = _weighted_mean(np.ones(len(actual)), actual)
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

    recent = _weighted_mean(_fading(age_days, _RECENT_HALF_LIFE_DAYS), departures / shape)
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


def _regress(features: list[tuple[Floats, float]], departures: Floats) -> Floats:
    """Ridge regression towards the prior weights, with Huber weights against spikes."""
    design = np.stack([feature for feature, _ in features], axis=-1)
    prior = np.array([weight for _, weight in features])
    rows = ~np.isnan(departures) & ~np.isnan(design[..., -1])
    x, y = design[rows], departures[rows]
    coefficients = prior
    if len(y):
        ridge = np.diag(_PRIOR_DAYS * departures.shape[1] * (x * x).mean(axis=0) + 1e-9)
        for _ in range(2):
            miss = np.abs(y - x @ coefficients)
            limit = _OUTLIER_DEVIATIONS * np.sqrt((miss * miss).mean()) + 1e-9
            weighted = x * (limit / np.maximum(miss, limit))[:, None]
            coefficients = np.linalg.solve(weighted.T @ x + ridge, weighted.T @ y + ridge @ prior)
    return np.asarray(design @ coefficients)
