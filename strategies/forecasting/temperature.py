"""What the air's temperature says about a day's heat demand."""

import numpy as np

from strategies.forecasting.days import DayLayout
from strategies.forecasting.fitting import weighted_mean
from strategies.forecasting.screening import usual_values
from trader.arrays import Floats
from trader.inputs.timeline import Knowledge, Series

NO_WEATHER = np.empty((2, 0))
# Set by judgement, and not tuned.
_HEATING_BELOW_C = 15.0
_PRIOR_DEGREES2 = 10.0  # holds the slope back until the days have differed


def weather_for(knowledge: Knowledge, series: Series, before: int | None = None) -> Floats:
    """The temperature as measured before an index, and as forecast, if it bears on the series."""
    kinds = Series.TEMPERATURE, Series.TEMPERATURE_FORECAST
    if series is not Series.HEAT or not knowledge.series.keys() & kinds:
        return NO_WEATHER
    return np.array([usual_values(knowledge, kinds[0], before), knowledge.values(kinds[1])])


def demand_by_weather(
    layout: DayLayout, weather: Floats, actual: Floats, weights: Floats, lead_days: int
) -> tuple[Floats, Floats]:
    """Each day's departure from its baseline, in kW.

    The first is if the latest measured temperatures last, and the second if the forecast comes
    true, or NaN without one. Buildings are slow, so a day's mean counts.
    """
    measured, forecast = (layout.table(row)[: len(actual)] for row in weather)
    measured[-1] = np.nan
    past, slots = _degrees(np.where(np.isnan(measured), forecast, measured)), measured.shape[1]
    past[-1], demand_kw = np.nan, actual.mean(axis=1, keepdims=True)
    both = ~np.isnan(past + demand_kw)
    if both.sum() < 2:
        return np.zeros_like(past), np.full_like(past, np.nan)
    spread = past[both] - past[both].mean()
    kw_per_degree = max(0.0, spread @ demand_kw[both] / (spread @ spread + _PRIOR_DEGREES2))
    # Earlier days may use only as much of their eve as is known of this one's.
    earlier = np.vstack([np.full((lead_days, slots), np.nan), measured])[: len(actual)]
    eve = np.vstack([np.full(slots, np.nan), measured[:-1]])
    latest = np.where(np.isnan(measured[-2]), earlier, eve)
    usual = weighted_mean(weights, past)
    lasting, foreseen = (kw_per_degree * (_degrees(c) - usual) for c in (latest, forecast))
    return np.nan_to_num(lasting), foreseen


def _degrees(temperatures_c: Floats) -> Floats:
    """Heating degrees, as [day, 1]."""
    return np.asarray(np.maximum(_HEATING_BELOW_C - temperatures_c.mean(axis=1, keepdims=True), 0))
