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


def _look_ahead(request: RecourseRequest) -> tuple[Outlook, EndValues]:
    site, knowledge = request.site, request.knowledge
    start, count = knowledge.index(request.start), len(request.position_kw)
    pv_kw = load_kw = np.zeros(count)
    if site.pv:
        pv_kw = forecast_ahead(knowledge, Series.PV, start, count, request.pv_kw)
        pv_kw[1:] = np.minimum(pv_kw[1:], site.pv.peak_kw)
    if site.has_load:
        load_kw = forecast_ahead(knowledge, Series.LOAD, start, count, request.load_kw)
    outlook = Outlook(
        price_eur_mwh=prices_ahead(knowledge, start, count)[None],
        pv_kw=pv_kw[None],
        load_kw=load_kw[None],
        gas_eur_mwh=gas_ahead(site, knowledge, start, count)[None],
    )
    last_day = knowledge.calendar.day_of(request.start + (count - 1) * knowledge.calendar.step)
    return outlook, value_charge_after(site, knowledge, last_day)
