"""Scenarios of tomorrow's price, PV and load.

Each is the point forecast plus the errors that the forecast made on one earlier day, taken from
the same day for all three series. That keeps their shape over the day and their correlation.
Where an outside forecast has scenarios or quantiles, those take the place of the errors.
"""

from dataclasses import dataclass
from datetime import date

import numpy as np

from strategies.forecasting.daily import DailyForecast, day_kinds, forecast_day
from strategies.forecasting.days import layout_for
from strategies.forecasting.markov import draw_days
from strategies.forecasting.prices import forecast_prices, gas_ahead
from strategies.forecasting.screening import notes_on, usual_values
from strategies.forecasting.spreads import with_spreads
from strategies.forecasting.temperature import weather_for
from strategies.model.outlook import Outlook
from trader.arrays import Floats, Ints
from trader.inputs.timeline import FORECAST_OF, Knowledge, Series
from trader.site import Site

# Set by judgement, and not tuned.
MAX_ERROR_DAYS = 60
AMPLE_ERROR_DAYS = 14
_MIN_COVERAGE = 0.9
# A weekend's errors say as little about a workday as those of a workday this much older.
_OTHER_KIND_DAYS = 45
_WILDEST_DAY = 3.0  # times the error of an ordinary day
_CLEAR_SKY_DAYS = 21
_CLEAR_SKY_MARGIN = 1.15


@dataclass(frozen=True)
class Scenarios:
    outlook: Outlook  # the most telling days first
    has_history: bool
    notes: tuple[str, ...]
    are_given: bool = False  # by the user, who means all of them to count


def make_scenarios(site: Site, knowledge: Knowledge, day: date) -> Scenarios:
    row = (day - knowledge.first_day).days
    forecasts = {series: forecast_prices(knowledge, row, series) for series in site.price_series}
    for series in site.ambient.values():
        known, outside = usual_values(knowledge, series), knowledge.values(FORECAST_OF[series])
        forecasts[series] = forecast_day(
            series,
            layout_for(knowledge, series),
            row,
            2,
            known,
            outside,
            weather_for(knowledge, series),
            knowledge.as_given,
        )

    layout = layout_for(knowledge, Series.PRICE)
    wanted = max(MAX_ERROR_DAYS, 2 * (site.bidding.scenarios or 0))
    error_days = _error_days(list(forecasts.values()), day_kinds(layout), row)
    drawn = None
    if (
        site.bidding.generator == "markov"
        and site.uncertain
        and len(error_days) >= AMPLE_ERROR_DAYS
    ):
        drawn = draw_days(site, knowledge, row, np.sort(error_days), wanted)
    error_days = error_days[:wanted] if drawn is None else drawn
    paths = {
        series: _paths(site, knowledge, series, forecast, error_days)
        for series, forecast in forecasts.items()
    }
    for series in site.uncertain.values() if drawn is not None and not knowledge.as_given else ():
        days = layout_for(knowledge, series)
        actual = days.table(usual_values(knowledge, series))[error_days]
        paths[series] = days.unfold(
            np.where(np.isnan(actual), forecasts[series].values[row], actual), row
        )
    spreads = {series: own for series in paths if (own := knowledge.spread(series, day))}
    if spreads:
        points = {
            series: layout_for(knowledge, series).unfold(forecasts[series].values[row], row)
            for series in spreads
        }
        paths = with_spreads(paths, points, spreads, knowledge.as_given)
        for series in spreads.keys() - {*site.price_series, Series.LOAD}:
            most_kw = next((f.rating_kw for f in site.flows if f.series is series), np.inf)
            paths[series] = paths[series].clip(min(0.0, points[series].min()), most_kw)
    if site.market.access:
        limits = site.market.price_floor_eur_mwh, site.market.price_cap_eur_mwh
        paths[Series.PRICE] = np.clip(paths[Series.PRICE], *limits)
    count = site.calendar.intervals_in(day)
    paths[Series.GAS] = gas_ahead(site, knowledge, int(layout.starts[row]), count)[None]
    outlook = Outlook.of(site, site.calendar.start_of(day), paths)
    unseen = [series.value for series, forecast in forecasts.items() if not forecast.has_history]
    metered = [*site.ambient.values(), *[Series.TEMPERATURE] * bool(site.heat)]
    notes = [note for series in metered for note in notes_on(knowledge, series)]
    is_all_given = knowledge.as_given and spreads.keys() == forecasts.keys()
    if unseen:
        outcome = (
            "bidding nothing, and trading as imbalance"
            if site.market.access
            else "expecting little"
        )
        notes.append(f"no history of {', '.join(unseen)}: {outcome}")
    elif len(error_days) < AMPLE_ERROR_DAYS and not is_all_given:
        notes.append(
            f"little history: forecast errors are known for fewer than {AMPLE_ERROR_DAYS} days, "
            "so the bid and its expected cost are rough"
        )
    has_given = knowledge.as_given and not all(s.is_quantiles for s in spreads.values())
    return Scenarios(outlook, not unseen, tuple(notes), has_given)


