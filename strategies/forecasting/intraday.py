"""Forecasts PV or load for the coming hours: today's forecast, corrected by the latest readings."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy import fft

from strategies.compiled import entry
from strategies.forecasting.daily import forecast_day
from strategies.forecasting.days import DayLayout, layout_for
from strategies.forecasting.screening import usual_values
from strategies.forecasting.temperature import weather_for
from trader.arrays import Floats
from trader.inputs.timeline import AMBIENT, FORECAST_OF, Knowledge, Series
from trader.memo import remember

# Set by judgement, and not tuned.
_TREND_HOURS = 3
_PRIOR_HALF_LIFE_HOURS = 2.0
_PRIOR_DAYS = 2.0
_DEVIATION_DAYS = 28


@dataclass(frozen=True)
class DayModel:
    """Today and tomorrow as forecast at midnight, and how errors carry forward."""

    values: Floats
    shape: Floats
    deviation: Floats  # of the errors at each time of day
    carry: Floats  # [2, intervals ahead]: weights on the latest error and on the recent trend
    trend_intervals: int
    series: Series
    given: Floats | None = None  # an outside forecast from midnight, which no reading corrects

    def ahead(
        self, knowledge: Knowledge, start: int, count: int, measured: float | None
    ) -> tuple[Floats, Floats]:
        """The forecast and its usual error, from index `start`, which may have been `measured`."""
        midnight = knowledge.index(knowledge.calendar.start_of(knowledge.today))
        today_kw = knowledge.values(self.series)[midnight:start].copy()
        if self.series in knowledge.held_down:
            today_kw[knowledge.held_down[self.series][midnight:start]] = np.nan
        parts = self.values, self.shape, self.carry, self.trend_intervals
        now_kw = np.nan if measured is None else float(measured)
        forecast = _corrected(*parts, today_kw, now_kw, count, self.series is Series.LOAD)
        if self.given is not None:
            given = self.given[len(today_kw) :][:count]
            np.copyto(
                forecast,
                given,
                where=~np.isnan(given) & ((np.arange(count) > 0) | (measured is None)),
            )
        return forecast, self.deviation[len(today_kw) :][:count]


def day_model(knowledge: Knowledge, series: Series) -> DayModel:
    layout = layout_for(knowledge, series)
    midnight = layout.starts[layout.today]
    before_today = usual_values(knowledge, series, before=midnight)
    outside = knowledge.values(FORECAST_OF[series])
    weather = weather_for(knowledge, series, midnight)
    model = _model_day(series, layout, before_today, outside, weather, knowledge.as_given)
    return replace(model, given=outside[midnight:].copy()) if knowledge.as_given else model


def forecast_ahead(
    knowledge: Knowledge, series: Series, start: int, count: int, measured: float | None
) -> tuple[Floats, Floats]:
    return day_model(knowledge, series).ahead(knowledge, start, count, measured)


@entry
def _corrected(
    values: Floats,
    shape: Floats,
    carry: Floats,
    trend_intervals: int,
    today_kw: Floats,
    now_kw: float,
    count: int,
    may_be_negative: bool,
) -> Floats:
    """The forecast from now on, with the latest error and the recent trend carried forward."""
    first, latest, seen = len(today_kw), -1, 0
    latest_error = errors = shapes = 0.0
    lowest = min(0.0, values.min())
    for t in range(first, -1, -1):
        kw = now_kw if t == first else today_kw[t]
        if seen < trend_intervals and not np.isnan(kw):
            if not seen:
                latest, latest_error = t, (kw - values[t]) / shape[t]
            errors, shapes, seen = errors + kw - values[t], shapes + shape[t], seen + 1
            lowest = min(lowest, kw)
    forecast = values[first : first + count].copy()
    for t in range(len(forecast) if seen else 0):
        lead = first + t - latest
        error = latest_error * carry[0, lead] + errors / shapes * carry[1, lead]
        forecast[t] += error * shape[first + t]
        if not (may_be_negative and lowest):
            forecast[t] = max(forecast[t], lowest)
    if not np.isnan(now_kw):
        forecast[0] = now_kw
    return forecast


@partial(remember, most=len(AMBIENT))
def _model_day(
    series: Series,
    layout: DayLayout,
    known: Floats,
    outside: Floats,
    weather: Floats,
    as_given: bool,
) -> DayModel:
    days = (layout.today, layout.today + 1)
    today, tomorrow = (
        forecast_day(series, layout, day, lead, known, outside, weather, as_given)
        for lead, day in enumerate(days, 1)
    )
    pairs = list(zip((today, tomorrow), days, strict=True))
    values = np.concatenate([layout.unfold(f.values[day], day) for f, day in pairs])
    shape = np.concatenate([layout.unfold(f.shape[day], day) for f, day in pairs])
    per_day = today.shape.shape[1]
    trend = _TREND_HOURS * per_day // 24
    carry = _fit_carry(today.errors.ravel(), today.shape.ravel(), per_day, trend, len(values))
    errors = today.errors[-_DEVIATION_DAYS:]
    by_slot = np.sqrt(np.nansum(errors**2, axis=0) / np.maximum((~np.isnan(errors)).sum(axis=0), 1))
    deviation = np.concatenate([layout.unfold(by_slot, day) for day in days])
    return DayModel(values, shape, deviation, carry, trend, series)


def _fit_carry(errors: Floats, shape: Floats, per_day: int, trend: int, leads: int) -> Floats:
    """For each lead, least squares of the later error on the two signals, times the later shape."""
    seen = ~np.isnan(errors)
    errors, seen_shape = np.nan_to_num(errors), shape * seen
    window = np.ones(trend)
    trend_signal = np.convolve(errors, window)[: len(errors)] / (
        np.convolve(seen_shape, window)[: len(errors)] + 1e-9
    )
    signals = np.stack([errors / shape, trend_signal * seen])
    size = fft.next_fast_len(len(errors) + leads, real=True)

    def by_lead(now: Floats, later: Floats) -> Floats:
        """The sum over t of now[t] * later[t + lead], with the lead as the first axis."""
        spectrum = np.conj(fft.rfft(now, size)) * fft.rfft(later, size)
        return np.moveaxis(fft.irfft(spectrum, size)[..., :leads], -1, 0).astype(np.float64)

    normal = by_lead(signals[:, None] * signals[None, :], seen_shape**2)
    moments = by_lead(signals, errors * shape)
    hours = np.arange(leads) * 24 / per_day
    prior = np.stack([0.5 ** (hours / _PRIOR_HALF_LIFE_HOURS), np.zeros(leads)], axis=1)
    strength = _PRIOR_DAYS * per_day * np.trace(normal[0]) / 2 / max(1, seen.sum()) + 1e-6
    carry = np.linalg.solve(normal + strength * np.eye(2), (moments + strength * prior)[..., None])
    return np.ascontiguousarray(carry[..., 0].T, dtype=np.float64)
