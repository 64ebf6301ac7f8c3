"""Each storage policy as a strategy: it plans by its thresholds, and bids what they lead to."""

from collections.abc import Callable
from dataclasses import replace
from datetime import date, datetime
from functools import partial

import numpy as np

from strategies.forecasting.scenarios import make_scenarios
from strategies.horizon.builder import ForecastPolicy, horizon_of
from strategies.model.outlook import Outlook
from strategies.orders.bidders import bid_as_planned, idle_bid
from strategies.solving.dynamic import curtail
from strategies.solving.given_powers import has_further_limits, plan_given_powers
from strategies.storage import training
from strategies.storage.thresholds import Thresholds, band_rule
from trader.arrays import Floats
from trader.errors import InputError
from trader.inputs.history import History
from trader.inputs.market_time import DAY
from trader.inputs.timeline import Knowledge, Series
from trader.memo import remember
from trader.site import Site
from trader.site.state import PlantState
from trader.strategy import (
    BidRequest,
    Method,
    Plan,
    Policy,
    PolicyPlanner,
    Proposal,
    RecourseRequest,
    Strategy,
)

Trainer = Callable[[training.Past], Thresholds]

TRAINERS: dict[str, Trainer] = {
    "self-consumption": training.self_consumption,
    "single-threshold": training.single_threshold,
    "double-threshold": training.double_threshold,
    "markov-dp": training.markov,
    "independent-dp": training.independent,
}
_PRICE_BLIND = (training.self_consumption, training.single_threshold)


def thresholds_for(trainer: Trainer, site: Site, knowledge: Knowledge) -> Thresholds | None:
    """None while there is too little history to train on."""
    calendar = site.calendar
    midnight, end = (
        knowledge.index(edge(knowledge.today)) for edge in (calendar.start_of, calendar.end_of)
    )
    net_load_kw = np.zeros(end)
    for series, sign in site.signs.items():
        net_load_kw -= sign * knowledge.values(series)[:end]
    net_load_kw[midnight:] = np.nan
    prices = [knowledge.values(series)[:end] for series in site.price_series]
    return _train(trainer, site, calendar.start_of(knowledge.first_day), net_load_kw, *prices)


@remember
def _train(
    trainer: Trainer, site: Site, start: datetime, net_load_kw: Floats, *prices: Floats
) -> Thresholds | None:
    paid_by, count = dict(zip(site.price_series, prices, strict=True)), len(net_load_kw)
    price = paid_by[Series.PRICE] if site.market.access else np.zeros(count)
    rates = np.array(site.contract.rates(start, count, paid_by))
    past = training.Past(site, start, net_load_kw, price, rates)
    is_enough = len(past.seen_kw) >= training.FEWEST_DAYS * DAY // site.calendar.step
    return trainer(past) if is_enough or trainer is training.self_consumption else None


def plan_by_thresholds(
    thresholds: Thresholds | None, site: Site, start: datetime, outlook: Outlook, state: PlantState
) -> Plan:
    """Without thresholds, the self-consumption rule stands in."""
    net_load_kw, stored_kwh, power_kw = outlook.net_load_kw[0], {}, {}
    for battery in site.batteries:  # none, while the one battery is out of service
        rule = thresholds or band_rule(site, 0.0, 0.0)
        power_kw[battery.name], stored_kwh[battery.name] = rule.roll_out(
            site, start, net_load_kw, state.stored_kwh(battery)
        )
    if has_further_limits(site, outlook):
        return plan_given_powers(
            site, outlook, state, lambda t, _: {name: kw[t] for name, kw in power_kw.items()}
        )
    grid_kw = net_load_kw - sum(power_kw.values())
    curtailed_kw = np.clip(
        -grid_kw - site.grid.export_limit_kw, 0.0, outlook.curtailable_kw(site)[0]
    )
    flows_kw, held_back = curtail(site, outlook, curtailed_kw)
    return Plan(power_kw | flows_kw, stored_kwh, {}, held_back, grid_kw + curtailed_kw)


class _Method(Method):
    def thresholds(self, site: Site, knowledge: Knowledge) -> Thresholds | None:
        return thresholds_for(TRAINERS[self.name], site, knowledge) if site.batteries else None


class _Preparer(_Method):
    def __call__(self, request: RecourseRequest) -> Policy:
        decide = partial(_decide, self.thresholds(request.site, request.knowledge))
        return ForecastPolicy(horizon_of(request), decide, looks_ahead=False)


def _decide(thresholds: Thresholds | None, request: RecourseRequest, outlook: Outlook) -> Plan:
    return plan_by_thresholds(thresholds, request.site, request.start, outlook, request.state)


class _Bidder(_Method):
    def __call__(self, request: BidRequest) -> Proposal:
        site, state = request.site, request.midnight_state
        scenarios, thresholds = (
            make_scenarios(site, request.knowledge, request.day),
            self.thresholds(site, request.knowledge),
        )
        every, start = scenarios.outlook, site.calendar.start_of(request.day)
        plans = [plan_by_thresholds(thresholds, site, start, day, state) for day in every.each()]
        if site.batteries and not thresholds:
            note = f"{self.name} has too little history, so the self-consumption rule stands in"
            scenarios = replace(scenarios, notes=(*scenarios.notes, note))
        return bid_as_planned(request, scenarios, every, plans)


class _Refusal(_Method):
    def __call__(self, site: Site) -> str | None:
        if len(site.batteries) != 1:
            return f"it is a rule for one battery, and the site has {len(site.batteries)}"
        if site.engines:
            return "it cannot run an engine"
        if site.heat:
            return "it knows nothing of heat"
        if site.batteries[0].has_day_end_band:
            return "it cannot aim for a charge at the end of the day"
        if site.demand_charges and TRAINERS[self.name] not in _PRICE_BLIND:
            return (
                "it prices each interval by itself, so it cannot weigh a demand charge; "
                "tiers can stand in"
            )
        return None


def as_strategy(name: str) -> Strategy:
    planner = PolicyPlanner(name, _Preparer(name))
    return Strategy(name, (_Bidder(name), idle_bid), (planner,), _Refusal(name))


def threshold_table(name: str, history: History, day: date) -> list[dict[str, object]]:
    """A policy as a PLC takes it, trained on the days before `day`."""
    site, midnight = history.site, history.site.calendar.start_of(day)
    knowledge = history.timeline(midnight).known_at(midnight, site.history_days)
    if not (thresholds := thresholds_for(TRAINERS[name], site, knowledge)):
        raise InputError(f"the data have too few days before {day}; choose another --day")
    return list(thresholds.rows(site))