def _error_days(forecasts: list[DailyForecast], kinds: Ints, row: int) -> Ints:
    shares = [(~np.isnan(f.errors)).mean(axis=1) for f in forecasts]
    coverage = np.min(shares, axis=0) if shares else np.ones(row)
    days = np.flatnonzero(coverage >= _MIN_COVERAGE)
    other_kind = (kinds[days] == 0) != (kinds[row] == 0)
    return days[np.argsort(row - days + _OTHER_KIND_DAYS * other_kind, kind="stable")]


def _tamed(errors: Floats) -> Floats:
    """Centred, and with spikes scaled down, or they would be expected for the next sixty days."""
    sizes = np.sqrt((errors**2).mean(axis=1, keepdims=True)) + 1e-9
    errors = errors * np.minimum(1.0, _WILDEST_DAY * np.median(sizes) / sizes)
    return np.asarray(errors - errors.mean(axis=0) * (len(errors) >= AMPLE_ERROR_DAYS))


def _about(point: Floats, paths: Floats, is_signed: bool) -> Floats:
    """With the point as their mean. Where that would take one below zero, they spread less."""
    errors = paths - paths.mean(axis=0)
    share = 1.0 if is_signed else (point.clip(0) / (1e-9 - errors.min(axis=0))).clip(max=1.0)
    return np.asarray(point + share * errors)


def _paths(
    site: Site, knowledge: Knowledge, series: Series, forecast: DailyForecast, error_days: Ints
) -> Floats:
    layout = layout_for(knowledge, series)
    row = len(forecast.values) - 1
    paths = forecast.values[row:]
    if len(error_days):
        # The mean is added so that ratios of small numbers, as at sunrise, stay tame.
        size = forecast.shape + forecast.shape.mean(axis=1, keepdims=True)
        errors = np.nan_to_num(forecast.errors[error_days]) * size[row] / size[error_days]
        paths = paths + (_tamed(errors) if series in site.price_series else errors)
    if (
        knowledge.as_given
        and not np.isnan(layout.table(knowledge.values(FORECAST_OF[series]))[row]).all()
    ):
        paths = _about(
            forecast.values[row], paths, is_signed=series in (*site.price_series, Series.LOAD)
        )
    elif series not in site.price_series:
        history = np.nan_to_num(layout.table(usual_values(knowledge, series))[:row])
        paths = np.maximum(paths, np.minimum(history.min(axis=0), 0.0))
        for flow in (flow for flow in site.flows if flow.series is series):
            paths = np.minimum(paths, flow.rating_kw)
        if series is Series.PV:
            clear_sky_kw = np.maximum(history[-_CLEAR_SKY_DAYS:].max(axis=0), forecast.values[row])
            paths = np.minimum(paths, _CLEAR_SKY_MARGIN * clear_sky_kw)
    return layout.unfold(paths, row)
