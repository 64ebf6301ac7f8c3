"""The equations that join a site's assets in one interval: the second stage of every program."""

from typing import NamedTuple

import pyomo.core as pyo

from strategies.model.blocks import (
    Block,
    Past,
    battery_block,
    bound_block,
    engine_block,
    given,
    limits_block,
    rotor_block,
    sink_block,
    slack,
    source_block,
)
from strategies.model.heat_block import heat_block, heater_block
from strategies.model.outlook import StoreBound
from strategies.model.penalties import OVERLOAD_EUR_KWH
from strategies.model.reserve_block import reserve_block
from trader.site import Site
from trader.site.flows import Flow
from trader.site.grid import Grid
from trader.site.names import PV
from trader.site.tariff import Tariff


class Features(NamedTuple):
    exclusive_charging: bool = False
    sized: bool = False  # the PV's and the batteries' sizes are variables
    with_rotor: bool = False
    linked: bool = False  # a line brings power from another site
    reserve_margins: bool = False  # calls on the reserves may use up their margins
    one_way_meter: bool = False  # export may earn more than import costs, so both at once would pay
    with_limits: bool = False  # there are outages or overrides
    bounds: tuple[StoreBound, ...] = ()


def market_block(b: Block, grid: Grid, hours: float, grid_kw: Block, money: float = 1.0) -> None:
    b.price_eur_mwh, b.short_eur_mwh, b.long_eur_mwh = given(), given(), given()
    b.position_kw = pyo.Var()
    b.short_kw = pyo.Var(bounds=(0, None))
    b.long_kw = pyo.Var(bounds=(0, None))
    b.max_overload_kw, b.overload_weight = given(), given()
    b.less_import_kw, b.less_export_kw = given(), given()  # than the connection usually carries
    b.import_limit_kw = pyo.Expression(expr=grid.import_limit_kw - b.less_import_kw)
    b.export_limit_kw = pyo.Expression(expr=grid.export_limit_kw - b.less_export_kw)
    b.excess_import_kw, b.excess_export_kw = slack(b.max_overload_kw), slack(b.max_overload_kw)

    b.balance = pyo.Constraint(expr=grid_kw - b.position_kw == b.short_kw - b.long_kw)
    b.grid_limits = pyo.Constraint(
        expr=(
            -b.export_limit_kw,
            grid_kw - b.excess_import_kw + b.excess_export_kw,
            b.import_limit_kw,
        )
    )
    cash_eur_per_hour = (
        b.price_eur_mwh * b.position_kw + b.short_eur_mwh * b.short_kw - b.long_eur_mwh * b.long_kw
    ) / 1000
    overload_eur_per_hour = (
        money * OVERLOAD_EUR_KWH * b.overload_weight * (b.excess_import_kw + b.excess_export_kw)
    )
    b.cost_eur = pyo.Expression(expr=hours * (cash_eur_per_hour + overload_eur_per_hour))


def tariff_block(
    b: Block,
    tariff: Tariff,
    hours: float,
    grid_kw: Block,
    one_way: bool = False,
    past: Past | None = None,
) -> None:
    """Only a demand charge whose window has several intervals needs the `past`."""
    b.import_eur_mwh, b.export_eur_mwh = given(), given()
    b.import_kw, b.export_kw = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
    b.meter = pyo.Constraint(expr=grid_kw == b.import_kw - b.export_kw)
    if one_way:
        b.most_import_kw, b.most_export_kw = given(), given()
        b.importing = pyo.Var(domain=pyo.Binary)
        b.import_only = pyo.Constraint(expr=b.import_kw <= b.most_import_kw * b.importing)
        b.export_only = pyo.Constraint(expr=b.export_kw <= b.most_export_kw * (1 - b.importing))
    rate = b.import_eur_mwh * b.import_kw - b.export_eur_mwh * b.export_kw
    b.above_kw, b.tiers = (
        pyo.Var(range(len(tariff.all_tiers)), bounds=(0, None)),
        pyo.ConstraintList(),
    )
    for number, tier in enumerate(tariff.all_tiers):
        b.tiers.add(b.above_kw[number] >= b.import_kw - tier.above_kw)
        rate += tier.surcharge_eur_mwh * b.above_kw[number]
    b.demand = pyo.Block(range(len(tariff.all_demand_charges)))
    for part, charge in zip(b.demand.values(), tariff.all_demand_charges, strict=True):
        mean_kw = b.import_kw
        if (share := 60 * hours / (charge.window_minutes or 60 * hours)) < 1:
            assert past
            part.same_window, part.window_kw = given(), pyo.Var(bounds=(0, None))
            earlier_kw, mean_kw = part.same_window * past(part.window_kw, 1), part.window_kw
            part.window = pyo.Constraint(expr=mean_kw == earlier_kw + share * b.import_kw)
        # The rise is shared by a billing period's intervals, and priced once, in `peak_block`.
        part.counts, part.so_far_kw, part.rise_kw = given(), given(), pyo.Var()
        part.peak = pyo.Constraint(expr=part.counts * mean_kw <= part.so_far_kw + part.rise_kw)
    b.cost_eur = pyo.Expression(expr=rate * hours / 1000)


