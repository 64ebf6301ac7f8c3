"""The price steps of a day's bid curves: where they lie, and what each may hold."""

from dataclasses import dataclass

import numpy as np

from strategies.outlook import Outlook
from trader.arrays import Floats, Ints
from trader.assets import Engine
from trader.site import Site

TICK_EUR_MWH = 0.01
_MIN_SCENARIOS_PER_STEP = 2
_TYPICAL_RUN_HOURS = 2.0


@dataclass(frozen=True)
class Steps:
    """The steps of all products, end to end, each product's in order of price."""

    product: Ints
    from_eur_mwh: Floats
    min_kw: Floats
    max_kw: Floats
    # What a plant that ran by price alone would buy. It extends a curve past its scenarios.
    merit_order_kw: Floats
    cleared: Ints  # [scenario, product] -> the step that the scenario's price falls in


def by_product(site: Site, values: Floats) -> Floats:
    """Means over each product's intervals, along the last axis."""
    per_product = site.market.intervals_per_product
    return values.reshape(*values.shape[:-1], -1, per_product).mean(axis=-1, dtype=np.float64)


def lay_out_steps(site: Site, fitted: Outlook, every: Outlook, price_steps: int) -> Steps:
    """Steps that share out the `fitted` scenarios evenly, and that turn where the plant does.

    With one step the bid takes any price. `every` scenario counts towards the plant's power.
    """
    prices = by_product(site, fitted.price_eur_mwh)
    scenarios, products = prices.shape
    groups = max(1, min(price_steps, scenarios // _MIN_SCENARIOS_PER_STEP))
    cuts = np.rint(np.arange(1, groups) * scenarios / groups).astype(int)
    ranked = np.sort(prices, axis=0)
    edges = [*(ranked[cuts - 1] + ranked[cuts]) / 2]

    # Above each of these prices, so many kW more are worth producing.
    turns: list[tuple[Floats, Floats]] = []
    if price_steps > 1:
        gas_eur_mwh = by_product(site, every.gas_eur_mwh[0])
        turns += [(_running_price(e, gas_eur_mwh), np.full(products, e.max_kw)) for e in site.engines]
        if site.can_curtail:
            turns += [(np.zeros(products), by_product(site, every.curtailable_kw(site).mean(axis=0)))]
    turns = [(_on_tick(price), power_kw) for price, power_kw in turns]
    edges += [price for price, _ in turns]

    bidding, market = site.bidding, site.market
    no_purchase_from, no_sale_below = np.inf, -np.inf
    if bidding.max_buy_price_eur_mwh is not None:
        no_purchase_from = round(bidding.max_buy_price_eur_mwh + TICK_EUR_MWH, 2)
        edges.append(np.full(products, no_purchase_from))
    if bidding.min_sell_price_eur_mwh is not None:
        no_sale_below = round(bidding.min_sell_price_eur_mwh, 2)
        edges.append(np.full(products, no_sale_below))

    table = _on_tick(np.array([np.full(products, market.price_floor_eur_mwh), *edges])).T
    table = np.sort(np.clip(table, table[0, 0], market.price_cap_eur_mwh), axis=1)
    distinct = np.diff(table, axis=1, prepend=-np.inf) > 0
    product, from_eur_mwh = np.nonzero(distinct)[0], table[distinct]
    below = ((table <= np.maximum(prices, table[0, 0])[..., None]) & distinct).sum(axis=-1)

    min_kw, max_kw = (limit[product] for limit in _power_limits_kw(site, every))
    return Steps(
        product=product,
        from_eur_mwh=from_eur_mwh,
        min_kw=np.where(bidding.buy_only | (from_eur_mwh < no_sale_below), 0.0, min_kw),
        max_kw=np.where(from_eur_mwh >= no_purchase_from, 0.0, max_kw),
        merit_order_kw=np.zeros(len(product))
        - sum(power_kw[product] * (from_eur_mwh >= price[product]) for price, power_kw in turns),
        cleared=np.searchsorted(product, np.arange(products)) + below - 1,
    )


def _on_tick(price_eur_mwh: Floats) -> Floats:
    return np.round(price_eur_mwh, 2)


def _running_price(engine: Engine, gas_eur_mwh: Floats) -> Floats:
    """The price at which a typical run at full load pays for its fuel and its start."""
    run_mwh = engine.max_kw / 1000 * max(_TYPICAL_RUN_HOURS, engine.min_up_minutes / 60)
    fuel_per_kwh = engine.fuel_per_kwh + engine.idle_fuel_kw / engine.max_kw
    return gas_eur_mwh * fuel_per_kwh + engine.start_cost_eur / run_mwh


def _power_limits_kw(site: Site, outlook: Outlook) -> tuple[Floats, Floats]:
    """The most that the plant could sell (negative) and buy in each product, in any scenario."""
    net_load_kw = outlook.load_kw - outlook.pv_kw
    supply_kw = sum(b.discharge_kw for b in site.batteries) + sum(e.max_kw for e in site.engines)
    intake_kw = sum(battery.charge_kw for battery in site.batteries)
    sale_kw = by_product(site, net_load_kw).min(axis=0) - supply_kw
    purchase_kw = by_product(site, net_load_kw + outlook.curtailable_kw(site)).max(axis=0) + intake_kw
    return (
        np.clip(sale_kw, -site.grid.export_limit_kw, 0.0),
        np.clip(purchase_kw, 0.0, site.grid.import_limit_kw),
    )
