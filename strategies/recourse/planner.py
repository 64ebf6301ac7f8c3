"""The recourse of every interval: forecast the horizon, then plan it against the position."""

import math

import numpy as np

from strategies.forecasting.intraday import forecast_ahead
from strategies.forecasting.prices import gas_ahead, prices_ahead
from strategies.horizon.bounds import with_heat_floor
from strategies.horizon.deviations import steadied, with_later_markets, with_margin
from strategies.model.outlook import EndValues, Outlook
from strategies.recourse.quick import solve_quickly
from strategies.solving import dynamic
from strategies.solving.exact import solve_exact
from strategies.solving.lone_battery import follow_position, only_follows
from strategies.valuation.peaks import with_peak_prices
from strategies.valuation.stores import value_charge_after
from trader.arrays import Floats
from trader.inputs.timeline import Series
from trader.markets.reserves import holdback
from trader.site import Site
from trader.strategy import Plan, RecourseRequest

# Forecast errors wander between none, a sunnier or lighter case, and a duller or heavier one.
_CASES = np.array([[0.0], [-1.0], [1.0]])
_DEVIATIONS = math.sqrt(2)  # which gives the cases the errors' own variance
_DEVIATIONS_FOR_A_PEAK = 2.0  # a single bad hour sets a month's demand charge
_ERROR_HALF_LIFE_HOURS = 3.0
_WEIGHTS = np.array([[0.5], [0.25], [0.25]])


def recourse(request: RecourseRequest) -> Plan:
    """Dynamic programming where it fits the site, and the quick form of the model elsewhere."""
    site, state = request.site, request.state
    if site.recourse.method == "exact":
        return exact_recourse(request)
    if only_follows(site) and not site.restrictions(request.start, len(request.position_kw)):
        held = holdback(site, request.sold_kw, least=request.is_activated)
        return follow_position(site, request.position_kw, state, held)
    outlook = _priced_horizon(request)
    problem = site, outlook, request.position_kw, state, _end_values(request)
    if dynamic.fits(site, state, outlook):
        is_hedged = outlook.shape[0] > 1
        chain = _chain(site.market.interval_hours) if is_hedged else dynamic.CERTAIN
        return dynamic.solve_dynamic(*problem, chain)
    return solve_quickly(*problem, _whole_intervals(site), _weights(outlook), request.is_activated)


def exact_recourse(request: RecourseRequest) -> Plan:
    site, outlook = request.site, _priced_horizon(request)
    return solve_exact(
        site,
        outlook,
        request.position_kw,
        request.state,
        _end_values(request),
        _whole_intervals(site),
        _weights(outlook),
        reserve_margins=request.is_activated,
    )


def _priced_horizon(request: RecourseRequest) -> Outlook:
    outlook = steadied(request.site, forecast_horizon(request, _hedges(request.site)))
    return with_peak_prices(request.site, request.knowledge, request.start, outlook)


def _whole_intervals(site: Site) -> int:
    return math.ceil(site.recourse.commitment_hours / site.market.interval_hours)


def _weights(outlook: Outlook) -> Floats:
    return _WEIGHTS if outlook.shape[0] > 1 else dynamic.CERTAIN


def _hedges(site: Site) -> bool:
    """By default only behind a tariff or chargers. On the market alone it gains next to nothing."""
    wanted = bool(site.tariff or site.ev) if site.recourse.hedge is None else site.recourse.hedge
    return wanted and bool(site.uncertain)


def forecast_horizon(request: RecourseRequest, with_errors: bool = False) -> Outlook:
    """The forecast, and then any cases of error. The first interval is the same in all."""
    site, knowledge = request.site, request.knowledge
    start, count = knowledge.index(request.start), len(request.position_kw)
    paths = {Series.GAS: gas_ahead(site, knowledge, start, count)[None]}
    paths |= {s: prices_ahead(knowledge, start, count, s)[None] for s in site.price_series}
    flows = {flow.series: flow for flow in site.flows}
    forecasts = {
        series: forecast_ahead(knowledge, series, start, count, request.measured_kw.get(series))
        for series in site.uncertain.values()
    }
    # Independent errors add as squares, and each series bears its share of the sum.
    total_kw = np.sqrt(sum(deviation_kw**2 for _, deviation_kw in forecasts.values())) + 1e-9
    size = _DEVIATIONS_FOR_A_PEAK if site.demand_charges else _DEVIATIONS
    for series, (forecast_kw, deviation_kw) in forecasts.items():
        flow, path = flows.get(series), forecast_kw[None]
        if with_errors:
            error_kw = -size * (flow.sign if flow else -1) * deviation_kw**2 / total_kw
            error_kw[0] = 0.0
            path = np.maximum(path + _CASES * error_kw, np.minimum(path, 0.0))
        if flow:
            np.minimum(path[:, 1:], flow.rating_kw, out=path[:, 1:])
        paths[series] = path
    if site.heat:
        measured_kw = request.measured_kw.get(Series.HEAT)
        heat_kw, heat_error_kw = forecast_ahead(knowledge, Series.HEAT, start, count, measured_kw)
        paths[Series.HEAT] = heat_kw[None]
    outlook = Outlook.of(site, request.start, paths).with_reserves(request.sold_kw)
    outlook = with_heat_floor(site, outlook, heat_error_kw) if site.heat else outlook
    return with_later_markets(site, knowledge, request.start, with_margin(site, outlook, total_kw))


def _chain(hours: float) -> Floats:
    """Rouwenhorst's three states, which have the same persistence as the errors."""
    stay = (1 + 0.5 ** (hours / _ERROR_HALF_LIFE_HOURS)) / 2
    half = stay * (1 - stay)
    near, far = stay**2, (1 - stay) ** 2
    return np.array([[near + far, half, half], [2 * half, near, far], [2 * half, far, near]])


def _end_values(request: RecourseRequest) -> EndValues:
    calendar = request.knowledge.calendar
    last_day = calendar.day_of(request.start + (len(request.position_kw) - 1) * calendar.step)
    return value_charge_after(request.site, request.knowledge, last_day)
