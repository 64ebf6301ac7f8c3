"""The one builder of an outlook from forecasts, for an order or for a plan."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Self

import numpy as np

from strategies.forecasting.intraday import DayModel, day_model
from strategies.forecasting.prices import gas_ahead, prices_ahead
from strategies.horizon.bounds import with_battery_margins, with_cold_floor, with_tank_margins
from strategies.model.outlook import Outlook
from strategies.valuation.peaks import value_peaks
from trader.arrays import Floats
from trader.inputs.market_time import DAY
from trader.inputs.site_view import series_at_limit
from trader.inputs.timeline import Knowledge, Series
from trader.site import Site
from trader.strategy import BidRequest, Plan, RecourseRequest

# Errors wander between none, a sunnier or lighter case, and a duller or heavier one.
_CASES = np.array([[0.0], [-1.0], [1.0]])
_DEVIATIONS = math.sqrt(2)  # which gives the cases the errors' own variance
_DEVIATIONS_FOR_A_PEAK = 2.0  # a single bad hour sets a month's demand charge


@dataclass(frozen=True)
class Horizon:
    """The forecasts that hold until news arrives or the day ends. Readings only correct them."""

    site: Site
    start: datetime
    prices: Mapping[Series, Floats]
    models: tuple[DayModel, ...]
    earlier_eur_mwh: Floats  # the day-ahead prices that led up to the start

    @classmethod
    def prepare(cls, site: Site, knowledge: Knowledge, start: datetime, count: int) -> Self:
        first = knowledge.index(start)
        prices = {s: prices_ahead(knowledge, first, count, s) for s in site.price_series}
        prices[Series.GAS] = gas_ahead(site, knowledge, first, count)
        models = tuple(day_model(knowledge, series) for series in site.ambient.values())
        earlier = knowledge.values(Series.PRICE)[max(0, first - DAY // site.calendar.step) : first]
        return cls(
            site, start, {s: path.copy() for s, path in prices.items()}, models, earlier.copy()
        )

    def forecast(
        self,
        knowledge: Knowledge,
        start: datetime,
        count: int,
        measured_kw: Mapping[Series, float],
        with_errors: bool = False,
    ) -> tuple[Outlook, Floats, Floats]:
        """The outlook from `start`, and the usual errors of its net load and its heat demand.

        `with_errors`, two cases follow the forecast. The first interval is the same in all.
        """
        site, passed = self.site, self.site.calendar.count(self.start, start)
        paths = {
            series: path[None, passed : passed + count] for series, path in self.prices.items()
        }
        errors_kw, first = {}, knowledge.index(start)
        held_down = series_at_limit(site, start, measured_kw)
        for model in self.models:
            now_kw = None if model.series in held_down else measured_kw.get(model.series)
            kw, errors_kw[model.series] = model.ahead(knowledge, first, count, now_kw)
            kw[0] = measured_kw.get(model.series, kw[0])
            paths[model.series] = kw[None]
        heat_error_kw = errors_kw.pop(Series.HEAT, np.zeros(count))
        # Independent errors add as squares, and each series bears its share of the sum.
        total_kw = np.sqrt(sum(kw**2 for kw in errors_kw.values())) + 1e-9
        size = _DEVIATIONS_FOR_A_PEAK if site.demand_charges else _DEVIATIONS
        for series, error_kw in errors_kw.items() if with_errors else ():
            more_kw = -size * site.signs[series] * error_kw**2 / total_kw
            more_kw[0] = 0.0
            paths[series] = np.maximum(
                paths[series] + _CASES * more_kw, np.minimum(paths[series], 0)
            )
        for flow in site.metered_flows:
            forecast_kw = paths[flow.series][:, int(flow.series in measured_kw) :]
            np.minimum(forecast_kw, flow.rating_kw, out=forecast_kw)
        earlier = self.earlier_eur_mwh
        if site.contract.may_lose_premium:
            earlier = np.append(earlier, self.prices[Series.PRICE][:passed])
        return Outlook.of(site, start, paths, earlier), total_kw, heat_error_kw

    def outlook(self, request: RecourseRequest, count: int, with_errors: bool = False) -> Outlook:
        """For a plan."""
        outlook, error_kw, heat_error_kw = self.forecast(
            request.knowledge, request.start, count, request.measured_kw, with_errors
        )
        outlook = outlook.with_reserves({name: kw[:count] for name, kw in request.sold_kw.items()})
        return _with_bounds(self.site, outlook, error_kw, heat_error_kw)


@dataclass(frozen=True)
class ForecastPolicy:
    """In each interval, corrects the horizon by the latest readings and decides on that."""

    horizon: Horizon
    decide: Callable[[RecourseRequest, Outlook], Plan]
    with_errors: bool = False
    looks_ahead: bool = True  # whether the first decision depends on later intervals

    def act(self, request: RecourseRequest) -> Plan:
        count = 1 if request.is_brief and not self.looks_ahead else len(request.position_kw)
        return self.decide(request, self.horizon.outlook(request, count, self.with_errors))


def horizon_of(request: BidRequest | RecourseRequest) -> Horizon:
    return Horizon.prepare(request.site, request.knowledge, request.start, len(request.position_kw))


def forecast_horizon(request: RecourseRequest, with_errors: bool = False) -> Outlook:
    return horizon_of(request).outlook(request, len(request.position_kw), with_errors)


def with_obligations(request: BidRequest, outlook: Outlook) -> Outlook:
    """The reserves that are sold, and what a new peak would cost."""
    peaks = value_peaks(request.site, request.knowledge, request.start, outlook.shape[1])
    return replace(outlook.with_reserves(request.sold_kw), peak_prices=peaks)


def outlook_for_order(
    request: BidRequest, expected: Outlook, error_kw: Floats, heat_error_kw: Floats
) -> Outlook:
    outlook = _with_bounds(
        request.site, with_obligations(request, expected), error_kw, heat_error_kw
    )
    return with_tank_margins(request.site, outlook, heat_error_kw)


def _with_bounds(site: Site, outlook: Outlook, error_kw: Floats, heat_error_kw: Floats) -> Outlook:
    return with_cold_floor(site, with_battery_margins(site, outlook, error_kw), heat_error_kw)
