"""Write a strategy as plain functions of a DataFrame."""

import traceback
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import numpy.typing as npt
import pandas as pd

from plant_trader.inputs.rule_answers import as_curves, as_order, as_plan_kw
from plant_trader.strategy_inputs import StrategyInputs, inputs_for, machines_of
from strategies.catalogue import STOCHASTIC
from strategies.forecasting.prices import prices_ahead
from strategies.forecasting.reserves import best_ask, reserve_prices
from strategies.forecasting.scenarios import make_scenarios
from strategies.horizon.builder import forecast_horizon
from strategies.model.outlook import Outlook
from strategies.orders.appraisal import clear, dispatch_each, propose
from strategies.orders.bidders import idle_bid
from strategies.orders.given_curves import within_limits
from strategies.orders.traders import expected_outlook, stochastic_order
from strategies.solving.given_powers import plan_given_powers
from strategies.valuation.stores import value_charge_after
from trader.arrays import Floats
from trader.errors import InputError
from trader.inputs.market_time import DAY
from trader.markets.bids import Curve
from trader.markets.timetable import bid_time, gate_time
from trader.markets.venues import DAY_AHEAD
from trader.ports import Answer
from trader.site import Site
from trader.site.state import PlantState
from trader.strategy import BidRequest, Method, Plan, Proposal, RecourseRequest, Strategy

_JUDGED_SCENARIOS = 12
_TOLERATED_SHARE = 0.25


BidRule = Callable[[StrategyInputs], npt.ArrayLike | pd.DataFrame]
OrderRule = Callable[[StrategyInputs], npt.ArrayLike | pd.DataFrame | None]
PlanRule = Callable[[StrategyInputs], Mapping[str, npt.ArrayLike] | pd.DataFrame]


def make_strategy(
    name: str,
    *,
    bid: BidRule | None = None,
    plan: PlanRule | None = None,
    order: OrderRule | None = None,
) -> Strategy:
    """A strategy for `backtest`, `compare` and `bid`, from any of three functions.

    `bid` is called once a day. It returns the kW to buy in each row of the forecast, negative to
    sell, or else curves in the form of `DayBid.curves`. Without it, the bid is what `plan` would
    draw from the grid under the forecast.

    `plan` is called every interval, and only its first row is carried out. It returns each asset's
    power by name, positive when it supplies the site: a value for each row, or one number for the
    first row alone. Without it, the built-in optimiser plans.

    `order` is called before each intraday auction and each tender of reserves, which
    `inputs.market` names. It answers as `bid` does, with what to add to the position or with the
    reserve to offer. If it returns None, the built-in order is made. Without it, those markets
    are traded only if the built-in optimiser plans. The continuous market follows the plan.

    Whatever they return is cut to the site's limits. If `bid` fails in a run, or the pre-trade
    check refuses its bid, the forecast net load is bid instead. If `plan` fails, the safe setpoints
    are sent. If `order` fails, nothing is ordered. All count as `fallbacks`.
    """
    if not (isinstance(name, str) and name):
        raise InputError("a strategy needs a name first, as in make_strategy('mine', plan=rule)")
    rules = [rule for rule in (bid, plan, order) if rule is not None]
    if not rules or not all(map(callable, rules)):
        raise InputError(f"{name}: give a function as bid=, plan= or order=")
    planner = _Planner(name, plan) if plan else None
    planners = (planner,) if planner else STOCHASTIC.planners
    traders = (_Trader(name, order),) if order else () if planner else STOCHASTIC.traders
    bidders = (_Bidder(name, bid, planner), idle_bid) if bid or plan else STOCHASTIC.bidders
    return Strategy(name, bidders, planners, traders=traders, keepers=STOCHASTIC.keepers)


class RuleError(Exception):
    """A user's function failed. The message says where, as a run keeps no traceback."""


def _ask(rule: Callable[[StrategyInputs], Answer], inputs: StrategyInputs) -> Answer:
    try:
        return rule(inputs)
    except Exception as error:
        own = traceback.extract_tb(error.__traceback__)[:2][-1]
        place = f"in {own.name}, {Path(own.filename).name} line {own.lineno}"
        raise RuleError(f"{type(error).__name__}: {error}, {place}") from error


