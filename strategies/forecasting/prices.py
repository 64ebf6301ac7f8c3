"""Prices for days whose auction has not cleared, and for gas."""

from collections.abc import Iterable

import numpy as np

from strategies.forecasting.daily import DailyForecast, day_kinds, forecast_day, without_bias
from strategies.forecasting.days import DayLayout, layout_for
from strategies.forecasting.fitting import ages, fading, regress, weighted_mean, within_hours
from trader.arrays import Floats, Ints
from trader.inputs.timeline import FORECAST_OF, Knowledge, Series, is_regressor
from trader.memo import remember
from trader.site import Site

# These were tuned on German prices between November 2024 and 15 March 2026.
# How much the shape of a workday, Saturday or Sunday says about that of each other kind.
_LIKENESS = np.array([[1.0, 0.05, 0.03], [0.1, 1.0, 0.5], [0.05, 0.5, 1.0]])
_SHAPE_HALF_LIFE_DAYS = 5.0
_SHAPE_SHARE = 0.7
_CALM_EUR_MWH = 5.0
_USUAL_HALF_LIFE_DAYS = 10.0
_STEP_DAYS = 28
_SPIKE_RANGES = 1.5  # beyond the usual range of prices by this many times its width


def forecast_prices(knowledge: Knowledge, day: int, series: Series = Series.PRICE) -> DailyForecast:
    """Of the day-ahead price, or of a supplier's own."""
    layout, known = layout_for(knowledge, Series.PRICE), knowledge.values(series)
    lead_days = 2 if np.isnan(known[layout.starts[day] - 1]) else 1

    def tables(names: Iterable[Series], days: slice) -> Floats:
        """Those that say anything of these days, as [series, day, slot]."""
        found = (layout.table(knowledge.series[name])[: day + 1] for name in sorted(names))
        return np.array([table for table in found if not np.isnan(table[days]).all()])

    earlier_auctions = {Series.EXAA} if series is Series.PRICE else set()
    outside = tables(knowledge.series.keys() & earlier_auctions, slice(day, None))
    regressors = tables(filter(is_regressor, knowledge.series), slice(day - 1, None))
    if FORECAST_OF[series] not in knowledge.series:
        return _forecast(layout, day, lead_days, known, outside, regressors)
    given = layout.table(knowledge.series[FORECAST_OF[series]])[: day + 1]
    actual = layout.table(known)[: day + 1]
    actual[day] = np.nan
    if not (knowledge.as_given or np.isnan(given[day]).all()):
        outside = np.array([without_bias(given, actual), *outside])
    forecast = _forecast(layout, day, lead_days, known, outside, regressors)
    return forecast.replaced_by(given, actual) if knowledge.as_given else forecast


@remember
def _forecast(
    layout: DayLayout, day: int, lead_days: int, known: Floats, outside: Floats, regressors: Floats
) -> DailyForecast:
    actual, tamed = layout.table(known)[: day + 1], _without_spikes(known)
    actual[day] = np.nan
    plain = forecast_day(Series.PRICE, layout, day, lead_days, tamed, np.full(len(known), np.nan))
    age_days = ages(day + 1, lead_days)
    kinds = day_kinds(layout)[: day + 1]
    likeness = _LIKENESS[kinds[:, None], kinds]
    values = _with_similar_shapes(plain.values, actual, likeness, age_days)
    is_trained = ~np.isnan(plain.errors)
    if len(outside) or len(regressors):
        usual = likeness * fading(age_days, _USUAL_HALF_LIFE_DAYS)
        misses = np.where(is_trained, actual - values, np.nan)
        values = values + _corrections(values, misses, outside, regressors, usual)
    errors = np.where(is_trained, actual - values, np.nan)
    return DailyForecast(values, errors, plain.shape, plain.has_history or bool(len(outside)))


def _without_spikes(prices: Floats) -> Floats:
    """So that one extreme day does not raise the forecasts of the weeks after it."""
    if np.isnan(prices).all():
        return prices
    low, high = np.nanquantile(prices, [0.05, 0.95])
    margin = _SPIKE_RANGES * max(high - low, _CALM_EUR_MWH)
    return np.asarray(np.clip(prices, low - margin, high + margin))


