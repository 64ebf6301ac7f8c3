"""The optimiser's policy: it plans the whole horizon against the position in every interval."""

from dataclasses import dataclass, replace

import numpy as np

from strategies.horizon.builder import ForecastPolicy, horizon_of
from strategies.horizon.deviations import deviation_prices
from strategies.model.outlook import EndValues, Outlook, PeakValues
from strategies.model.penalties import CURTAILING_EUR_KWH
from strategies.solving.choice import best_plan
from strategies.valuation.peaks import value_peaks
from strategies.valuation.stores import value_charge_after
from trader.accounting.settlement import Prices
from trader.site import Site
from trader.strategy import Plan, Policy, PolicyPlanner, RecourseRequest


@dataclass(frozen=True)
class _Optimiser:
    site: Site
    end_values: EndValues
    peak_prices: PeakValues

    def __call__(self, request: RecourseRequest, outlook: Outlook) -> Plan:
        site, price = self.site, outlook.price_eur_mwh
        short, long = deviation_prices(site, request.knowledge, request.start, price)
        if site.flows and not site.market.access:
            now_eur_mwh = (
                1000 * CURTAILING_EUR_KWH * site.money_scale * (np.arange(price.shape[1]) == 0)
            )
            outlook = outlook.changed(curtailing_eur_mwh=now_eur_mwh + 0 * price)
        plan = best_plan(
            site,
            outlook.changed(short_eur_mwh=short, long_eur_mwh=long, peak_prices=self.peak_prices),
            request.position_kw,
            request.state,
            self.end_values,
            is_for_now=True,
            is_activated=request.is_activated,
            is_brief=request.is_brief,
        )
        now = (
            price,
            short,
            long,
            outlook.gas_eur_mwh,
            outlook.import_eur_mwh,
            outlook.export_eur_mwh,
        )
        return replace(plan, prices=Prices(*(path.item(0) for path in now)))


def _prepare(request: RecourseRequest) -> Policy:
    site, knowledge, count = request.site, request.knowledge, len(request.position_kw)
    last_day = site.calendar.day_of(request.start + (count - 1) * site.calendar.step)
    end_values = value_charge_after(site, knowledge, last_day)
    optimiser = _Optimiser(site, end_values, value_peaks(site, knowledge, request.start, count))
    return ForecastPolicy(horizon_of(request), optimiser, with_errors=_hedges(site))


def _prepare_exactly(request: RecourseRequest) -> Policy:
    exact = request.site.recourse.model_copy(update={"method": "exact"})
    return _prepare(replace(request, site=request.site.model_copy(update={"recourse": exact})))


def _hedges(site: Site) -> bool:
    """By default only behind a tariff or chargers. On the market alone it gains next to nothing."""
    wanted = bool(site.tariff or site.sinks) if site.recourse.hedge is None else site.recourse.hedge
    return wanted and bool(site.uncertain)


recourse = PolicyPlanner("recourse", _prepare)
exact_recourse = PolicyPlanner("exact_recourse", _prepare_exactly)