def peak_block(b: Block, _: Past, eur_kw: float, slices: int = 0, is_mean: bool = False) -> None:
    """The first slices of a rise cost less, as far as the rest of the period has a use for them."""
    b.rise_kw, b.beyond_kw = pyo.Var(), pyo.Var(bounds=(0, None))
    b.width_kw, b.eur_kw = (
        pyo.Param(range(slices), mutable=True, initialize=0.0) for _ in range(2)
    )
    b.slice_kw = pyo.Var(range(slices), bounds=lambda _, n: (0, b.width_kw[n]))
    b.total = pyo.Constraint(expr=b.rise_kw == sum(b.slice_kw.values()) + b.beyond_kw)
    full_kw = b.beyond_kw
    if is_mean:  # of several peaks, which also moves by those that lie above the rise
        b.extra_kw = pyo.Var()
        b.never_falls = pyo.Constraint(expr=b.rise_kw + b.extra_kw >= 0)
        full_kw = full_kw + b.extra_kw
    b.cost_eur = pyo.Expression(
        expr=eur_kw * full_kw + sum(b.eur_kw[n] * b.slice_kw[n] for n in range(slices))
    )


def plant_block(b: Block, past: Past, site: Site, hours: float, features: Features) -> None:
    b.load_kw, b.gas_eur_mwh = given(), given()
    money, machines = site.money_scale, _machine_blocks(b, past, site, hours, features)
    parts = [*machines, *_flow_blocks(b, past, site, hours, features)]
    grid_kw = b.load_kw - sum(part.supply_kw for part in parts)
    grid_kw += _further_standby_kw(b, site) if features.sized else 0
    if features.with_limits:
        b.limits = pyo.Block(range(len(machines)))
        for number, machine in enumerate(machines):
            limits_block(b.limits[number], machine, hours, money)
        parts += b.limits.values()
    if site.heat:
        b.heat = pyo.Block()
        heat_block(b.heat, past, site, b, hours)
        parts.append(b.heat)
    if features.linked:
        b.inflow_kw = pyo.Var()
        grid_kw -= b.inflow_kw
    _battery_rules(b, site)
    b.market = pyo.Block()
    market_block(b.market, site.grid, hours, grid_kw, money)
    parts += _bound_blocks(b, past, site, hours, features.bounds)
    if site.reserve_names and site.batteries and not features.sized:
        b.reserve = pyo.Block()
        reserve_block(b.reserve, past, site, b, grid_kw, hours, features.reserve_margins)
        parts.append(b.reserve)
    if site.tariff:
        b.tariff = pyo.Block()
        tariff_block(b.tariff, site.tariff, hours, grid_kw, features.one_way_meter, past)
        parts.append(b.tariff)
    b.cost_eur = pyo.Expression(expr=sum(part.cost_eur for part in (*parts, b.market)))


