"""What a bid would cost in given scenarios: cleared, dispatched, and then settled."""

from collections.abc import Mapping, Sequence

import numpy as np

from strategies.forecasting.auctions import energy_auctions
from strategies.forecasting.scenarios import Scenarios
from strategies.horizon.deviations import firm_prices
from strategies.model.outlook import EndValues, Outlook
from strategies.orders.steps import by_product
from strategies.solving.choice import best_plan, method_for
from trader.accounting.costs import COMMON_KEYS
from trader.accounting.settlement import Operation, Prices, cost_items
from trader.arrays import Floats
from trader.markets.bids import Curve
from trader.markets.venues import CONTINUOUS, Venue
from trader.site import Site
from trader.site.demand import peak_rises_kw
from trader.site.flows import Flow
from trader.site.names import GRID
from trader.site.state import PlantState
from trader.site.waiting import queue
from trader.strategy import Plan, Proposal


def clear(site: Site, curves: Sequence[Curve], outlook: Outlook) -> Floats:
    """The position in each scenario."""
    steps = max(len(curve.volumes_kw) for curve in curves)
    edges, volumes_kw = np.full((len(curves), steps), np.inf), np.zeros((len(curves), steps))
    for number, curve in enumerate(curves):
        edges[number, : len(curve.volumes_kw)] = curve.prices_eur_mwh
        volumes_kw[number, : len(curve.volumes_kw)] = curve.volumes_kw
    passed = (by_product(site, outlook.price_eur_mwh)[:, :, None] >= edges[:, 1:]).sum(axis=2)
    cleared_kw = volumes_kw[np.arange(len(curves)), passed]
    return np.asarray(cleared_kw.repeat(site.market.intervals_per_product, axis=1))


def dispatch_each(
    site: Site, outlook: Outlook, position_kw: Floats, state: PlantState, end_values: EndValues
) -> list[Plan]:
    """With foresight within each scenario."""
    if _repair_market(site) and method_for(site, state, outlook, has_position=True) == "deliver":
        # That market takes back what the price steps added to the schedule.
        schedule_kw, first = np.median(position_kw, axis=0), outlook.pick(slice(1))
        return [best_plan(site, first, schedule_kw, state, end_values)] * len(position_kw)
    prices = _repair_prices if CONTINUOUS in site.venues else firm_prices
    outlook = outlook.with_deviation_prices(*prices(site, outlook.price_eur_mwh))
    days = zip(outlook.each(), position_kw, strict=True)
    return [best_plan(site, day, kw, state, end_values) for day, kw in days]


def _repair_market(site: Site) -> Venue | None:
    """Where what a plan leaves of its position is expected to be traded."""
    if CONTINUOUS in site.venues:
        return site.venues[CONTINUOUS]
    # An auction closes too early for the errors in load and sun.
    return None if site.ambient else next(iter(energy_auctions(site)[1:]), None)


def _repair_prices(site: Site, price_eur_mwh: Floats) -> tuple[Floats, Floats]:
    spread_eur_mwh = venue.spread_eur_mwh if (venue := _repair_market(site)) else 0.0
    return price_eur_mwh + spread_eur_mwh, price_eur_mwh - spread_eur_mwh


def price_plans(
    site: Site, outlook: Outlook, position_kw: Floats, state: PlantState, plans: Sequence[Plan]
) -> Floats:
    """Costs as [scenario, interval, item]. Any repair is under imbalance."""
    power_kw = {
        name: np.array([plan.power_kw[name] for plan in plans]) for name in plans[0].power_kw
    }
    running = {n: np.array([plan.on[n] for plan in plans], float) for n in site.switched_names}
    grid_kw = np.array([plan.grid_kw for plan in plans])
    operation = Operation(
        grid_kw=grid_kw,
        power_kw=power_kw,
        running_share=running,
        starts={
            name: np.maximum(np.diff(on, axis=1, prepend=float(state.engines[name].on)), 0.0)
            for name, on in running.items()
        },
        load_kw=outlook.load_kw,
        shortfall_kw={f.name: _missed_kw(site, f, outlook, state, power_kw) for f in site.sinks},
        peak_rise_kw=peak_rises_kw(outlook.billing(site), grid_kw, state.peaks_of(site)),
        heat_kw={name: np.array([p.heat_kw[name] for p in plans]) for name in plans[0].heat_kw},
    )
    short, long = site.market.imbalance.spread_prices(outlook.price_eur_mwh)
    if not site.market.access:
        short = long = outlook.price_eur_mwh
    elif _repair_market(site):
        short, long = _repair_prices(site, outlook.price_eur_mwh)
    fees = outlook.import_eur_mwh, outlook.export_eur_mwh, outlook.standing_eur
    prices = Prices(outlook.price_eur_mwh, short, long, outlook.gas_eur_mwh, *fees)
    return np.stack(cost_items(site, prices, position_kw, operation), axis=-1)


def _missed_kw(
    site: Site, flow: Flow, outlook: Outlook, state: PlantState, power_kw: Mapping[str, Floats]
) -> Floats:
    most_kwh = outlook.most_owed_kwh.get(flow.name, np.zeros(outlook.shape))
    hours, owed_kwh = site.market.interval_hours, state.owed_kwh.get(flow.name, 0.0)
    paths = zip(outlook.available_kw(flow), -power_kw[flow.name], most_kwh, strict=True)
    return np.array([queue(*path, hours, owed_kwh).missed_kw for path in paths])


def propose(
    site: Site,
    scenarios: Scenarios,
    curves: tuple[Curve, ...],
    judged: Outlook,
    state: PlantState,
    plans: Sequence[Plan],
) -> Proposal:
    """The bid, with what it costs if `plans` are followed in the `judged` scenarios."""
    position_kw, every = clear(site, curves, judged), scenarios.outlook
    costs_eur = price_plans(site, judged, position_kw, state, plans)
    forecast = (*site.ambient.values(), *site.price_series)
    paths: dict[str, Floats] = {series: every.path(series) for series in forecast}
    paths |= {
        name: np.array([plan.power_kw[name] for plan in plans]) for name in site.machine_names
    }
    paths |= {GRID: np.array([plan.grid_kw for plan in plans]), "position": position_kw}
    mean_eur, further_eur = costs_eur.mean(axis=0), {}
    if repair := _repair_market(site):
        line = COMMON_KEYS.index("imbalance_eur")
        further_eur[repair.cost_key], mean_eur[:, line] = mean_eur[:, line].copy(), 0.0
    if site.premium:
        grid_kw = paths[GRID]
        rate = np.where(grid_kw > 0, judged.clawback_eur_mwh, judged.premium_eur_mwh)
        further_eur["premium_eur"] = (
            (grid_kw * rate).mean(axis=0) * site.market.interval_hours / 1000
        )
        mean_eur[:, COMMON_KEYS.index("tariff_eur")] -= further_eur["premium_eur"]
    totals_eur = costs_eur.sum(axis=(1, 2))
    return Proposal(curves, mean_eur, totals_eur, scenarios.notes, paths, None, further_eur)
