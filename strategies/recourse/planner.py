"""The recourse of every interval: forecast the horizon, then plan it against the position."""

import math

import numpy as np

from strategies.end_value import value_charge_after
from strategies.forecasting.intraday import forecast_ahead
from strategies.forecasting.prices import gas_ahead, prices_ahead
from strategies.outlook import EndValues, Outlook
from strategies.recourse import dynamic
from strategies.recourse.exact import solve_exact
from trader.strategy import Plan, RecourseRequest
from trader.timeline import Series


def recourse(request: RecourseRequest) -> Plan:
    """Dynamic programming where it fits the site, and the exact model elsewhere."""
    site = request.site
    if site.recourse.method == "exact" or not dynamic.fits(site, request.state):
        return exact_recourse(request)
    outlook, end_values = _look_ahead(request)
    return dynamic.solve_dynamic(site, outlook, request.position_kw, request.state, end_values)


def exact_recourse(request: RecourseRequest) -> Plan:
    site = request.site
    outlook, end_values = _look_ahead(request)
    exact_intervals = math.ceil(site.recourse.commitment_hours / site.market.interval_hours)
    return solve_exact(
        site, outlook, request.position_kw, request.state, end_values, exact_intervals
    )


def forecast_horizon(request: RecourseRequest) -> Outlook:
    site, knowledge = request.site, request.knowledge
    start, count = knowledge.index(request.start), len(request.position_kw)
    paths = {Series.GAS: gas_ahead(site, knowledge, start, count)}
    if site.market.access:
        paths[Series.PRICE] = prices_ahead(knowledge, start, count)
    for series in site.uncertain.values():
        paths[series] = forecast_ahead(
            knowledge, series, start, count, request.measured_kw.get(series)
        )
    for flow in site.flows:
        np.minimum(paths[flow.series][1:], flow.rating_kw, out=paths[flow.series][1:])
    return Outlook.of(site, request.start, {series: path[None] for series, path in paths.items()})


def _look_ahead(request: RecourseRequest) -> tuple[Outlook, EndValues]:
    calendar = request.knowledge.calendar
    last_day = calendar.day_of(request.start + (len(request.position_kw) - 1) * calendar.step)
    return forecast_horizon(request), value_charge_after(request.site, request.knowledge, last_day)