@dataclass(frozen=True)
class _Planner(Method):
    rule: PlanRule

    def __call__(self, request: RecourseRequest) -> Plan:
        site, start, outlook = request.site, request.start, forecast_horizon(request)
        # Only the bid looks past the first interval, for the state at midnight.
        tomorrow = site.calendar.day_of(start) + DAY
        is_for_bid = (
            bid_time(site, tomorrow) - site.calendar.step < start < gate_time(site, tomorrow)
        )
        inputs = inputs_for(request, start, request.state, outlook, request.position_kw)
        return self.plan(inputs, outlook, request.state, steps_through=is_for_bid)

    def plan(
        self,
        inputs: StrategyInputs,
        outlook: Outlook,
        state: PlantState,
        steps_through: bool = True,
    ) -> Plan:
        """A single number is a decision for now, so the rule is then asked again at each row."""
        site, forecast = inputs.site, inputs.forecast
        answer = _ask(self.rule, inputs)
        first_kw = as_plan_kw(site, state, answer, forecast)
        is_stepwise = steps_through and any(np.ndim(answer[name]) == 0 for name in first_kw)

        def powers_kw(row: int, then: PlantState) -> dict[str, float]:
            if not (row and is_stepwise):
                return {name: kw[row] for name, kw in first_kw.items()}
            later = StrategyInputs(
                site, forecast.iloc[row:], *machines_of(site, then), inputs._knowledge
            )
            later_kw = as_plan_kw(site, then, _ask(self.rule, later), later.forecast)
            return {name: kw[0] for name, kw in later_kw.items()}

        return plan_given_powers(site, outlook, state, powers_kw)


@dataclass(frozen=True)
class _Bidder(Method):
    rule: BidRule | None
    planner: _Planner | None

    def __call__(self, request: BidRequest) -> Proposal:
        site, state, day = request.site, request.midnight_state, request.day
        scenarios, start = make_scenarios(site, request.knowledge, day), site.calendar.start_of(day)
        mean = scenarios.outlook.mean()
        inputs = inputs_for(request, start, state, mean, None, DAY_AHEAD, scenarios.outlook)
        index = inputs.forecast.index
        answer: npt.ArrayLike | pd.DataFrame = 0.0
        if scenarios.has_history and site.market.access:
            if self.rule:
                answer = _ask(self.rule, inputs)
            elif self.planner:
                answer = self.planner.plan(inputs, mean, state).grid_kw
        curves = within_limits(site, day, as_curves(site, answer, index), scenarios.outlook)
        judged = scenarios.outlook.pick(slice(_JUDGED_SCENARIOS)).with_reserves(request.sold_kw)
        position_kw = clear(site, curves, judged)
        if self.planner:
            days = judged.each()
            plans = [
                self.planner.plan(inputs_for(request, start, state, one, kw), one, state)
                for one, kw in zip(days, position_kw, strict=True)
            ]
        else:
            end_values = value_charge_after(site, request.knowledge, day)
            plans = dispatch_each(site, judged, position_kw, state, end_values)
        proposal = propose(site, scenarios, curves, judged, state, plans)
        return replace(proposal, notes=(*proposal.notes, *_undeliverable(site, position_kw, plans)))


@dataclass(frozen=True)
class _Trader(Method):
    rule: OrderRule

    def __call__(self, request: BidRequest) -> tuple[Curve, ...]:
        site, venue, start = request.site, request.venue, request.start
        products, step = venue.products(site.calendar, request.day), site.market.interval_minutes
        lengths, asks = [product.minutes // step for product in products], None
        if venue.is_reserve:
            outlook = make_scenarios(site, request.knowledge, request.day).outlook.mean()
            row = (request.day - request.knowledge.first_day).days
            cases = reserve_prices(site, request.knowledge, venue, row)
            cases = np.full((len(products), 1), np.nan) if cases is None else cases
            prices = np.median(cases, axis=1).repeat(lengths)
            asks = [best_ask(venue, np.nan_to_num(block), 0.0)[0] for block in cases]
        else:
            outlook = expected_outlook(request).apply(lambda values: values[:, : sum(lengths)])
            prices = outlook.price_eur_mwh[0]
            cleared = prices_ahead(request.knowledge, request.knowledge.index(start), len(prices))
            outlook = outlook.changed(price_eur_mwh=cleared[None])
        position_kw = request.position_kw[: len(prices)]
        inputs = inputs_for(
            request, start, request.midnight_state, outlook, position_kw, venue.name
        )
        inputs.forecast[venue.series.value] = prices
        for name in site.reserve_names:
            inputs.forecast[f"{name}_kw"] = request.sold_kw.get(name, 0 * prices)[: len(prices)]
        if (answer := _ask(self.rule, inputs)) is None:
            return stochastic_order(request)
        return as_order(venue, answer, inputs.forecast.index, lengths, asks)


def _undeliverable(site: Site, position_kw: Floats, plans: Sequence[Plan]) -> list[str]:
    """Forecast errors cancel over the scenarios, so what remains is due to the bid."""
    grid_kw = np.array([plan.grid_kw for plan in plans])
    left_kw = np.abs((grid_kw - position_kw).mean(axis=0))
    scale_kw = np.maximum(np.abs(grid_kw), np.abs(position_kw)).mean(axis=0)
    if not site.market.keeps_position or left_kw.sum() <= _TOLERATED_SHARE * scale_kw.sum():
        return []
    return ["the bid breaks keep_position: over a quarter of the day's energy cannot follow it"]