def _bound_blocks(
    b: Block, past: Past, site: Site, hours: float, bounds: tuple[StoreBound, ...]
) -> list[Block]:
    held = [*b.battery.values(), *(b.heat.store.values() if site.heat else ())]
    stores = {s.name: (s, part.within_kwh) for s, part in zip(site.stores, held, strict=True)}
    b.bound = pyo.Block(range(len(bounds)))
    for part, (name, eur_kwh_hour, at_opening, _) in zip(b.bound.values(), bounds, strict=True):
        (store, within_kwh), part.floor_kwh, part.room_kwh = stores[name], given(), given()
        stored_kwh = past(within_kwh, int(at_opening))
        lacking_kwh = bound_block(part, store, stored_kwh, part.floor_kwh, part.room_kwh)
        part.cost_eur = pyo.Expression(expr=site.money_scale * eur_kwh_hour * hours * lacking_kwh)
    return list(b.bound.values())


def _further_standby_kw(b: Block, site: Site) -> Block:
    """Standby grows with a battery's power, and the load holds that of the site's own size."""
    parts = zip(b.battery.values(), site.batteries, strict=True)
    return sum(battery.standby_kw * (part.power_scale - 1) for part, battery in parts)


def _machine_blocks(
    b: Block, past: Past, site: Site, hours: float, features: Features
) -> list[Block]:
    """In the order of `site.machines`."""
    b.battery, b.engine, b.heater = (
        pyo.Block(range(len(kind))) for kind in (site.batteries, site.engines, site.heaters)
    )
    for part, battery in zip(b.battery.values(), site.batteries, strict=True):
        exact, sized = features.exclusive_charging, features.sized
        battery_block(part, past, battery, hours, exact, sized, site.money_scale)
    for part, engine in zip(b.engine.values(), site.engines, strict=True):
        engine_block(part, past, engine, hours, b.gas_eur_mwh)
    for part, heater in zip(b.heater.values(), site.heaters, strict=True):
        heater_block(part, heater)
    return [*b.battery.values(), *b.engine.values(), *b.heater.values()]


def part_name(site: Site, flow: Flow) -> str:
    """Of a flow's block. A name of the user's own might be taken, or hold any character."""
    return f"scheduled_{site.sinks.index(flow)}" if flow.is_scheduled else flow.name


def _flow_blocks(b: Block, past: Past, site: Site, hours: float, features: Features) -> list[Block]:
    parts = []
    for flow in site.flows:
        b.add_component(part_name(site, flow), part := pyo.Block())
        if flow.sign < 0:
            sink_block(part, past, flow, hours)
        else:
            source_block(part, features.sized and flow.name == PV)
        parts.append(part)
    if features.with_rotor and site.wind and site.rotor:
        b.rotor = pyo.Block()
        rotor_block(b.rotor, past, site.rotor, hours)
        b.turbine = pyo.Constraint(
            expr=(0, b.wind.supply_kw + b.rotor.supply_kw, site.wind.peak_kw)
        )
        parts.append(b.rotor)
    return parts


def _battery_rules(b: Block, site: Site) -> None:
    batteries = list(b.battery.values())
    sources = [b.component(flow.name) for flow in site.green_flows]
    if not site.grid.charging_from_grid and (batteries or sources):
        b.surplus_kw = given()
        used_kw = sum(part.charge_kw for part in batteries) + sum(s.curtailed_kw for s in sources)
        b.own_surplus_only = pyo.Constraint(expr=used_kw <= b.surplus_kw)
    if inverter_kw := site.shared_inverter_kw:
        shared = (b.battery[site.batteries.index(battery)] for battery in site.inverter_batteries)
        passed_kw = b.pv.supply_kw + sum(part.supply_kw for part in shared)
        b.inverter = pyo.Constraint(expr=(-inverter_kw, passed_kw, inverter_kw))
    if not site.grid.discharging_to_grid and batteries:
        b.deficit_kw = given()
        waited_kw = sum(b.component(part_name(site, f)).taken_kw for f in site.waiting_flows)
        b.own_demand_only = pyo.Constraint(
            expr=sum(part.discharge_kw for part in batteries) <= b.deficit_kw + waited_kw
        )