def _with_similar_shapes(
    values: Floats, actual: Floats, likeness: Floats, age_days: Ints
) -> Floats:
    """Keeps each day's level, and takes most of its shape from recent days near that level.

    Storage earns by the order of the hours, which such days tell better than a regression does.
    """
    is_whole = ~np.isnan(actual.sum(axis=1))
    actual = np.where(is_whole[:, None], actual, 0.0)
    levels, past_levels = values.mean(axis=1, keepdims=True), actual.mean(axis=1)
    weights = likeness * fading(age_days, _SHAPE_HALF_LIFE_DAYS) * is_whole
    distances, is_past = np.abs(levels - past_levels), weights > 0
    typical = (distances * is_past).sum(axis=1) / np.maximum(is_past.sum(axis=1), 1)
    weights = weights * np.exp(-distances / (typical[:, None] + _CALM_EUR_MWH))
    weights /= actual.std(axis=1) + _CALM_EUR_MWH  # or the wildest day would decide
    similar = levels + weighted_mean(weights, actual - past_levels[:, None])
    return np.where(np.isnan(similar), values, values + _SHAPE_SHARE * (similar - values))


def _corrections(
    values: Floats, misses: Floats, outside: Floats, regressors: Floats, usual: Floats
) -> Floats:
    """What outside prices and regressors add. Prices are believed until history shows how far."""
    features = [(np.nan_to_num(prices - values), 1 / len(outside)) for prices in outside]
    if len(outside):
        has_any = ~np.isnan(outside).all(axis=0)
        misses = np.where(has_any, misses, np.nan)
        # An hourly price says nothing against the forecast's own shape within the hour.
        is_hourly = np.nan_to_num(within_hours(outside[0, -1])).round(6) == 0
        features.append((within_hours(values) * has_any, float(is_hourly.all())))
    for table in regressors:
        departures = np.nan_to_num(table - weighted_mean(usual, table))
        # The forecast has followed yesterday's price, and so yesterday's departure too.
        yesterday = np.vstack([np.zeros(table.shape[1]), departures[:-1]])
        # One that is published only after the gate still tells that much.
        features += [(departures, 0.0)] * (not np.isnan(table[-1]).all()) + [(yesterday, 0.0)]
    return regress(features, misses)


def prices_following(knowledge: Knowledge, day: int, eve: Floats | None = None) -> Floats:
    """A day's forecast by slot, moved so that it carries on from its eve's prices.

    Prices do not jump at midnight as two separate forecasts do. Such a jump would decide how
    full a battery ends the day.
    """
    layout, known = layout_for(knowledge, Series.PRICE), knowledge.values(Series.PRICE)
    if eve is None:
        eve = known[layout.cells[day - 1]]
        eve = forecast_prices(knowledge, day - 1).values[-1] if np.isnan(eve).any() else eve
    values = forecast_prices(knowledge, day).values[day]
    given = knowledge.values(Series.PRICE_FORECAST)[layout.cells[day]]
    if knowledge.as_given and not np.isnan(given).all():
        return np.asarray(values)
    recent, edge = layout.cells[max(0, day - _STEP_DAYS) : day], layout.cells.shape[1] // 12
    steps = known[recent[1:, :edge]].sum(axis=1) - known[recent[:-1, -edge:]].sum(axis=1)
    if not len(steps := np.sort(steps[~np.isnan(steps)])):
        return np.asarray(values)
    return np.asarray(
        values + (eve[-edge:].sum() + steps[len(steps) // 2] - values[:edge].sum()) / edge
    )


def prices_ahead(
    knowledge: Knowledge, start: int, count: int, series: Series = Series.PRICE
) -> Floats:
    """Cleared prices where they are known, and a forecast where they are not."""
    prices = knowledge.values(series)[start : start + count]
    if not np.isnan(prices).any():
        return prices
    layout = layout_for(knowledge, Series.PRICE)
    rows = np.searchsorted(layout.starts, [start, start + count - 1], side="right") - 1
    days = range(rows[0], rows[1] + 1)
    forecast = np.concatenate(
        [layout.unfold(forecast_prices(knowledge, day, series).values[day], day) for day in days]
    )
    first = start - layout.starts[rows[0]]
    return np.where(np.isnan(prices), forecast[first : first + count], prices)


def gas_ahead(site: Site, knowledge: Knowledge, start: int, count: int) -> Floats:
    """The latest known gas price stands until there is a newer one, or a forecast of one."""
    if not site.needs_gas_prices:
        return np.full(count, site.gas.price_eur_mwh if site.gas else 0.0)
    known = knowledge.values(Series.GAS)[: start + count]
    if not np.isnan(known[start:]).any():
        return known[start:]
    known = np.where(np.isnan(known), knowledge.values(Series.GAS_FORECAST)[: len(known)], known)
    latest = np.maximum.accumulate(np.where(np.isnan(known), 0, np.arange(len(known))))
    prices = known[latest[start:]]
    if np.isnan(prices).any():
        raise ValueError("no gas price is known; supply one, or set [gas] price_eur_mwh")
    return prices
