"""The way most plants with heat run today: by the demand and the store, whatever the price."""

from strategies.forecasting.scenarios import make_scenarios
from strategies.horizon.builder import ForecastPolicy, horizon_of
from strategies.model.outlook import Outlook
from strategies.orders.bidders import bid_as_planned
from strategies.solving.given_powers import plan_given_powers
from trader.arrays import clip
from trader.site import Site
from trader.site.state import PlantState
from trader.strategy import BidRequest, Plan, Policy, PolicyPlanner, Proposal, RecourseRequest

# Shares of what the stores can hold above their backup, as a thermostat might have them.
_START_BELOW, _MODULATE_ABOVE, _STOP_ABOVE = 0.3, 0.7, 0.9
_JUDGED_SCENARIOS = 9


def heat_led_bid(request: BidRequest) -> Proposal:
    scenarios = make_scenarios(request.site, request.knowledge, request.day)
    judged = scenarios.outlook.pick(slice(_JUDGED_SCENARIOS))
    days = judged.each()
    plans = [_plan(request.site, day, request.midnight_state) for day in days]
    return bid_as_planned(request, scenarios, judged, plans)


def _prepare(request: RecourseRequest) -> Policy:
    return ForecastPolicy(horizon_of(request), _decide, looks_ahead=False)


def _decide(request: RecourseRequest, outlook: Outlook) -> Plan:
    return _plan(request.site, outlook, request.state)


heat_led = PolicyPlanner("heat_led", _prepare)


def refusal(site: Site) -> str | None:
    return None if site.heat_makers else "the site has no engine or heater that makes heat"


def _plan(site: Site, outlook: Outlook, state: PlantState) -> Plan:
    demand_kw = outlook.heat_kw[0].tolist()
    return plan_given_powers(
        site, outlook, state, lambda t, now: _powers_kw(site, now, demand_kw[t])
    )


def _powers_kw(site: Site, state: PlantState, demand_kw: float) -> dict[str, float]:
    """Engines and then heat pumps come on one after another. A plain heater waits to be needed."""
    powers_kw, stores, fill = {}, site.heat_stores, 0.0
    if stores:
        spare_kwh = sum(state.stored_kwh(store) - store.backup_kwh for store in stores)
        fill = spare_kwh / sum(store.capacity_kwh - store.backup_kwh for store in stores)
    for engine in (engine for engine in site.engines if engine.makes_heat):
        if stores:
            runs = demand_kw > 0 and fill < (
                _STOP_ABOVE if state.engines[engine.name].on else _START_BELOW
            )
        else:
            runs = demand_kw >= engine.heat_kw(1.0, engine.min_kw) and demand_kw > 0
        if runs:
            is_filling = stores and fill < _MODULATE_ABOVE
            wanted_kw = engine.max_kw if is_filling else engine.power_for_kw(demand_kw)
            powers_kw[engine.name] = kw = clip(wanted_kw, engine.min_kw, engine.max_kw)
            demand_kw -= engine.heat_kw(1.0, kw)
    for heater in (heater for heater in site.heaters if heater.heat_per_kwh > 1):
        wanted_kw = demand_kw / heater.heat_per_kwh * (fill < _MODULATE_ABOVE)
        powers_kw[heater.name] = kw = -clip(wanted_kw, 0.0, heater.max_kw)
        demand_kw -= heater.heat_kw(0.0, kw)
    return powers_kw
