"""The steps of a day's curves, laid out in advance: their prices, and what each may hold."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from strategies.model.outlook import Outlook
from strategies.orders.break_even import BreakEven
from trader.arrays import Floats, Ints
from trader.markets.proposals import own_price_limits
from trader.site import Site
from trader.site.heat_balance import boiler_heat_eur_mwh

_MIN_SCENARIOS_PER_STEP = 2
TYPICAL_RUN_HOURS = 2.0  # over which an engine's start is spread; not tuned


@dataclass(frozen=True)
class Steps:
    """The steps of all products, end to end, each product's in order of price."""

    product: Ints
    from_eur_mwh: Floats
    min_kw: Floats
    max_kw: Floats
    # What a plant that ran by price alone would buy. It extends a curve past its scenarios.
    merit_order_kw: Floats

    def cleared_at(self, prices_eur_mwh: Floats) -> Ints:
        """For prices as [scenario, product], the step that each falls in."""
        firsts = np.flatnonzero(np.diff(self.product, prepend=-1))
        passed = prices_eur_mwh[:, self.product] >= self.from_eur_mwh
        counts = np.add.reduceat(passed, firsts, axis=1, dtype=np.int64)
        return np.asarray(firsts + np.maximum(counts - 1, 0))


def by_product(site: Site, values: Floats) -> Floats:
    """Means over each product's intervals, along the last axis."""
    per_product = site.market.intervals_per_product
    return np.asarray(values.reshape(*values.shape[:-1], -1, per_product).mean(axis=-1))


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
        turns += _machine_turns(site, every)
        for flow in site.sinks:
            asked_kw = by_product(site, every.available_kw(flow).mean(axis=0))
            turns.append((np.full(products, flow.shortfall_eur_mwh), asked_kw))
        if any(flow.sign > 0 for flow in site.controlled_flows):
            turns += [
                (np.zeros(products), by_product(site, every.curtailable_kw(site).mean(axis=0)))
            ]
    if turns:
        by_products = every.mean().merged(site.market.intervals_per_product)
        break_even = BreakEven.at_own_price(site, by_products, every)
        turns = [(_on_tick(break_even.selling_eur_mwh(price)), kw) for price, kw in turns]
    edges += [price for price, _ in turns]

    edges += [np.full(products, price) for price in own_price_limits(site) if np.isfinite(price)]

    market = site.market
    table = _on_tick(np.array([np.full(products, market.price_floor_eur_mwh), *edges])).T
    table = np.sort(np.clip(table, table[0, 0], market.price_cap_eur_mwh), axis=1)
    distinct = np.diff(table, axis=1, prepend=-np.inf) > 0
    product, from_eur_mwh = np.nonzero(distinct)[0], table[distinct]
    min_kw, max_kw = volume_limits_kw(site, every, product, from_eur_mwh)
    return Steps(
        product=product,
        from_eur_mwh=from_eur_mwh,
        min_kw=min_kw,
        max_kw=max_kw,
        merit_order_kw=np.zeros(len(product))
        - sum(power_kw[product] * (from_eur_mwh >= price[product]) for price, power_kw in turns),
    )


def volume_limits_kw(
    site: Site, outlook: Outlook, product: Ints, from_eur_mwh: Floats
) -> tuple[Floats, Floats]:
    """For each step: within the plant's power, and within the site's own price limits."""
    no_sale_below, no_purchase_from = own_price_limits(site)
    sale_kw, purchase_kw = _power_limits_kw(site, outlook)
    return (
        np.where(from_eur_mwh < no_sale_below, 0.0, sale_kw[product]),
        np.where(from_eur_mwh >= no_purchase_from, 0.0, purchase_kw[product]),
    )


def _on_tick(price_eur_mwh: Floats) -> Floats:
    return np.round(price_eur_mwh, 2)


def _machine_turns(site: Site, every: Outlook) -> Iterator[tuple[Floats, Floats]]:
    """Each engine's and heater's price, and its power. Heat counts as far as it is asked for."""

    def mean(values: Floats | float) -> Floats:
        return by_product(site, np.broadcast_to(values, every.shape).mean(axis=0))

    gas_eur_mwh, demand_kw = mean(every.gas_eur_mwh), mean(every.heat_kw).clip(0)
    heat_eur_mwh = boiler_heat_eur_mwh(site, gas_eur_mwh)
    can_dump = site.heat and site.heat.can_dump
    for engine in site.engines:
        power_kw, used = mean(every.limits_kw(engine)[1]), np.ones(len(demand_kw))
        if engine.makes_heat:
            used = (demand_kw / engine.heat_kw(1.0, engine.max_kw)).clip(max=1.0)
        # A typical run at full load must pay for its start too.
        run_mwh = engine.max_kw / 1000 * max(TYPICAL_RUN_HOURS, engine.min_up_minutes / 60)
        price = engine.full_load_eur_mwh(gas_eur_mwh, heat_eur_mwh * (used if can_dump else 1))
        yield price + engine.start_cost_eur / run_mwh, power_kw * (1 if can_dump else used)
    for heater in site.heaters if site.boilers else ():
        power_kw = np.minimum(-mean(every.limits_kw(heater)[0]), demand_kw / heater.heat_per_kwh)
        fees_eur_mwh = mean(every.import_eur_mwh - every.export_eur_mwh)
        yield heater.heat_per_kwh * heat_eur_mwh - fees_eur_mwh, power_kw


def _power_limits_kw(site: Site, outlook: Outlook) -> tuple[Floats, Floats]:
    """The most that the plant could sell (negative) and buy in each product, in any scenario."""
    (least_kw, most_kw), limits_kw = outlook.grid_range_kw(site), outlook.grid_limits_kw(site)
    if outlook.narrows_grid:
        least_kw, most_kw = np.maximum(least_kw, -limits_kw[1]), np.minimum(most_kw, limits_kw[0])
    least_kw, most_kw = by_product(site, least_kw), by_product(site, most_kw)
    sale_kw, purchase_kw = least_kw.min(axis=0), most_kw.max(axis=0)
    lowest_kw, highest_kw = site.volume_range_kw
    return np.clip(sale_kw, lowest_kw, 0.0), np.clip(purchase_kw, 0.0, highest_kw)
