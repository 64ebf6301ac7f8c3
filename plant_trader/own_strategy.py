"""Write a strategy as one or two plain functions of a DataFrame."""

import traceback
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import cached_property
from pathlib import Path

import numpy as np
import numpy.typing as npt
import pandas as pd

from adapters.files.data_frame import frame_of, time_index
from plant_trader.inputs.rule_answers import as_curves, as_plan_kw
from strategies.catalogue import STOCHASTIC
from strategies.forecasting.scenarios import make_scenarios
from strategies.horizon.builder import forecast_horizon
from strategies.model.outlook import Outlook
from strategies.orders.appraisal import clear, dispatch_each, propose
from strategies.orders.bidders import idle_bid
from strategies.orders.given_curves import within_limits
from strategies.solving.given_powers import plan_given_powers
from strategies.valuation.stores import value_charge_after
from trader.arrays import Floats
from trader.errors import InputError
from trader.inputs.market_time import DAY
from trader.inputs.timeline import Knowledge, Series
from trader.markets.timetable import bid_time, gate_time
from trader.ports import Answer
from trader.site import Site
from trader.site.state import PlantState
from trader.strategy import BidRequest, Method, Plan, Proposal, RecourseRequest, Strategy

_JUDGED_SCENARIOS = 12
_TOLERATED_SHARE = 0.25


@dataclass(frozen=True, eq=False)
class StrategyInputs:
    """All that your function may know. Nothing in it comes from the future."""

    site: Site
    """The site as it can be used now, without any machine that has failed."""
    forecast: pd.DataFrame
    """A row for each interval to decide. Prices are the real ones once the auction has cleared."""
    soc: Mapping[str, float]
    """Each battery's and heat store's charge at the start of the first row, as a fraction."""
    running: Mapping[str, bool]
    """Whether each engine is on at the start of the first row."""
    _knowledge: Knowledge = field(repr=False)

    @cached_property
    def history(self) -> pd.DataFrame:
        """What is known of the last `history_days`, with the columns of a data file."""
        known, calendar = self._knowledge, self.site.calendar
        index = time_index(calendar.start_of(known.first_day), calendar.step, known.length)
        series = {str(s): v for s, v in known.series.items() if not np.isnan(v).all()}
        return frame_of(index, series, ())


BidRule = Callable[[StrategyInputs], npt.ArrayLike | pd.DataFrame]
PlanRule = Callable[[StrategyInputs], Mapping[str, npt.ArrayLike] | pd.DataFrame]


def make_strategy(
    name: str, *, bid: BidRule | None = None, plan: PlanRule | None = None
) -> Strategy:
    """A strategy for `backtest`, `compare` and `bid`, from either or both of two functions.

    `bid` is called once a day. It returns the kW to buy in each row of the forecast, negative to
    sell, or else curves in the form of `DayBid.curves`. Without it, the bid is what `plan` would
    draw from the grid under the forecast.

    `plan` is called every interval, and only its first row is carried out. It returns each asset's
    power by name, positive when it supplies the site: a value for each row, or one number for the
    first row alone. Without it, the built-in optimiser plans, and also trades in the site's
    intraday and reserve markets.

    Whatever they return is cut to the site's limits. If `bid` fails in a run, or the pre-trade
    check refuses its bid, the forecast net load is bid instead. If `plan` fails, the safe setpoints
    are sent. Both count as `fallbacks`.
    """
    if not (isinstance(name, str) and name):
        raise InputError("a strategy needs a name first, as in make_strategy('mine', plan=rule)")
    rules = [rule for rule in (bid, plan) if rule is not None]
    if not rules or not all(map(callable, rules)):
        raise InputError(f"{name}: give a function as bid=, as plan= or as both")
    planner = _Planner(name, plan) if plan else None
    planners = (planner,) if planner else STOCHASTIC.planners
    traders = () if planner else STOCHASTIC.traders
    bidders = _Bidder(name, bid, planner), idle_bid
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
        inputs = _inputs(request, start, request.state, outlook, request.position_kw)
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
                site, forecast.iloc[row:], *_machines(site, then), inputs._knowledge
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
        inputs = _inputs(request, start, state, mean, None)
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
                self.planner.plan(_inputs(request, start, state, one, kw), one, state)
                for one, kw in zip(days, position_kw, strict=True)
            ]
        else:
            end_values = value_charge_after(site, request.knowledge, day)
            plans = dispatch_each(site, judged, position_kw, state, end_values)
        proposal = propose(site, scenarios, curves, judged, state, plans)
        return replace(proposal, notes=(*proposal.notes, *_undeliverable(site, position_kw, plans)))


def _undeliverable(site: Site, position_kw: Floats, plans: Sequence[Plan]) -> list[str]:
    """Forecast errors cancel over the scenarios, so what remains is due to the bid."""
    grid_kw = np.array([plan.grid_kw for plan in plans])
    left_kw = np.abs((grid_kw - position_kw).mean(axis=0))
    scale_kw = np.maximum(np.abs(grid_kw), np.abs(position_kw)).mean(axis=0)
    if not site.market.keeps_position or left_kw.sum() <= _TOLERATED_SHARE * scale_kw.sum():
        return []
    return ["the bid breaks keep_position: over a quarter of the day's energy cannot follow it"]


def _inputs(
    request: BidRequest | RecourseRequest,
    start: datetime,
    state: PlantState,
    outlook: Outlook,
    position_kw: Floats | None,
) -> StrategyInputs:
    site, count = request.site, outlook.shape[1]
    paths = {
        Series.PRICE.value: outlook.price_eur_mwh,
        Series.LOAD.value: outlook.load_kw,
        Series.PV.value: outlook.pv_kw,
    }
    for flow in site.flows:
        heading = f"{flow.name}_demand_kw" if flow.is_scheduled else flow.series.value
        paths[heading] = outlook.available_kw(flow)
    if site.heat:
        paths[Series.HEAT.value] = outlook.heat_kw
    if site.burns_gas:
        paths[Series.GAS.value] = outlook.gas_eur_mwh
    if site.tariff:
        paths |= {
            "import_eur_mwh": outlook.import_eur_mwh,
            "export_eur_mwh": outlook.export_eur_mwh,
        }
    columns = [path[0] for path in paths.values()]
    columns.append(np.full(count, np.nan) if position_kw is None else position_kw)
    forecast = pd.DataFrame(
        np.column_stack(columns),
        time_index(start, site.calendar.step, count),
        [*paths, "position_kw"],
    )
    return StrategyInputs(site, forecast, *_machines(site, state), request.knowledge)


def _machines(site: Site, state: PlantState) -> tuple[dict[str, float], dict[str, bool]]:
    soc = {store.name: state.soc[store.name] for store in site.stores}
    return soc, {name: state.engines[name].on for name in site.switched_names}
